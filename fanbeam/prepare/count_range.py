"""Counts at either end of the converter's range, and counts that have wrapped around it.

The range is never given. An end of it shows as a pile: far more samples of one value than of the
next. Each slice is judged on a few of its views, which takes next to no time.
"""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from fanbeam.common.arrays import Floats
from fanbeam.errors import FanbeamError
from fanbeam.files.stored import Array
from fanbeam.prepare.tally import OutOfRange

_SAMPLED_VIEWS, _FEWEST_WINDOWS, _SMALLEST_SIDE = 24, 50, 16
_PILE = 5
"""The crest of a smooth shadow has at most 2.4 times as many samples as the next value."""
_DARK = 0.05
"""Of the open beam. A pile below it is the end of the range, and not the object's own shape."""
_CLIPPED, _CLIPPED_FLAT = 0.02, 0.1
"""The shares of the samples and of the flat at the top. A few hot elements stay below them."""
_HELD = 0.8
"""The share of those that are there in the next view too. If only the noise is cut, it is half."""
_NOISY = 0.6
"""In steps of the converter. Rounding alone gives 0.29."""
_WHITE = 0.4
"""Noise changes as much from one sample to the next as over two, an object a sixteenth as much."""
_FINEST = 2.0**-17
"""Of the open beam: half a step of 16 bits, for values that show no steps of their own."""
_SIGNED = 0.01
"""The share of the samples that must lie far below the dark."""
_FILLED, _LEAP, _WHOLE_LEAP, _RISE = 0.9, 0.75, 0.98, 0.01
"""Of the range: what wrapped counts span, and steps between elements at a wrap and beside it."""
_LEAPING, _RISING = 0.25, 0.6
"""The shares of the views that must have such a leap, and of the leaps that come out of a rise."""


def few_views(values: Array) -> Array:
    return values[:: len(values) // _SAMPLED_VIEWS + 1]


def piled_at_bottom(stored: Array, beam: float | None) -> float | None:
    """The darkest value, if many rays read it. Without a `beam` the values are line integrals."""
    if min(stored.shape) < _SMALLEST_SIDE:
        return None
    sample = few_views(stored)
    darkest = np.fmin.reduce(sample, None) if beam else np.fmax.reduce(sample, None)
    if not (darkest < _DARK * beam if beam else darkest > -math.log(_DARK)):
        return None
    pile = sample == darkest
    is_wide = np.count_nonzero(pile[:, 2:] & pile[:, 1:-1] & pile[:, :-2]) >= _PILE
    return float(darkest) if is_wide and _is_pile(sample, darkest) else None


def least_light(counts: Array, light: Floats, beam: float) -> float:
    """What a stopped ray is clamped to: half a count, or the dark's noise if that is more.

    No less can be told from nothing. `light` is the `counts` without the dark.
    """
    sample = few_views(light)
    # The dark's noise shows between views, where dead elements and a wrong dark do not.
    flicker = np.diff(sample, axis=0)[(sample[1:] <= 0) & (sample[:-1] <= 0)]
    noise = float(np.median(np.abs(flicker))) if len(flicker) else 0.0
    faintest = float(np.min(sample, where=sample > 0, initial=_FINEST * beam))
    return max(_step(few_views(counts)) / 2, noise, faintest)


def out_of_range(stored: Array, flat: Floats, dark: Floats | None, has_frames: bool) -> OutOfRange:
    """What these counts show of the top of their range. Far negative ones are refused.

    The flat `has_frames` if it was measured, and is not just a number that the user gave.
    """
    sample = few_views(stored)
    low, top = float(np.fmin.reduce(sample, None)), float(np.fmax.reduce(sample, None))
    flat_top = float(np.fmax.reduce(flat))
    if min(low, flat.min()) < 0:
        _check_sign(sample, dark, "the counts")
        _check_sign(flat, dark, "the flat")
    if not 0 < top - low < math.inf or min(stored.shape) < _SMALLEST_SIDE:
        return OutOfRange()
    if period := _wraps_at(sample, low, top):
        return OutOfRange(wrapped_at=period)

    is_clipped = _is_held(stored, top) and _is_pile(sample, top)
    is_flat_clipped = is_clipped and flat_top == top
    if has_frames and flat_top >= top and (share := np.mean(flat == flat_top)) > _CLIPPED_FLAT:
        # A simulated flat is level too, but seldom at full scale.
        is_level = share > 1 - _CLIPPED_FLAT
        is_flat_clipped |= _is_full_scale(flat_top) if is_level else _is_pile(flat, flat_top)
    if not (is_clipped or is_flat_clipped):
        return OutOfRange()
    # In a simulation without noise, air is one value too.
    is_counted = _is_full_scale(flat_top) or _is_full_scale(top) or not (sample % 1).any()
    is_measured = is_counted and _is_noisy(stored.T, top)
    # Fine detail flickers from view to view too, so a top at an odd value takes more proof.
    is_measured = is_measured and (_is_full_scale(top) or _is_noisy(stored, top))
    if not (is_measured or (_is_full_scale(top) and flat_top > top)):
        return OutOfRange()
    return OutOfRange(counts_top=top * is_clipped, flat_top=flat_top * is_flat_clipped)


def _is_pile(sample: Array, end: float) -> bool:
    others = sample[sample != end]
    distances = np.abs(others.astype(np.float64) - float(end))
    following = np.count_nonzero(distances == np.fmin.reduce(distances, initial=np.inf))
    return bool(sample.size - len(others) > _PILE * following > 0)


def _is_held(stored: Array, top: float) -> bool:
    """Whether many samples are at the top and stay there, as zingers and mere noise do not."""
    pile = few_views(stored[:-1]) == top
    count = np.count_nonzero(pile)
    return bool(
        count > _CLIPPED * pile.size
        and np.count_nonzero(pile & (few_views(stored[1:]) == top)) > _HELD * count
    )


def _is_full_scale(value: float) -> bool:
    """Whether this is eight or more ones in binary, which may have been shifted left."""
    whole = int(value) if 0 < value < 2**32 and value % 1 == 0 else 0
    return f"{whole:b}".rstrip("0").count("0") == 0 and whole.bit_count() >= 8


def _step(sample: Array) -> float:
    """The least difference between two of these values."""
    gaps = np.diff(np.unique(sample[np.isfinite(sample)]).astype(np.float64))
    return float(gaps.min()) if len(gaps) else 0.0


def _is_noisy(stored: Array, top: float) -> bool:
    """Whether even the smoothest samples below the top flicker along the rows of `stored`."""
    windows = sliding_window_view(few_views(stored), 9, axis=1).astype(np.float64)
    below = windows[(windows < top).all(axis=2)]
    if len(below) < _FEWEST_WINDOWS:
        return False
    near, far = (np.quantile(np.abs(np.diff(x, 4)), 0.25) for x in (below[:, :5], below[:, ::2]))
    # That quartile of a fourth difference is 2.67 standard deviations.
    return bool(near > max(_WHITE * far, 2.67 * _NOISY * _step(below[:, 0])))


def _check_sign(values: Array, dark: Floats | None, name: str) -> None:
    """No dark's noise reaches an eighth of the way down a signed type."""
    bits = 8 if values.dtype == np.int8 else 16
    far_below = values[values - (0.0 if dark is None else dark) < -(2 ** (bits - 4))]
    # A single value would be a mark for dead elements.
    is_spread = len(far_below) > _SIGNED * values.size and far_below.min() < far_below.max()
    if is_spread and np.nanmax(np.abs(values.astype(float))) <= 2 ** (bits - 1):
        raise FanbeamError(
            f"{name} fall{'s' * (values.ndim == 1)} to {far_below.min():.0f}, so unsigned counts "
            "seem to have been stored as signed, and the bright ones have wrapped; convert the "
            f'scan and its flats with .astype("uint{bits}"), or for a raw file state that dtype'
        )


def _wraps_at(sample: Array, low: float, top: float) -> int:
    """The power of two at which the counts start again from the other end, or 0."""
    period = 1 << math.ceil(top - low - 1).bit_length()
    if top - low < _FILLED * period or period < 256:
        return 0
    counts = (sample[:, :: sample.shape[1] // 256 + 1].astype(np.float32) - low) / period
    fours = sliding_window_view(counts, 4, axis=1)
    leaps = np.abs(np.diff(counts)[:, 1:-1]) > _LEAP
    if leaps.any(axis=1).mean() < _LEAPING:
        return 0
    fours = fours[leaps]
    before, high, least, after = np.where(fours[:, 1:2] > fours[:, 2:3], fours, fours[:, ::-1]).T
    # Towards an edge the counts fall. Towards a wrap they rise, and then rise on.
    rises = (high - before > _RISE) & (high - before < 1 / 2) & (after - least > -_RISE)
    # Noise about the end of the range leaps to and fro, between values that no fault repeats.
    to, fro, back = np.array([high - before, high - least, after - least]) > _WHOLE_LEAP
    ends = high[to & fro], least[fro & back]
    return period * bool(rises.mean() > _RISING or all(len(np.unique(end)) > 1 for end in ends))
