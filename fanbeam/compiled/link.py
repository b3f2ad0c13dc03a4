"""The twins of the loops that feed an Ethernet board: cutting, rounding, packing and unpacking."""

import numpy as np
from numba import boolean, int16, int64, types, uint8, uint16, uint32
from numba.cpython.unsafe.numbers import leading_zeros, trailing_zeros
from numpy.typing import NDArray

from fanbeam.common.arrays import Ints
from fanbeam.compiled.compiler import compiled, inlined, reading
from fanbeam.core.job import Samples, Words
from fanbeam.core.packing import BLOCK_WORDS, LEADING_BITS, MOST_DROPPED_BITS, header_shift
from fanbeam.core.udp_protocol import UNIT_PIXELS

_COUNT, _LOWEST, _HIGHEST, _DIFFERENCES, _FINAL = map(
    header_shift, ("count", "lowest", "highest", "differences", "final")
)
_WORD = 0xFFFF


@inlined
def _bit_length(value: int) -> int:
    return 64 - int(leading_zeros(np.int64(value)))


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
    """Each view's head and then its window, which ends at `ends`. `out` has a block to spare."""
    block = np.empty(BLOCK_WORDS, np.int32)
    for view in range(len(heads)):
        length, start = lengths[view], ends[view] - lengths[view]
        for word in range(heads.shape[1]):
            out[start - heads.shape[1] + word] = heads[view, word]
        for done in range(0, length, BLOCK_WORDS):
            source, target = np.uint64(firsts[view] + done), np.uint64(start + done)
            if length - done >= BLOCK_WORDS:
                for word in range(BLOCK_WORDS):
                    block[word] = samples[view, source + np.uint64(word)]
            else:
                for word in range(BLOCK_WORDS):
                    block[word] = (
                        samples[view, source + np.uint64(word)] if done + word < length else 0
                    )
            magnitudes = 0
            for word in range(BLOCK_WORDS):
                magnitudes |= block[word] ^ block[word] >> 15
            bits = 1 + _bit_length(magnitudes)
            shift = min(max(bits - LEADING_BITS, 0), MOST_DROPPED_BITS) * rounds
            half, odd = max((1 << shift >> 1) - 1, 0), min(shift, 1)
            largest = (1 << bits - 1 - shift) - 1
            for word in range(BLOCK_WORDS):
                nudged = block[word] + half + (block[word] >> shift & odd)
                out[target + np.uint64(word)] = min(nudged >> shift, largest) << shift


@inlined
def _plane_range(present: int, changes: int) -> tuple[int, int]:
    if present == 0:
        return 1, 0
    return int(trailing_zeros(np.int64(present))), _bit_length(changes & _WORD) - 1


@inlined
def _transposed(square: int) -> int:
    """Eight bytes as a square of bits, mirrored in its diagonal."""
    for distance, mask in ((7, 0x00AA00AA00AA00AA), (14, 0x0000CCCC0000CCCC), (28, 0xF0F0F0F0)):
        swapped = (square ^ square >> distance) & mask
        square ^= swapped ^ swapped << distance
    return square


@compiled(types.void(reading(uint16), reading(int64), int64, uint16[::1], int64[::1]))
def pack_runs(words: Words, ends: Ints, head: int, out: Words, packed_ends: Ints) -> None:
    """`out` has room for every word and its header, and some to spare."""
    values = np.empty(BLOCK_WORDS + 1, np.uint16)
    # [low or high byte, word], and the same bytes as four squares of bits.
    halves = np.empty((2, BLOCK_WORDS), np.uint8)
    squares, start, place = halves.reshape(-1).view(np.int64), 0, 0
    planes = np.empty(2 * BLOCK_WORDS, np.uint16)
    for run in range(len(ends)):
        end, begin = ends[run], place
        literals = min(end - start, head)
        place += 1 + literals
        for first in range(start + literals, end, BLOCK_WORDS):
            if end - first >= BLOCK_WORDS:
                for word in range(BLOCK_WORDS + 1):
                    values[word] = words[np.uint64(first - 1 + word)]
            else:
                for word in range(BLOCK_WORDS + 1):
                    values[word] = words[min(first - 1 + word, end - 1)]
            present = changes = steps = step_changes = np.uint16(0)
            for word in range(BLOCK_WORDS):
                value, step = values[word + 1], np.uint16(values[word + 1] - values[word])
                present, steps = np.uint16(present | value), np.uint16(steps | step)
                changes = np.uint16(changes | value ^ value << 1)
                step_changes = np.uint16(step_changes | step ^ step << 1)
            lowest, highest = _plane_range(int(present), int(changes))
            low_step, high_step = _plane_range(int(steps), int(step_changes))
            are_differences = high_step - low_step < highest - lowest
            if are_differences:
                lowest, highest = low_step, high_step
            for word in range(BLOCK_WORDS):
                value = np.uint16(values[word + 1] - values[word] * are_differences)
                halves[0, word], halves[1, word] = value, value >> 8
            for square in range(len(squares)):
                squares[square] = _transposed(squares[square])
            for half in range(2):
                for bit in range(8):
                    planes[8 * half + bit] = halves[half, bit] | halves[half, 8 + bit] << 8
            header = 1 | lowest << _LOWEST | highest << _HIGHEST | are_differences << _DIFFERENCES
            if end - first <= BLOCK_WORDS:
                header |= 1 << _FINAL | end - first - 1 << _COUNT
            out[place] = header
            for plane in range(BLOCK_WORDS):
                out[np.uint64(place + 1 + plane)] = planes[np.uint64(lowest + plane)]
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
            square = _transposed(square)
            for member in range(UNIT_PIXELS):
                folded[member] |= (square >> 8 * member & 255) << first
        for member in range(UNIT_PIXELS):
            pixel += folded[member] >> 1 ^ -(folded[member] & 1)
            out[UNIT_PIXELS * unit + member] = pixel
