"""From samples to filtered views. Arrays are (views, elements)."""

import numpy as np

from fanbeam.arrays import Ints
from fanbeam.core import Core
from fanbeam.core.formats import ARC_BLOCKS, BOOST_STEP, GAIN_BITS, GUARD_BITS, SAMPLE_BITS, Formats
from fanbeam.core.job import Samples, Setup
from fanbeam.kernels import BinaryKernel
from fanbeam.model.integers import round_in_place, rounded, saturated


def preweight(formats: Formats, samples: Ints | Samples, gains: Ints, preweights: Ints) -> Ints:
    values: Ints = samples * gains[:, None]
    round_in_place(values, SAMPLE_BITS + GAIN_BITS - formats.word)
    values *= preweights
    round_in_place(values, formats.word)
    return values


def convolve(kernel: BinaryKernel, views: Ints, places: Ints | None = None) -> Ints:
    """The exact convolution, cut to `GUARD_BITS` below the input's own scale.

    With `places`, only at those elements of each view.
    """
    count, elements = views.shape
    stride = kernel.stride
    if kernel.order == stride == 1:
        # Past the view's ends the running sum stays as it is, so one word on each side will do.
        sums = np.zeros((count, elements + 1), dtype=np.int64)
        np.cumsum(views, axis=1, out=sums[:, 1:])
        margin = 1
    else:
        margin = kernel.reach + 2 * stride
        sums = np.pad(views, ((0, 0), (margin, margin)))
        for _ in range(kernel.order):
            for phase in range(stride):
                np.cumsum(sums[:, phase::stride], axis=1, out=sums[:, phase::stride])

    def at(lag: int) -> Ints:
        if places is None:
            return sums.take(np.arange(elements) + (margin + lag), axis=1, mode="clip")
        return _pick(sums, np.clip(places + (margin + lag), 0, sums.shape[1] - 1))

    total = np.zeros_like(views if places is None else places)
    for reach, coefficient in kernel.windows:
        if kernel.order == 1:
            total += coefficient * (at(reach) - at(-reach - stride))
        else:
            total += coefficient * (at(reach) - 2 * at(-1) + at(-reach - 2))
    excess = kernel.shift - GUARD_BITS
    return total >> excess if excess >= 0 else total << -excess


def _pick(rows: Ints | Samples, places: Ints) -> Ints:
    return np.asarray(rows.take(places + rows.shape[1] * np.arange(len(rows))[:, None]))


def arc_block_length(elements: int) -> int:
    return -(-elements // ARC_BLOCKS)


def arc_terms(formats: Formats, views: Ints, coefficients: Ints, boost: int = 0) -> Ints:
    """The smooth amount by which each block of a fan's filtered view falls short of the flat's."""
    starts = np.arange(0, views.shape[1], arc_block_length(views.shape[1]))
    sums = np.add.reduceat(views, starts, axis=1) >> formats.block_shift
    blocks = np.arange(len(starts))
    if coefficients.ndim == 1:
        matrix = coefficients[np.abs(blocks[:, None] - blocks)]
    else:
        matrix = coefficients[: len(blocks), : len(blocks)]
    shift = formats.arc_fraction - formats.block_shift - GUARD_BITS - BOOST_STEP * boost
    return np.asarray(sums @ matrix.T >> shift)


def filter_views(
    core: Core, setup: Setup, samples: Ints | Samples, gains: Ints, places: Ints | None = None
) -> tuple[Ints, bool]:
    """The views that the lanes hold, and whether any value saturated.

    With `places`, only those elements of each view.
    """
    formats = core.formats
    if setup.prefiltered and places is not None:
        chosen = _pick(samples, places)
        return preweight(formats, chosen, gains, setup.preweights[places]), False
    views = preweight(formats, samples, gains, setup.preweights)
    if setup.prefiltered:
        return views, False
    fine = convolve(core.binary_kernel, views, places)
    if (arc := setup.arc) is not None:
        elements = np.arange(setup.elements) if places is None else places
        terms = arc_terms(formats, views, arc.coefficients, arc.boost)
        fine -= _pick(terms, elements // arc_block_length(setup.elements))
        fine -= rounded(fine, GUARD_BITS) * arc.taper[elements] >> (formats.factor - GUARD_BITS)
    return saturated(rounded(fine, GUARD_BITS), formats.value)
