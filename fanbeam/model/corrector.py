"""From a detector's counts to samples: the corrector's tables, and its integers."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from fanbeam.common.arrays import Floats, Ints, Mask, nearest_integers
from fanbeam.core.correction import (
    BAD,
    COUNT_BITS,
    DARK_BITS,
    DARK_FRACTION,
    LOG_BIAS,
    LOG_BITS,
    LOG_FRACTION,
    SCALE_BITS,
    SEGMENT_BITS,
    SHARE_BITS,
    Correction,
    logarithm_knots,
)
from fanbeam.core.formats import LARGEST_SAMPLE, SAMPLE_BITS
from fanbeam.errors import FanbeamError
from fanbeam.model.integers import rounded, saturated, unsigned

_MOST_COUNTS = (1 << COUNT_BITS) - 1
_OPAQUE = 100
"""No count comes near this line integral, so a larger one is in the wrong unit."""


class Corrected(NamedTuple):
    """The fields of a `Corrector`'s output, each in the shape of the counts."""

    samples: Ints
    clamped: Mask
    saturated: Mask


def correction_for(
    dark: ArrayLike, flat: ArrayLike, bad: ArrayLike = (), *, largest: float
) -> Correction:
    """What makes a `Corrector` give line integrals of up to `largest`.

    `dark` and `flat` are each element's mean counts without and with the beam. `bad` holds the
    numbers of the elements to interpolate over, or a mask of them. An element whose flat is not at
    least one count above its dark is bad too.
    """
    if not 0 < largest <= _OPAQUE:
        raise FanbeamError(
            f"the largest line integral must be above 0 and at most {_OPAQUE}, not {largest}; "
            "give ln(flat / counts) of the darkest ray, with some room for noise"
        )
    darks, flats = _levels(dark, flat)
    is_bad = _mask(bad, len(flats)) | (flats - darks < 1)
    if is_bad.all():
        raise FanbeamError(
            "every element is bad, or no brighter in the flat than in the dark; check that the "
            "two are not swapped"
        )
    beam = np.where(is_bad, 1, flats - darks)
    logarithms = nearest_integers((np.log2(beam) + LOG_BIAS) * (1 << LOG_FRACTION))
    left, right = _good_neighbours(is_bad)
    steps = (1 << LOG_BITS) // np.maximum(right - left, 1)
    return Correction(
        darks=nearest_integers(darks * (1 << DARK_FRACTION)),
        flats=np.where(is_bad, BAD | steps, logarithms),
        scale=int(min(LARGEST_SAMPLE * math.log(2) / largest, (1 << SCALE_BITS) - 1)),
    )


def correct(correction: Correction, counts: ArrayLike) -> Corrected:
    """What a `Corrector` gives for these views, one in each row."""
    views = np.atleast_2d(counts)
    elements = views.shape[-1]
    if views.dtype.kind not in "iu" or ((views < 0) | (views > _MOST_COUNTS)).any():
        raise FanbeamError(f"counts must be integers from 0 to {_MOST_COUNTS}; round and clip them")
    if elements > len(correction.flats):
        raise FanbeamError(
            f"the views have {elements} elements, and the dark and the flat only "
            f"{len(correction.flats)}; give one view in each row"
        )
    flats = correction.flats[:elements]
    is_bad, words = flats >= BAD, unsigned(flats, LOG_BITS)
    signal = (views.astype(np.int64) << DARK_FRACTION) - correction.darks[:elements]
    unlit = signal <= 0
    octaves: Ints = words - _logarithm(np.maximum(signal, 1))
    exact = rounded(octaves * correction.scale, LOG_FRACTION)
    held = saturated(exact, SAMPLE_BITS)[0]
    samples = _interpolated(np.where(unlit, LARGEST_SAMPLE, held), is_bad, words)
    return Corrected(samples, unlit & ~is_bad, (held != exact) & ~unlit & ~is_bad)


def _logarithm(signal: Ints) -> Ints:
    length = np.searchsorted(1 << np.arange(DARK_BITS), signal, side="right")
    place_bits = DARK_BITS - 1 - SEGMENT_BITS
    mantissa = unsigned(signal << (DARK_BITS - length), DARK_BITS - 1)
    knots, piece = logarithm_knots(), mantissa >> place_bits
    rise = rounded(np.diff(knots)[piece] * unsigned(mantissa, place_bits), place_bits)
    octave = length - 1 - DARK_FRACTION + LOG_BIAS
    return np.asarray((octave << LOG_FRACTION) + knots[piece] + rise)


def _interpolated(samples: Ints, is_bad: Mask, steps: Ints) -> Ints:
    """A run of bad elements takes the step of its last. At an edge it repeats its one neighbour."""
    if is_bad.all():
        return np.zeros_like(samples)
    left, right = _good_neighbours(is_bad)
    share = unsigned((np.arange(len(is_bad)) - left) * steps[right - 1], LOG_BITS)
    first = samples[..., np.where(left < 0, right, left)]
    last = samples[..., np.where(right == len(is_bad), left, right)]
    part: Ints = (last - first) * (share >> (LOG_BITS - SHARE_BITS))
    return first + rounded(part, SHARE_BITS)


def _good_neighbours(is_bad: Mask) -> tuple[Ints, Ints]:
    """The nearest good element on either side, or the element itself, or one beyond the edge."""
    elements = np.arange(len(is_bad))
    left = np.maximum.accumulate(np.where(is_bad, -1, elements))
    right = np.minimum.accumulate(np.where(is_bad, len(is_bad), elements)[::-1])[::-1]
    return left, right


def _levels(dark: ArrayLike, flat: ArrayLike) -> tuple[Floats, Floats]:
    darks, flats = np.asarray(dark, np.float64), np.asarray(flat, np.float64)
    if flats.ndim != 1 or darks.shape not in ((), flats.shape):
        raise FanbeamError(
            f"the flat has the shape {flats.shape} and the dark {darks.shape}; give one number for "
            "each element, as the mean of the frames"
        )
    for name, levels in (("dark", darks), ("flat", flats)):
        if not ((levels >= 0) & (levels <= _MOST_COUNTS)).all():
            raise FanbeamError(f"the {name} must lie from 0 to {_MOST_COUNTS}; give it in counts")
    return np.broadcast_to(darks, flats.shape), flats


def _mask(bad: ArrayLike, elements: int) -> Mask:
    given = np.asarray(bad)
    if given.dtype == bool and given.shape == (elements,):
        return given
    are_numbers = given.dtype.kind in "iu" and ((given >= 0) & (given < elements)).all()
    if given.size and not are_numbers:
        raise FanbeamError(
            f"give the bad elements as numbers from 0 to {elements - 1}, or as a mask of {elements}"
        )
    return np.isin(np.arange(elements), given)
