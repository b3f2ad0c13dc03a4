"""The twin of `fanbeam.model.filter`, one view at a time."""

from typing import NamedTuple

import numpy as np
from numba import boolean, int16, int32, int64, types

from fanbeam.common.arrays import Ints
from fanbeam.compiled.compiler import compiled, inlined, reading
from fanbeam.compiled.vectors import VECTOR_BYTES
from fanbeam.core import Core
from fanbeam.core.formats import ARC_BLOCKS, GAIN_BITS, GUARD_BITS, SAMPLE_BITS
from fanbeam.core.job import Samples, Setup
from fanbeam.model.filter import arc_block_length, arc_matrix, arc_shift, kernel_reads
from fanbeam.model.lookup import Narrow


class _Widths(NamedTuple):
    word: int
    order: int
    stride: int
    margin: int
    """Zeros on each side of a view, as far as the kernel reads."""
    excess: int
    """Low bits of the convolution that are dropped."""
    block_length: int
    block_shift: int
    arc_shift: int


@inlined
def _convolve(
    view: Ints, lags: Ints, weights: Ints, widths: _Widths, sums: Ints, fine: Ints
) -> None:
    sums[:] = 0
    for element in range(len(view)):
        sums[widths.margin + element] = view[element]
    for _ in range(widths.order):
        for phase in range(widths.stride):
            total = 0
            for place in range(widths.margin + phase, len(sums), widths.stride):
                total += sums[place]
                sums[place] = total
    fine[:] = 0
    for tap in range(len(lags)):
        read, weight = sums[widths.margin + lags[tap] :], weights[tap]
        for element in range(len(fine)):
            fine[element] += weight * read[element]
    for element in range(len(fine)):
        fine[element] = fine[element] >> max(widths.excess, 0) << max(-widths.excess, 0)


@inlined
def _take_off_smooth_term(
    view: Ints, matrix: Ints, taper: Ints, widths: _Widths, fine: Ints
) -> None:
    length, sums = widths.block_length, np.zeros(ARC_BLOCKS, np.int64)
    for block in range(len(matrix)):
        for value in view[block * length : (block + 1) * length]:
            sums[block] += value
    for block in range(len(matrix)):
        term = 0
        for other in range(len(matrix)):
            term += matrix[block, other] * (sums[other] >> widths.block_shift)
        for element in range(block * length, min((block + 1) * length, len(fine))):
            fine[element] -= term >> widths.arc_shift
    for element in range(len(fine)):
        whole = fine[element] + (1 << GUARD_BITS >> 1) >> GUARD_BITS
        fine[element] -= whole * taper[element] >> widths.word - 1 - GUARD_BITS


@compiled(
    boolean(
        reading(int16, 2), *[reading(int64)] * 5, reading(int64, 2),
        types.NamedUniTuple(int64, len(_Widths._fields), _Widths), int32[:, :, ::1],
    )
)  # fmt: skip
def _filter(
    samples: Samples,
    gains: Ints,
    preweights: Ints,
    lags: Ints,
    weights: Ints,
    taper: Ints,
    matrix: Ints,
    widths: _Widths,
    lanes: Narrow,
) -> bool:
    """Views that are already filtered come with no `lags`, and a flat fan's with no `matrix`."""
    elements, word, is_clipped = len(preweights), widths.word, False
    view, fine = np.empty(elements, np.int64), np.empty(elements, np.int64)
    sums = np.empty(elements + 2 * widths.margin, np.int64)
    gain_shift, largest = SAMPLE_BITS + GAIN_BITS - word, (1 << word - 2) - 1
    for number in range(len(samples)):
        row, gain, lane = samples[number], gains[number], lanes[number]
        for element in range(elements):
            scaled = row[element] * gain + (1 << gain_shift >> 1) >> gain_shift
            view[element] = scaled * preweights[element] + (1 << word >> 1) >> word
        if len(lags):
            _convolve(view, lags, weights, widths, sums, fine)
            if len(matrix):
                _take_off_smooth_term(view, matrix, taper, widths, fine)
            for element in range(elements):
                value = fine[element] + (1 << GUARD_BITS >> 1) >> GUARD_BITS
                view[element] = min(max(value, -largest - 1), largest)
                is_clipped |= view[element] != value
        for element in range(elements):
            lane[element, 0], lane[element, 1] = view[element], -view[element]
        for element in range(elements - 1):
            lane[element, 1] += view[element + 1]
    return is_clipped


def _widened(core: Core, samples: Samples) -> Narrow:
    """A cone's lanes hold only words, two in each place, with room for a vector to read on."""
    count, words = samples.shape
    if words > core.lane_words:
        raise ValueError(f"patches of {words} words do not fit this core's lanes")
    lanes = np.zeros((count, words // 2 + VECTOR_BYTES // 2, 2), np.int32)
    held = lanes.reshape(count, -1)[:, :words]
    shift = core.formats.value - SAMPLE_BITS
    (np.left_shift if shift > 0 else np.right_shift)(samples, abs(shift), out=held, dtype=np.int32)
    return lanes


def filter_into_lanes(
    core: Core, setup: Setup, samples: Samples, gains: Ints
) -> tuple[Narrow, bool]:
    """[view, address, word or rise to the next] of whole lanes, and whether any value saturated."""
    if core.cone:
        return _widened(core, samples), False
    formats, kernel, arc = core.formats, core.binary_kernel, setup.arc
    if samples.shape != (len(gains), setup.elements) or setup.elements > 1 << formats.element:
        raise ValueError(f"samples of shape {samples.shape} do not suit this set-up and core")
    nothing, length = np.zeros(0, np.int64), arc_block_length(setup.elements)
    lags, weights = (nothing, nothing) if setup.prefiltered else kernel_reads(kernel)
    widths = _Widths(
        formats.word, kernel.order, kernel.stride, int(np.abs(lags).max(initial=0)),
        kernel.shift - GUARD_BITS, length, formats.block_shift,
        arc_shift(formats, arc.boost if arc else 0),
    )  # fmt: skip
    matrix = arc_matrix(arc.coefficients, -(-setup.elements // length)) if arc else nothing[:, None]
    tables = gains, setup.preweights, lags, weights, arc.taper if arc else nothing, matrix
    gains, preweights, lags, weights, taper, matrix = (
        np.ascontiguousarray(table, np.int64) for table in tables
    )
    samples = np.ascontiguousarray(samples, np.int16)
    lanes = np.zeros((len(samples), 1 << formats.element, 2), np.int32)
    is_clipped = _filter(samples, gains, preweights, lags, weights, taper, matrix, widths, lanes)
    if not core.upsampling:
        lanes[:, -1, 1] += lanes[:, 0, 0]  # The last word adjoins the first.
    return lanes, is_clipped
