"""The twins of the loops that feed an Ethernet board: cutting, rounding, packing and unpacking.

The compiler vectorises no loop as short as a block. So whatever can be is done along a whole view,
and a block is otherwise handled as four quads: numbers of 64 bits that hold four words each.
"""

import numpy as np
from numba import boolean, int16, int64, types, uint8, uint16, uint32
from numba.cpython.unsafe.numbers import leading_zeros, trailing_zeros
from numpy.typing import NDArray

from fanbeam.common.arrays import Ints
from fanbeam.compiled.compiler import compiled, inlined, narrow, reading
from fanbeam.core.job import Samples, Words
from fanbeam.core.packing import BLOCK_WORDS, LEADING_BITS, MOST_DROPPED_BITS, header_shift
from fanbeam.core.udp_protocol import UNIT_PIXELS

_COUNT, _LOWEST, _HIGHEST, _DIFFERENCES, _FINAL = map(
    header_shift, ("count", "lowest", "highest", "differences", "final")
)
_QUADS = BLOCK_WORDS // 4
_EACH_WORD = 0x0001000100010001
"""Times a word, this makes a quad of four such."""


@inlined
def _bit_length(value: int) -> int:
    return 64 - int(leading_zeros(np.int64(value)))


@inlined
def _in_any_word(quad: int) -> int:
    quad |= quad >> 32
    return (quad | quad >> 16) & 0xFFFF


@inlined
def round_blocks(values: Samples, magnitudes: Samples, masks: Samples, limits: Samples) -> None:
    """`values` is a whole number of blocks, and the other arrays are scratch memory."""
    for word in range(len(values)):
        magnitudes[word] = values[word] ^ values[word] >> 15
    quads, mask_quads = magnitudes.view(np.int64), masks.view(np.int64)
    limit_quads = limits.view(np.int64)
    for first in range(0, len(values) // 4, _QUADS):
        present = quads[first] | quads[first + 1] | quads[first + 2] | quads[first + 3]
        bits = 1 + _bit_length(_in_any_word(present))
        shift = min(max(bits - LEADING_BITS, 0), MOST_DROPPED_BITS)
        for quad in range(first, first + _QUADS):
            mask_quads[quad] = ((1 << shift) - 1) * _EACH_WORD
            limit_quads[quad] = ((1 << bits - 1) - 1) * _EACH_WORD
    for word in range(len(values)):
        value, dropped = narrow(values[word]), narrow(masks[word])
        is_odd = narrow(value & dropped + 1) != 0
        nudged = narrow(value + (narrow(dropped + is_odd) >> 1))
        values[word] = narrow(min(nudged, narrow(limits[word])) & ~dropped)


@compiled(
    types.void(
        reading(uint16, 2), reading(int16, 2), reading(int64), reading(int64), reading(int64),
        boolean, uint16[::1],
    )
)  # fmt: skip
def cut_windows(
    heads: Words,
    samples: Samples,
    firsts: Ints,
    lengths: Ints,
    ends: Ints,
    rounds: bool,
    out: Words,
) -> None:
    """Each view's head and then its window, which ends at `ends`."""
    scratch = np.empty((4, -(-samples.shape[1] // BLOCK_WORDS) * BLOCK_WORDS), np.int16)
    values, magnitudes, masks, limits = scratch[0], scratch[1], scratch[2], scratch[3]
    for view in range(len(heads)):
        length, start = lengths[view], ends[view] - lengths[view]
        source, target = samples[view, firsts[view] :], out[start - heads.shape[1] :]
        for word in range(heads.shape[1]):
            target[word] = heads[view, word]
        for word in range(length):
            values[word] = source[word]
        if rounds:
            whole = -(-length // BLOCK_WORDS) * BLOCK_WORDS
            values[length:whole] = 0
            round_blocks(values[:whole], magnitudes, masks, limits)
        target = out[start:]
        for word in range(length):
            target[word] = values[word]


@inlined
def _plane_range(quads: Ints, first: int) -> tuple[int, int]:
    present = changes = 0
    for quad in range(first, first + _QUADS):
        present |= quads[quad]
        changes |= quads[quad] ^ quads[quad] << 1
    if present == 0:
        return 1, 0
    lowest = int(trailing_zeros(np.int64(_in_any_word(present))))
    return lowest, _bit_length(_in_any_word(changes) | 1) - 1


@inlined
def _swapped(bits: int, distance: int, mask: int) -> int:
    """The bits under the mask change places with those that lie `distance` above them."""
    moved = (bits ^ bits >> distance) & mask
    return bits ^ moved ^ moved << distance


@inlined
def _exchanged(upper: int, lower: int, distance: int, mask: int) -> tuple[int, int]:
    moved = (upper >> distance ^ lower) & mask * _EACH_WORD
    return upper ^ moved << distance, lower ^ moved


@inlined
def _make_planes(quads: Ints, first: int, planes: Ints) -> None:
    """Mirrors a block's square of bits in its diagonal, by halves, quarters and so on."""
    a, c = _exchanged(quads[first], quads[first + 2], 8, 0x00FF)
    b, d = _exchanged(quads[first + 1], quads[first + 3], 8, 0x00FF)
    planes[0], planes[1] = _exchanged(a, b, 4, 0x0F0F)
    planes[2], planes[3] = _exchanged(c, d, 4, 0x0F0F)
    for quad in range(_QUADS):
        planes[quad] = _swapped(_swapped(planes[quad], 30, 0xCCCCCCCC), 15, 0x0000AAAA0000AAAA)


@compiled(types.void(reading(uint16), reading(int64), int64, uint16[::1], int64[::1]))
def pack_runs(words: Words, ends: Ints, head: int, out: Words, packed_ends: Ints) -> None:
    """`out` has room for every word and its header, and some to spare."""
    longest = max(ends[0], np.diff(ends).max() if len(ends) > 1 else 0)
    # [the words or their differences, word]
    scratch = np.empty((2, longest // BLOCK_WORDS * BLOCK_WORDS + BLOCK_WORDS), np.uint16)
    values, steps, planes = scratch[0], scratch[1], np.empty(BLOCK_WORDS, np.uint16)
    value_quads, step_quads = values.view(np.int64), steps.view(np.int64)
    plane_quads, start, place = planes.view(np.int64), 0, 0
    for run in range(len(ends)):
        end, begin = ends[run], place
        literals = min(end - start, head)
        place += 1 + literals
        rest, count = words[start + literals - 1 :], end - start - literals
        for word in range(count):
            values[word], steps[word] = rest[word + 1], rest[word + 1] - rest[word]
        for word in range(count, count + -count % BLOCK_WORDS):
            values[word], steps[word] = rest[count], 0
        for first in range(0, count, BLOCK_WORDS):
            lowest, highest = _plane_range(value_quads, first // 4)
            low_step, high_step = _plane_range(step_quads, first // 4)
            are_differences = high_step - low_step < highest - lowest
            if are_differences:
                lowest, highest = low_step, high_step
                _make_planes(step_quads, first // 4, plane_quads)
            else:
                _make_planes(value_quads, first // 4, plane_quads)
            header = 1 | lowest << _LOWEST | highest << _HIGHEST | are_differences << _DIFFERENCES
            if count - first <= BLOCK_WORDS:
                header |= 1 << _FINAL | count - first - 1 << _COUNT
            # The planes past the highest are written too, and then overwritten.
            out[place] = header
            for plane in range(BLOCK_WORDS):
                out[np.uint64(place + 1 + plane)] = planes[lowest + plane & BLOCK_WORDS - 1]
            place += 2 + highest - lowest
        if place - begin > end - start:
            literals, place = end - start, begin + 1 + end - start
        out[begin] = literals - 1 << 1
        for word in range(literals):
            out[begin + 1 + word] = words[start + word]
        start, packed_ends[run] = end, place


@compiled(types.void(reading(uint8), reading(uint8), uint32[::1]))
def add_up_planes(
    counts: NDArray[np.uint8], sent: NDArray[np.uint8], out: NDArray[np.uint32]
) -> None:
    """The pixels of units with these counts of planes, modulo 2 ** 32."""
    folded, place, pixel = np.empty(UNIT_PIXELS, np.int64), 0, 0
    for unit in range(len(counts)):
        folded[:] = 0
        for first in range(0, counts[unit], 8):
            square = 0
            for plane in range(min(counts[unit] - first, 8)):
                square |= int(sent[place]) << 8 * plane
                place += 1
            square = _swapped(square, 7, 0x00AA00AA00AA00AA)
            square = _swapped(_swapped(square, 14, 0x0000CCCC0000CCCC), 28, 0xF0F0F0F0)
            for member in range(UNIT_PIXELS):
                folded[member] |= (square >> 8 * member & 255) << first
        for member in range(UNIT_PIXELS):
            pixel += folded[member] >> 1 ^ -(folded[member] & 1)
            out[UNIT_PIXELS * unit + member] = pixel
