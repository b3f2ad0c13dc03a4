"""From samples to filtered views. Arrays are (views, elements)."""

from functools import lru_cache

import numpy as np

from fanbeam.common.arrays import Ints
from fanbeam.core import Core
from fanbeam.core.formats import ARC_BLOCKS, BOOST_STEP, GAIN_BITS, GUARD_BITS, SAMPLE_BITS, Formats
from fanbeam.core.job import Samples, Setup
from fanbeam.kernels import BinaryKernel
from fanbeam.model.integers import round_in_place, rounded, saturated

_SAMPLES_AT_ONCE = 24_000
"""Few enough to stay in the cache."""


def preweight(formats: Formats, samples: Ints | Samples, gains: Ints, preweights: Ints) -> Ints:
    """There is a gain for each view, or for each sample."""
    scaled = np.multiply(samples, gains.reshape(len(gains), -1), dtype=np.int32)
    round_in_place(scaled, SAMPLE_BITS + GAIN_BITS - formats.word)
    values: Ints = scaled * preweights
    round_in_place(values, formats.word)
    return values


def convolve(kernel: BinaryKernel, views: Ints, places: Ints | None = None) -> Ints:
    """The exact convolution, cut to `GUARD_BITS` below the input's own scale.

    With `places`, only at those elements of each view.
    """
    count, elements = views.shape
    stride, (lags, weights) = kernel.stride, kernel_reads(kernel)
    if kernel.order == stride == 1:
        # Past the view's ends the running sum stays as it is.
        margin, lags = elements, lags.clip(-elements, elements)
        sums = np.zeros((count, 3 * elements), dtype=np.int64)
        sums[:, 2 * elements :] = np.cumsum(views, axis=1, out=sums[:, margin:-margin])[:, -1:]
    else:
        margin = kernel.reach + 2 * stride
        sums = np.pad(views, ((0, 0), (margin, margin)))
        for _ in range(kernel.order):
            for phase in range(stride):
                np.cumsum(sums[:, phase::stride], axis=1, out=sums[:, phase::stride])

    if places is None:
        total = np.zeros_like(views)
        for first, weight in zip((margin + lags).tolist(), weights.tolist(), strict=True):
            total += weight * sums[:, first : first + elements]
    else:
        total = sums.take(_flat(sums, places)[..., None] + (margin + lags)) @ weights
    excess = kernel.shift - GUARD_BITS
    return np.asarray(total >> excess if excess >= 0 else total << -excess)


@lru_cache(maxsize=8)
def kernel_reads(kernel: BinaryKernel) -> Ints:
    """The lags at which the windows read the running sum, and the weight of each."""
    reads = []
    for reach, weight in kernel.windows:
        if kernel.order == 1:
            reads += [(reach, weight), (-reach - kernel.stride, -weight)]
        else:
            reads += [(reach, weight), (-1, -2 * weight), (-reach - 2, weight)]
    return np.array(reads, dtype=np.int64).T.copy()


def _flat(rows: Ints | Samples, places: Ints) -> Ints:
    """Places within each row, counted from the start of the first."""
    return np.asarray(places + rows.shape[1] * np.arange(len(rows))[:, None])


def arc_block_length(elements: int) -> int:
    return -(-elements // ARC_BLOCKS)


def arc_terms(formats: Formats, views: Ints, coefficients: Ints, boost: int = 0) -> Ints:
    """The smooth amount by which each block of a fan's filtered view falls short of the flat's."""
    starts = np.arange(0, views.shape[1], arc_block_length(views.shape[1]))
    sums = np.add.reduceat(views, starts, axis=1) >> formats.block_shift
    return np.asarray(sums @ arc_matrix(coefficients, len(starts)).T >> arc_shift(formats, boost))


def arc_matrix(coefficients: Ints, blocks: int) -> Ints:
    """By block out and block in."""
    if coefficients.ndim == 2:
        return coefficients[:blocks, :blocks]
    return np.asarray(coefficients[np.abs(np.arange(blocks)[:, None] - np.arange(blocks))])


def arc_shift(formats: Formats, boost: int) -> int:
    return formats.arc_fraction - formats.block_shift - GUARD_BITS - BOOST_STEP * boost


def filter_views(
    core: Core, setup: Setup, samples: Ints | Samples, gains: Ints, places: Ints | None = None
) -> tuple[Ints, bool]:
    """The views that the lanes hold, and whether any value saturated.

    With `places`, only those elements of each view.
    """
    if core.cone:
        chosen = samples if places is None else samples.take(_flat(samples, places))
        return chosen.astype(np.int64) << core.formats.value >> SAMPLE_BITS, False
    if setup.prefiltered and places is not None:
        chosen = samples.take(_flat(samples, places))
        return preweight(core.formats, chosen, gains, setup.preweights[places]), False
    count = max(_SAMPLES_AT_ONCE // setup.elements, 1)
    parts = [
        _filtered(core, setup, samples[some], gains[some], None if places is None else places[some])
        for some in (slice(first, first + count) for first in range(0, len(samples), count))
    ]
    return np.concatenate([views for views, _ in parts]), any(clipped for _, clipped in parts)


def _filtered(
    core: Core, setup: Setup, samples: Ints | Samples, gains: Ints, places: Ints | None
) -> tuple[Ints, bool]:
    formats = core.formats
    views = preweight(formats, samples, gains, setup.preweights)
    if setup.prefiltered:
        return views, False
    fine = convolve(core.binary_kernel, views, places)
    if (arc := setup.arc) is not None:
        elements = np.arange(setup.elements) if places is None else places
        terms = arc_terms(formats, views, arc.coefficients, arc.boost)
        fine -= terms.take(_flat(terms, elements // arc_block_length(setup.elements)))
        fine -= rounded(fine, GUARD_BITS) * arc.taper[elements] >> (formats.factor - GUARD_BITS)
    return saturated(rounded(fine, GUARD_BITS), formats.value)
