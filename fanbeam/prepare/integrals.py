"""From the numbers in a file to finite line integrals."""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from fanbeam.common.arrays import Floats, Mask
from fanbeam.errors import FanbeamError
from fanbeam.files.stored import Array
from fanbeam.prepare.count_range import least_light, piled_at_bottom
from fanbeam.prepare.defects.constant import blank_views, stuck_columns
from fanbeam.prepare.defects.mend import mend
from fanbeam.prepare.defects.outliers import find_outliers
from fanbeam.prepare.defects.shadows import sort_unlit, standing_shadows
from fanbeam.prepare.defects.survey import Motion
from fanbeam.prepare.tally import Mended, OutOfRange, Tally

OPAQUE = 30.0
"""A line integral that lets one photon in 10¹³ through. No measurement reaches it."""
HUGE = 1e30
"""Past this a value is a stand-in for infinity, such as the one `numpy.nan_to_num` leaves."""
_OFTEN = 0.25
"""An element that fails, or lies in a shadow, in this share of the views is judged as a whole."""


class UnusableSliceError(FanbeamError):
    """Too little of a slice was measured to mend the rest."""


def line_integrals(
    stored: Array,
    flat: Floats | None,
    dark: Floats | None,
    motion: Motion | None,
    scale: float = 1,
    blank: Mask | None = None,
) -> tuple[Floats, Tally]:
    """−log of the counts' share of the flat, or without a flat the values themselves, mended.

    Without `motion` nothing is judged by its neighbours, and only what has no value is mended.
    `blank` names the views that were dropped, if more than this slice was needed to tell.
    """
    with np.errstate(all="ignore"):
        own = _Slice(stored, flat, dark, motion, scale, blank)
        if motion:
            own.mend_outliers(motion, scale)
    if scale != 1:
        own.values *= scale
    seen = OutOfRange(stopped=_count(own.stopped), unlit=own.unexplained)
    return own.values, Tally(mended=own.mended, out_of_range=seen)


def rough_integrals(stored: Array, flat: Floats | None, dark: Floats | None) -> Floats:
    """The same for a quick look, in which only the plainest faults are mended."""
    with np.errstate(all="ignore"):
        return _Slice(stored, flat, dark, Motion(), 1, np.zeros(len(stored), dtype=bool)).values


class _Slice:
    """Line integrals with stopped rays clamped, and what else measured nothing filled in."""

    def __init__(
        self,
        stored: Array,
        flat: Floats | None,
        dark: Floats | None,
        motion: Motion | None,
        scale: float,
        blank: Mask | None,
    ) -> None:
        self.values = values = stored.astype(np.float64, order="C")
        views, elements = values.shape
        # A whole mask is only made once something is known to be wrong.
        self.stopped = self._bad = not_finite = unlit = np.zeros((1, elements), dtype=bool)
        self.mended, self.unexplained, self._count = Mended(), 0, 0.0
        is_float = stored.dtype.kind == "f"
        if is_float and not -HUGE < float(stored.min()) <= float(stored.max()) < HUGE:
            not_finite = ~(np.abs(values) < HUGE)
            values[not_finite] = np.nan
        if blank is None:
            blank = blank_views(values) if motion else np.zeros(views, dtype=bool)
        dead = np.zeros(elements, dtype=bool)
        if flat is not None:
            beam = flat if dark is None else flat - dark
            level = _flat_level(beam, values[~not_finite] if not_finite.any() else values.ravel())
            self._count = 0.0 if is_float else 1 / level
            dead = _unresponsive(beam) if motion else ~((beam > 0) & (beam < np.inf))
            unlit = _take_logarithm(values, stored, beam, dark, level)
        elif scale > 0:
            unlit = _clamp_integrals(values, stored, not_finite)

        lost = unlit
        if unlit.any() or not_finite.any() or dead.any() or blank.any():
            known = dead | blank[:, None]
            values[known] = np.nan
            lost = self._sort(unlit & ~known, dead, motion)
            self._bad = np.isnan(values) | lost | dead
            dead |= self._bad.all(axis=0) & (views > 1) & bool(motion)
            if motion:
                values[self._bad] = np.nan
        if motion:
            dead |= self._faulty(stuck_columns(values), motion)
        if not (self._bad.any() or dead.any()):
            return
        self._bad = np.broadcast_to(self._bad | dead, values.shape)
        _check_is_usable(self._bad, not_finite)
        if not motion:
            self._bad, self.unexplained = np.isnan(values), _count(lost)
        mend(values, self._bad)
        single = self._bad & ~(dead | blank[:, None])
        self.mended = Mended(
            not_finite=_count(single & not_finite),
            at_or_below_dark=_count(single & ~not_finite),
            dead_columns=_count(dead),
            blank_views=_count(blank),
            samples=_count(self._bad),
        )

    def mend_outliers(self, motion: Motion, scale: float) -> None:
        scaled = self.values if scale == 1 else self.values * scale
        if not (found := find_outliers(scaled, motion, self._count)):
            return
        columns = self._faulty(found[0], motion)
        struck = found[1] & ~(columns | self._bad)
        if self.stopped.any():
            # The edge of such a shadow is as sudden as any zinger.
            struck &= ~ndimage.maximum_filter(self.stopped, 5)
        if columns.any() or struck.any():
            bad = struck | columns | self._bad
            mend(self.values, bad)
            self.mended = replace(
                self.mended,
                bad_elements=_count(columns),
                zingers=_count(struck),
                samples=_count(bad),
            )

    def _sort(self, unlit: Mask, dead: Mask, motion: Motion | None) -> Mask:
        """Note which unlit samples were stopped and which elements are `dead`; return the rest."""
        if not unlit.any():
            return unlit
        failing, self.stopped = sort_unlit(self.values, unlit, motion or Motion())
        if motion:
            dead |= failing & (unlit.mean(axis=0) > _OFTEN)
        return unlit & ~self.stopped

    def _faulty(self, suspects: Mask, motion: Motion) -> Mask:
        """These elements without those that lie in a shadow, which count as stopped."""
        if not suspects.any():
            return suspects
        shadows = standing_shadows(self.values, suspects, motion)
        if shadows.any():
            self.stopped = np.broadcast_to(self.stopped | shadows, self.values.shape)
        return np.asarray(suspects & (self.stopped.mean(axis=0) <= _OFTEN))


def _take_logarithm(
    values: Floats, stored: Array, beam: Floats, dark: Floats | None, level: float
) -> Mask:
    """Turn counts into line integrals in place. Returns the unlit samples, which are clamped."""
    unlit = np.zeros((1, len(beam)), dtype=bool)
    if dark is not None:
        values -= dark
    if not values.min() > 0:
        unlit = values <= 0
        np.maximum(values, least_light(stored, values, level), out=values)
    elif (bottom := piled_at_bottom(stored, level)) is not None:
        unlit = stored <= bottom
    np.subtract(np.log(beam), np.log(values, out=values), out=values)
    return unlit


def _clamp_integrals(values: Floats, stored: Array, not_finite: Mask) -> Mask:
    """The same for a logarithm that someone else took, which made a stopped ray infinite."""
    if not_finite.any() and (unlit := stored >= HUGE).any():
        light = np.where(unlit, 0, np.exp(-values))
        values[unlit] = max(-np.log(least_light(light, light, 1)), np.fmax.reduce(values, None))
        return np.asarray(unlit)
    top = piled_at_bottom(values, None)
    return np.zeros_like(not_finite[:1]) if top is None else values >= top


def _check_is_usable(bad: Mask, not_finite: Mask) -> None:
    if 2 * _count(bad) > bad.size:
        cause = "NaN or infinite; check the dtype, and how the logarithm was taken"
        if 2 * _count(not_finite) < _count(bad):
            cause = "dead or at or below the dark level; check the flat and the dark"
        raise UnusableSliceError(f"{bad.mean():.0%} of the samples are {cause}")


def _count(mask: Mask) -> int:
    return int(np.count_nonzero(mask))


def _flat_level(beam: Floats, counts: Floats) -> float:
    """What the open beam usually counts. A flat that cannot be these counts' is refused."""
    if np.mean(beam > 0) < 0.5:
        raise UnusableSliceError(
            "the flat is no brighter than the dark; check that --flat and --dark are not swapped"
        )
    sample, level = counts[:: len(counts) // 100_003 + 1], float(np.median(beam[beam > 0]))
    darkest = min(OPAQUE, level / 100)
    if np.count_nonzero(sample >= darkest) > 0.02 * len(sample) + 1:
        return level
    brightest = np.quantile(sample, 0.99) if len(sample) else level
    if 0 < brightest < darkest and (sample % 1).any():
        raise FanbeamError(
            f"the sinogram reaches {brightest:.3g} and the flat {level:.5g}, so it does not hold "
            "counts; if it holds line integrals, give --flat none in place of any flat or --i0"
        )
    return level


def _unresponsive(beam: Floats) -> Mask:
    """Elements that see next to nothing of a beam that their neighbours see."""
    beam = np.where(np.isfinite(beam), beam, 0)
    return np.asarray(beam <= np.maximum(0.05 * ndimage.median_filter(beam, 31, mode="mirror"), 0))
