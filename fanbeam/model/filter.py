"""From samples to filtered views. Arrays are (views, elements)."""

import numpy as np

from fanbeam.arrays import Ints
from fanbeam.core import Core
from fanbeam.core.formats import ARC_BLOCKS, GAIN_BITS, GUARD_BITS, SAMPLE_BITS, Formats
from fanbeam.core.job import ArcTables, Setup
from fanbeam.kernels import BinaryKernel
from fanbeam.model.integers import rounded, saturated


def preweight(formats: Formats, samples: Ints, gains: Ints, preweights: Ints) -> Ints:
    gained = rounded(samples * gains[:, None], SAMPLE_BITS + GAIN_BITS - formats.word)
    return rounded(gained * preweights, formats.word)


def convolve(kernel: BinaryKernel, views: Ints) -> Ints:
    """The exact convolution, cut to `GUARD_BITS` below the input's own scale."""
    elements = views.shape[1]
    stride = kernel.stride
    margin = kernel.reach + 2 * stride
    sums = np.pad(views, ((0, 0), (margin, margin)))
    for _ in range(kernel.order):
        for phase in range(stride):
            np.cumsum(sums[:, phase::stride], axis=1, out=sums[:, phase::stride])

    def at(lag: int) -> Ints:
        return sums[:, margin + lag : margin + lag + elements]

    total = np.zeros_like(views)
    for reach, coefficient in kernel.windows:
        if kernel.order == 1:
            total += coefficient * (at(reach) - at(-reach - stride))
        else:
            total += coefficient * (at(reach) - 2 * at(-1) + at(-reach - 2))
    excess = kernel.shift - GUARD_BITS
    return total >> excess if excess >= 0 else total << -excess


def arc_block_length(elements: int) -> int:
    return -(-elements // ARC_BLOCKS)


def arc_term(formats: Formats, views: Ints, coefficients: Ints) -> Ints:
    """The smooth amount by which the arc's convolution falls short of the flat one."""
    block = np.arange(views.shape[1]) // arc_block_length(views.shape[1])
    starts = np.flatnonzero(np.diff(block, prepend=-1))
    sums = np.add.reduceat(views, starts, axis=1) >> formats.block_shift
    blocks = np.arange(len(starts))
    terms = sums @ coefficients[np.abs(blocks[:, None] - blocks)]
    return np.asarray(terms[:, block] >> (formats.arc_fraction - formats.block_shift - GUARD_BITS))


def correct_for_arc(formats: Formats, convolved: Ints, views: Ints, arc: ArcTables) -> Ints:
    fine = convolved - arc_term(formats, views, arc.coefficients)
    return fine - (rounded(fine, GUARD_BITS) * arc.taper >> (formats.factor - GUARD_BITS))


def filter_views(core: Core, setup: Setup, samples: Ints, gains: Ints) -> tuple[Ints, bool]:
    """The views that the lanes hold, and whether any value saturated."""
    views = preweight(core.formats, samples, gains, setup.preweights)
    if setup.prefiltered:
        return views, False
    fine = convolve(core.binary_kernel, views)
    if setup.arc is not None:
        fine = correct_for_arc(core.formats, fine, views, setup.arc)
    return saturated(rounded(fine, GUARD_BITS), core.formats.value)
