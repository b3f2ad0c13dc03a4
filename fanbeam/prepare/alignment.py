"""Finding a panel's offset and roll, from how well opposite rays agree at many heights.

Opposite rays are the same line only in the source's plane. Elsewhere they cross, and differ where
the object changes along the axis. So each height counts for as much as its rays agree. In a short
scan, some of the difference still passes for a roll; `epipolar` finds that of such an object.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from fanbeam.common.arrays import Floats, Mask
from fanbeam.geometry import Geometry
from fanbeam.geometry.cone import Cone
from fanbeam.prepare.center import Fit, rough_fit
from fanbeam.prepare.miniature import Miniature
from fanbeam.prepare.opposites import Side, opposite_sides
from fanbeam.prepare.roll import Roll

_HEIGHTS, _DIRECTIONS, _MOST_PAIRS = 32, 120, 4000
_HASTE = 5
"""A check, which every run makes, takes so many times fewer pairs, and settles for less."""
_FEWEST_HEIGHTS, _FEWEST_PAIRS, _FEWEST_ROWS = 4, 16, 8
_MARGIN = 2
_STEP = 0.5
"""In pixels of the miniature: by so much the search moves its rim, to feel which way to go."""
_LONGEST_STRIDE, _SETTLED, _MOST_STRIDES = 4.0, 0.05, 16
"""The first two are in steps."""
_STENCIL = np.array([(1, 0), (-1, 0), (0, 1), (0, -1), (1, 1), (-1, -1)])
_WIDEST_ROLL = 10.0
_ALIKE_HEIGHTS = 3
"""About so many neighbouring heights cut the same details, and so err alike."""


@dataclass(frozen=True)
class Alignment:
    """In elements and degrees, each with its standard error."""

    offset: float
    roll: float
    offset_spread: float
    roll_spread: float

    def with_roll(self, roll: float, spread: float) -> "Alignment":
        """With a second opinion of the roll, which counts for as much as it is sure."""
        both = math.hypot(self.roll_spread, spread) + 1e-12
        mean = self.roll + (roll - self.roll) * (self.roll_spread / both) ** 2
        return replace(self, roll=mean, roll_spread=self.roll_spread * spread / both)


class OppositePictures:
    """Pairs of opposite rays of a cone whose offset is roughly right."""

    def __init__(self, miniature: Miniature, cone: Cone, *, is_check: bool) -> None:
        self._miniature, self._cone = miniature, cone
        self._haste = _HASTE if is_check else 1
        one, two = opposite_sides(_fan_of(miniature, cone), miniature.bins.width, _DIRECTIONS)
        ends = np.array([one.element, two.element])
        kept = np.flatnonzero(((ends >= 0) & (ends < cone.fan.elements)).all(axis=0))
        # In a fixed disorder, since a stride might take the same few rays of every direction.
        disorder = np.random.default_rng(0)
        kept = np.sort(disorder.permutation(kept)[: _MOST_PAIRS // self._haste])
        self._sides = one[(kept,)], two[(kept,)]
        # A height is a band of rows. Within one row, interpolation would smooth the noise most
        # when the panel is level, and the search would settle there.
        rows, count = miniature.rows, min(_HEIGHTS, len(miniature.rows))
        shares = (np.arange(count)[:, None] + disorder.random((count, len(kept)))) / count
        self._heights = rows[0] + shares * (rows[-1] - rows[0])
        self._floor = 1e-6 * miniature.span**2 + 1e-30

    def alignment(self, roll: float) -> Alignment | None:
        """The best one near the cone's offset and this roll; None if the pictures show none."""
        cone, width = self._cone, self._miniature.bins.width
        rim = max(cone.fan.elements, cone.rows * cone.row_step / cone.fan.step) / 2
        steps = _STEP * width * np.array([1, math.degrees(1 / rim)])
        place = np.array([cone.fan.center_offset, roll])
        for _ in range(_MOST_STRIDES):
            if (rises := self._rises(place, steps)) is None:
                return None
            stride, spreads = _newton(rises)
            place = place + stride * steps
            if abs(place[1]) > _WIDEST_ROLL:
                return None
            if np.abs(stride).max() < _SETTLED * self._haste:
                break
        else:
            spreads = np.maximum(spreads, 4 * np.abs(stride))
        return Alignment(*map(float, place), *map(float, spreads * steps))

    def mismatches(self, offset: float, roll: float) -> Floats:
        """The mean square difference at each height; NaN where there are too few pairs."""
        places = self._places(offset, roll)
        weights = self._is_inside(places).astype(float)
        means = _means(self._differences(places, weights) ** 2, weights) + self._floor
        return np.where(weights.sum(axis=1) < _FEWEST_PAIRS, np.nan, means)

    def _rises(self, place: Floats, steps: Floats) -> Floats | None:
        """How each height's cost rises from `place` to each point of the stencil around it."""
        places = self._places(*place)
        inside = self._is_inside(places)
        usable = inside.sum(axis=1) >= _FEWEST_PAIRS
        if usable.sum() < _FEWEST_HEIGHTS:
            return None
        alike = inside.astype(float)
        usual = _means(self._differences(places, alike) ** 2, alike)
        # A height that only grazes the object agrees well, but has little to go by.
        usual = usual + 0.05 * usual[usable].mean() + self._floor
        weights = inside / usual[:, None]

        def costs(places: list[tuple[Floats, Floats]]) -> Floats:
            squares = self._differences(places, weights) ** 2
            return np.asarray(np.sqrt(1 + squares * weights).mean(axis=1)[usable])

        middle = costs(places)
        return np.array([costs(self._places(*(place + to * steps))) - middle for to in _STENCIL])

    def _places(self, offset: float, roll: float) -> list[tuple[Floats, Floats]]:
        """The miniature's row and column for each side of each [height, pair]."""
        fan = self._cone.fan
        turned = Roll(replace(self._cone, fan=replace(fan, center_offset=offset)), roll)
        stored = (
            turned.stored_place(self._heights, side.element + offset - fan.center_offset)
            for side in self._sides
        )
        return [self._miniature.place_of(*each) for each in stored]

    def _is_inside(self, places: list[tuple[Floats, Floats]]) -> Mask:
        rows, _, columns = self._miniature.pictures.shape
        last = np.array([rows - 1, columns - 1])[:, None, None]
        stacked = np.array(places)
        return np.asarray(((stacked >= _MARGIN) & (stacked <= last - _MARGIN)).all(axis=(0, 1)))

    def _differences(self, places: list[tuple[Floats, Floats]], weights: Floats) -> Floats:
        """Without what a background that slopes across the panel adds, which mimics a shift."""
        one, two = map(self._values, self._sides, places)
        apart = self._sides[0].element - self._sides[1].element
        slopes = (weights * (one - two)) @ apart / np.maximum(weights @ apart**2, 1e-300)
        return np.asarray(one - two - apart * slopes[:, None])

    def _values(self, side: Side, place: tuple[Floats, Floats]) -> Floats:
        before, after = (self._miniature.sampled(v, *place) for v in (side.before, side.after))
        return np.asarray(before + (after - before) * side.share)


def can_align(miniature: Miniature) -> bool:
    return len(miniature.rows) >= _FEWEST_ROWS and min(miniature.pictures.shape[1:]) > 16


def summed(miniature: Miniature, cone: Cone) -> tuple[Floats, Geometry]:
    """All the rows together as one fan, which needs no object in the source's plane."""
    bins, fan = miniature.bins, _fan_of(miniature, cone)
    offset = bins.offset(fan.center_offset)
    small = replace(fan, elements=bins.count, step=fan.step * bins.width, center_offset=offset)
    return miniature.pictures.mean(axis=0, dtype=np.float64), small


def summed_fit(miniature: Miniature, cone: Cone) -> Fit:
    fit = rough_fit(*summed(miniature, cone))
    return replace(fit, center_offset=miniature.bins.stored_offset(fit.center_offset))


def is_clearly_better(mismatches: Floats, others: Floats, factor: float) -> bool:
    """By that factor on average, and not just at some heights at the cost of the rest."""
    gains = np.log(others / mismatches)
    gains = gains[np.isfinite(gains)]
    if len(gains) < _FEWEST_HEIGHTS:
        return False
    return bool(gains.mean() > max(math.log(factor), np.abs(gains).mean() / 2))


def _fan_of(miniature: Miniature, cone: Cone) -> Geometry:
    fan, views = cone.fan, miniature.views
    return replace(fan, angles=fan.angles[views], view_weights=fan.view_weights[views])


def _means(values: Floats, weights: Floats) -> Floats:
    return np.asarray((values * weights).sum(axis=1) / np.maximum(weights.sum(axis=1), 1))


def _newton(rises: Floats) -> tuple[Floats, Floats]:
    """The stride to the least total cost, and its standard error from how the heights differ."""
    total = rises.sum(axis=1)
    slopes = (rises[[0, 2]] - rises[[1, 3]]) / 2
    along, across, both = total[::2] + total[1::2]
    twist = (both - along - across) / 2
    bends, axes = np.linalg.eigh([[along, twist], [twist, across]])
    downhill = -slopes.sum(axis=1) @ axes
    # Far from the least cost, or where nothing fixes the roll, the cost bends the wrong way.
    bends = np.maximum(bends, np.abs(downhill) / _LONGEST_STRIDE + 1e-12)
    pulls = (axes / bends) @ axes.T @ (slopes - slopes.mean(axis=1, keepdims=True))
    return axes @ (downhill / bends), np.sqrt(_ALIKE_HEIGHTS * (pulls**2).sum(axis=1))
