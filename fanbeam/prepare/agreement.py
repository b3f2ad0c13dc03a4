"""Whether the views, taken in turn, show one object that turns steadily.

The object must move smoothly from view to view, and a ray that is measured again, from the other
side or a turn later, must agree with itself. A cause is only named if undoing it helps.
"""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import ndimage

from fanbeam.common.arrays import Floats
from fanbeam.geometry import Geometry
from fanbeam.geometry.coverage import TURN
from fanbeam.prepare.defects.survey import WIDEST_STEP
from fanbeam.prepare.opposites import NOISE_MARGIN, Blurred, mirrored_elements

_FEWEST_VIEWS, _FEWEST_PAIRS, _SAMPLED_VIEWS = 16, 200, 100
_LEAST_JUMP = 0.5
"""In elements, RMS. A sharp edge that passes from one element to the next seems to jump by less."""
_JUMPS_EXPLAIN = {1: 0.4, 4: 0.6}
"""The share of the views' roughness that shifting them must remove, on columns so many times
wider, which suit wide jumps and much noise. Of noise alone it removes about 0.05 and 0.2."""
_TURNS_DIFFER = 2e-4
"""Of the sinogram's variance, beyond the noise: 1.4 % of the object's contrast."""
_STEP_GAIN = 2
"""How many times better opposite rays must agree with another step."""
_LEAST_SLIP = 0.75
"""Elements by which a wrong step must move the rim of the field of view in half a turn."""
_SAMPLING, _FAR_OFF = 1e-5, 5e-3
"""Of the variance: what interpolation leaves between opposite rays, and what asks a wide search."""
_EDGE_DOUBT = 1.0
"""Times a blurred edge's second difference: what moving it by about half an element changes."""
_SCALES = np.exp(np.linspace(-0.3, 0.3, 21))
_NUDGES = np.array([1e-3, 0.05])
"""Of the step, and in columns: by so much the search moves each, to feel which way to go."""
_MOST_STRIDES = 12


class ViewsInTurn:
    """A small copy of a sinogram, with its views in the order in which the object turned."""

    def __init__(self, blurred: Blurred, geometry: Geometry) -> None:
        self._blurred, self._geometry = blurred, geometry
        angles = np.unwrap(geometry.angles)
        self._direction = 1 if angles[-1] > angles[0] else -1
        steps = np.diff(angles) * self._direction
        if steps.min() < 0 or np.median(steps) > WIDEST_STEP:
            # Shuffled or interlaced, so that only the angle within a turn tells what is near.
            angles = geometry.angles % TURN
        self._angles, views = np.unique(np.round(angles * self._direction, 9), return_index=True)
        self._data = blurred.values[views]
        self._steps = np.diff(self._angles)
        self._step = float(np.median(self._steps)) if len(views) > _FEWEST_VIEWS else math.inf
        self._variance = float(self._data[:: len(views) // 32 + 1].var())

    @property
    def is_dense(self) -> bool:
        """Whether the views lie close enough for any of the questions below."""
        return self._step <= WIDEST_STEP

    def jumps(self) -> float | None:
        """By how many elements the views jump sideways, RMS, if that is what makes them rough."""
        firsts = np.arange(0, len(self._data) - 4, len(self._data) // 500 + 1)
        fives = firsts + np.arange(5)[:, None]
        # Divided differences of the fourth order leave nothing of smooth motion, at any steps.
        apart = self._angles[fives] - self._angles[fives][:, None]
        weights = 1 / np.where(apart, apart, 1).prod(axis=0)
        weights *= (apart[0, 4] < 4 * WIDEST_STEP) / np.linalg.norm(weights, axis=0)
        views = self._data[fives]
        fine = np.einsum("kv,kvc->vc", weights, views), views.mean(axis=0)
        for width, least in _JUMPS_EXPLAIN.items():
            rough, mean = (
                fine if width == 1 else (Blurred(x, x.shape[1] / width).values for x in fine)
            )
            # A flickering source lifts a whole view, which is no shift.
            rough, slopes = _centred(rough), _centred(np.gradient(mean, axis=1))
            along, steepness = (rough * slopes).sum(axis=1), (slopes**2).sum(axis=1) + 1e-300
            explained = float(np.sum(along**2 / steepness))
            size: float = math.sqrt(explained / steepness.sum()) * self._blurred.bin * width
            if explained > least * np.sum(rough**2) and size > _LEAST_JUMP:
                return size
        return None

    def turns_differ(self) -> float | None:
        """By what share of the object's contrast views a turn apart differ, beyond the noise."""
        firsts = np.flatnonzero(self._angles + TURN < self._angles[-1] - 1e-6)
        places = np.interp(self._angles[firsts] + TURN, self._angles, np.arange(len(self._angles)))
        kept = np.flatnonzero(self._steps[places.astype(np.intp)] < 2 * self._step)
        if len(kept) < _FEWEST_VIEWS:
            return None
        kept = kept[:: len(kept) // _SAMPLED_VIEWS + 1]
        differences = _centred(self._data[firsts[kept]] - _between(self._data, places[kept, None]))
        excess = float(np.mean(differences**2) - NOISE_MARGIN * self._bends)
        is_clear = excess > _TURNS_DIFFER * self._variance > 0
        return math.sqrt(excess / self._variance) if is_clear else None

    def better_step(self, shift: float, guesses: Sequence[float]) -> float | None:
        """The factor on the step with which opposite rays agree far better.

        With the stated step, the axis fits best `shift` elements from its stated place. Of steps
        that fit about as well, one of the `guesses` is preferred, and then that of fewest digits.
        """
        if np.abs(self._steps - self._step).max() > 0.05 * self._step:
            return None
        lag = np.pi / self._step
        pairs = _LaterOpposites(self._data, self._blurred, self._geometry, lag * self._direction)
        own, floor = pairs.differences(1, shift) ** 2, _SAMPLING * self._variance + 1e-300
        # Blurred along the views, noise leaves about a third of the bends between two rays.
        explained = floor + self._bends * _STEP_GAIN / 3 + self._coarseness
        if np.isnan(own).all() or np.nanmean(own) < explained:
            return None

        def gain(scale: float, shift: float) -> float:
            other = pairs.differences(scale, shift) ** 2
            both = np.isfinite(own + other)
            is_enough = np.count_nonzero(both) >= _FEWEST_PAIRS and own[both].mean() > explained
            return float(own[both].mean() / (other[both].mean() + floor)) if is_enough else 0.0

        stated, start = math.degrees(self._step), (1.0, shift)
        if np.nanmean(own) > _FAR_OFF * self._variance:
            scales = [*_SCALES, *guesses]
            start = max(((s, x) for s in scales for x in {0, shift}), key=lambda each: gain(*each))
        scale, shift = pairs.fitted(*start)
        most, slip = gain(scale, shift), abs(scale - 1) * np.pi * self._geometry.elements / 2
        if most < _STEP_GAIN or slip < _LEAST_SLIP:
            return None
        if most < _STEP_GAIN * gain(*pairs.fitted(1, shift, keeps_step=True)):
            return None  # It is the axis that fits better.
        rounded = [float(f"{scale * stated:.{digits}g}") / stated for digits in range(2, 7)]
        guess = max(guesses, key=lambda each: gain(each, shift))
        return next((s for s in [guess, *rounded] if gain(s, shift) > 0.95 * most), scale)

    @property
    def _coarseness(self) -> float:
        """What sharp edges may differ by, as each is known only to the nearest element."""
        curves = np.diff(self._data[:: len(self._data) // 32 + 1], 2, axis=1)
        return float(np.mean(curves**2) * (_EDGE_DOUBT / self._blurred.bin) ** 2)

    @cached_property
    def _bends(self) -> float:
        """The mean square distance of views from their neighbours': noise, and missed detail."""
        views = np.arange(1, len(self._data) - 1, len(self._data) // _SAMPLED_VIEWS + 1)
        before, own, after = (self._data[views + lag] for lag in (-1, 0, 1))
        return float(np.mean(_centred(own - (before + after) / 2) ** 2))


class _LaterOpposites:
    """Rays, and those that meet them from the other side later in a scan of even steps.

    Unlike `Opposites`, it can take the same rays at any step. Half a turn takes `lag` views, which
    is negative if the angles fall.
    """

    def __init__(self, views: Floats, blurred: Blurred, geometry: Geometry, lag: float) -> None:
        # Otherwise interpolation would smooth the noise more at one step than at another.
        self._columns = ndimage.gaussian_filter1d(views, 1, axis=0, mode="nearest").T
        elements = np.arange(0.3, geometry.elements, 2 * blurred.bin)
        self._sides = blurred.column(np.array([elements, mirrored_elements(geometry, elements)]))
        self._lags = abs(lag) - lag * 2 * geometry.fan_angle(elements) / np.pi
        count = len(views) - int(self._lags.min() / 2)
        self._views = np.arange(2, count, abs(count) // _SAMPLED_VIEWS + 1)
        self._bin = blurred.bin

    def differences(self, scale: float, shift: float) -> Floats:
        """With the step so many times larger, and the axis moved; NaN if a ray was not measured."""
        columns, views = self._columns.shape
        sides, later = self._sides + shift / self._bin, self._views[:, None] + self._lags / scale
        inside = (later < views - 3) & ((sides >= 2) & (sides <= columns - 3)).all(axis=0)
        sides = sides.clip(0, columns - 2)[..., None]
        first = _between(self._columns[:, self._views], sides[0]).T
        second = _between(_between(self._columns, sides[1]).T, later * inside)
        differences = (first - second) * inside
        # A drifting source differs less over fewer views, which must not pass for a better step.
        differences -= (differences.sum(axis=1) / inside.sum(axis=1).clip(1))[:, None]
        return np.where(inside, differences, np.nan)

    def fitted(self, scale: float, shift: float, keeps_step: bool = False) -> tuple[float, float]:
        """The best of both near these, by Gauss and Newton's method. Each can mimic the other."""
        place, nudges = np.array([scale, shift]), _NUDGES * [not keeps_step, self._bin]
        for _ in range(_MOST_STRIDES):
            here = self.differences(*place)
            slopes = np.array([self.differences(*(place + to)) - here for to in np.diag(nudges)])
            known = np.isfinite(slopes).all(axis=0)
            stride = np.linalg.lstsq(slopes[:, known].T, -here[known], rcond=None)[0]
            place += stride * nudges / max(1, np.abs(stride).max() / 30)
            if np.abs(stride).max() < 0.1 or place[0] < 0.1:
                break
        return float(place[0]), float(place[1])


def _between(values: Floats, rows: Floats) -> Floats:
    """Each column at fractional rows."""
    above = rows.astype(np.intp)
    at = (above[:, 0],) if rows.shape[1] == 1 else (above, np.arange(values.shape[1]))
    first = values[at]
    return np.asarray(first + (values[(at[0] + 1, *at[1:])] - first) * (rows - above))


def _centred(views: Floats) -> Floats:
    return np.asarray(views - views.mean(axis=1, keepdims=True))
