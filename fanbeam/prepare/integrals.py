"""From the numbers in a file to finite line integrals."""

import dataclasses

import numpy as np
from scipy import ndimage

from fanbeam.common.arrays import Floats, Mask
from fanbeam.errors import FanbeamError
from fanbeam.files.stored import Array
from fanbeam.prepare.defects.constant import blank_views, stuck_columns
from fanbeam.prepare.defects.mend import mend
from fanbeam.prepare.defects.outliers import find_outliers
from fanbeam.prepare.defects.survey import Motion
from fanbeam.prepare.tally import Mended

OPAQUE = 30.0
"""A line integral that lets one photon in 10¹³ through. No measurement reaches it."""
HUGE = 1e30
"""Past this a value is a stand-in for infinity, such as the one `numpy.nan_to_num` leaves."""


class UnusableSliceError(FanbeamError):
    """Too little of a slice was measured to mend the rest."""


def line_integrals(
    stored: Array,
    flat: Floats | None,
    dark: Floats | None,
    motion: Motion | None,
    scale: float = 1,
    blank: Mask | None = None,
) -> tuple[Floats, Mended]:
    """−log of the counts' share of the flat, or without a flat the values themselves, mended.

    Without `motion` nothing is judged by its neighbours, and only what has no value is mended.
    `blank` names the views that were dropped, if more than this slice was needed to tell.
    """
    beam = flat if flat is None or dark is None else flat - dark
    with np.errstate(all="ignore"):
        values, bad, mended = _finite(stored, beam, dark, blank, judges=motion is not None)
        count = 0.0
        if beam is not None and stored.dtype.kind in "iu":
            count = 1 / float(np.median(beam[beam > 0]))
        found = motion and find_outliers(values if scale == 1 else values * scale, motion, count)
    if found:
        columns, struck = found
        struck &= ~columns if bad is None else ~(columns | bad)
        bad = struck | columns if bad is None else struck | columns | bad
        mend(values, bad)
        mended = dataclasses.replace(
            mended,
            bad_elements=_count(columns),
            zingers=_count(struck),
            samples=_count(bad),
        )
    if scale != 1:
        values *= scale
    return values, mended


def _finite(
    stored: Array, beam: Floats | None, dark: Floats | None, blank: Mask | None, *, judges: bool
) -> tuple[Floats, Mask | None, Mended]:
    """Line integrals with the samples that measured nothing filled in, and which those were."""
    values = stored.astype(np.float64, order="C")
    views, elements = values.shape
    # A mask is only made once something is known to be wrong.
    nothing = np.zeros((1, elements), dtype=bool)
    not_finite = unlit = nothing
    if stored.dtype.kind == "f" and not -HUGE < float(stored.min()) <= float(stored.max()) < HUGE:
        not_finite = ~(np.abs(values) < HUGE)
        values[not_finite] = np.nan
    if blank is None:
        blank = blank_views(values) if judges else np.zeros(views, dtype=bool)
    dead = np.zeros(elements, dtype=bool)
    if beam is not None:
        _check_flat(beam, values.ravel() if not_finite is nothing else values[~not_finite])
        if dark is not None:
            values -= dark
        dead = _unresponsive(beam) if judges else ~((beam > 0) & (beam < np.inf))
        if not values.min() > 0:
            unlit = ~(values > 0) & ~not_finite
            dead |= _alone_in_the_dark(unlit) & judges
        np.subtract(np.log(beam), np.log(values, out=values), out=values)

    bad = None
    if not_finite is not nothing or unlit is not nothing or dead.any() or blank.any():
        bad = not_finite | unlit | dead | blank[:, None]
        values[bad] = np.nan
        dead |= bad.all(axis=0) & (views > 1)
    if judges:
        dead |= stuck_columns(values)
    if bad is None and not dead.any():
        return values, None, Mended()
    bad = np.tile(dead, (views, 1)) if bad is None else bad | dead
    if 2 * _count(bad) > bad.size:
        cause = "NaN or infinite; check the dtype, and how the logarithm was taken"
        if 2 * _count(not_finite) < _count(bad):
            cause = "dead or at or below the dark level; check the flat and the dark"
        raise UnusableSliceError(f"{bad.mean():.0%} of the samples are {cause}")
    single = ~(dead | blank[:, None])
    mend(values, bad)
    return values, bad, Mended(
        not_finite=_count(not_finite & single),
        at_or_below_dark=_count(unlit & single),
        dead_columns=_count(dead),
        blank_views=_count(blank),
        samples=_count(bad),
    )  # fmt: skip


def _count(mask: Mask) -> int:
    return int(np.count_nonzero(mask))


def _check_flat(beam: Floats, counts: Floats) -> None:
    if np.mean(beam > 0) < 0.5:
        raise UnusableSliceError(
            "the flat is no brighter than the dark; check that --flat and --dark are not swapped"
        )
    sample, level = counts[:: len(counts) // 100_003 + 1], np.median(beam[beam > 0])
    darkest = min(OPAQUE, level / 100)
    if np.count_nonzero(sample >= darkest) > 0.02 * len(sample) + 1:
        return
    brightest = np.quantile(sample, 0.99) if len(sample) else level
    if 0 < brightest < darkest and (sample % 1).any():
        raise FanbeamError(
            f"the sinogram reaches {brightest:.3g} and the flat {level:.5g}, so it does not hold "
            "counts; if it holds line integrals, give --flat none in place of any flat or --i0"
        )


def _unresponsive(beam: Floats) -> Mask:
    """Elements that see next to nothing of a beam that their neighbours see."""
    beam = np.where(np.isfinite(beam), beam, 0)
    return np.asarray(beam <= np.maximum(0.05 * ndimage.median_filter(beam, 31, mode="mirror"), 0))


def _alone_in_the_dark(unlit: Mask) -> Mask:
    """Elements that give only the dark's noise, unlike those behind something dense."""
    share = unlit.mean(axis=0)
    alone = ndimage.median_filter(share, 15, mode="mirror") < 0.02
    return np.asarray((share > 0.25) & alone & (len(unlit) >= 16))
