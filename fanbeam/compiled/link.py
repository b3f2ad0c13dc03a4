"""The twins of the loops that feed an Ethernet board and take its pixels.

A block of words is one vector, and a bit plane is that vector's signs after a shift.
"""

from typing import Any
from zlib import crc32

import numpy as np
from numba import boolean, float64, int16, int32, int64, types, uint8, uint16, uint32
from numba.cpython.unsafe.numbers import leading_zeros, trailing_zeros
from numpy.typing import NDArray

from fanbeam.common.arrays import Floats, Ints
from fanbeam.compiled.compiler import compiled, inlined, reading
from fanbeam.compiled.vectors import VECTOR_BYTES, in_any, load, signs, store
from fanbeam.core.job import Pixels, Samples, Words
from fanbeam.core.packing import BLOCK_WORDS, LEADING_BITS, MOST_DROPPED_BITS, header_shift
from fanbeam.core.udp_protocol import (
    CHECK_BYTES,
    CRC_RESIDUE,
    REPLY_HEADER,
    REPLY_MAGIC,
    SLOT_BYTES,
    UNIT_PIXELS,
)

_COUNT, _LOWEST, _HIGHEST, _DIFFERENCES, _FINAL = map(
    header_shift, ("count", "lowest", "highest", "differences", "final")
)
_LEAST_REPLY, _REPLY_MAGIC = REPLY_HEADER.size + CHECK_BYTES, int.from_bytes(REPLY_MAGIC, "little")
_LAGS = 145, 183, 211, 300
"""A byte adds to a CRC-32 just what copies of it add at these distances after it."""
_CRC_STEPS = np.array(
    [
        [crc32(bytes([byte]) + bytes(after)) ^ crc32(bytes(1 + after)) for byte in range(256)]
        for after in range(8)
    ],
    np.uint32,
)
"""[bytes that follow, byte]: what a byte adds to a CRC."""


@inlined
def _bit_length(value: int) -> int:
    return 64 - int(leading_zeros(np.int64(value)))


@inlined
def _rounded(block: Any) -> Any:
    bits = 1 + _bit_length(in_any(block ^ block >> 15))
    shift = min(max(bits - LEADING_BITS, 0), MOST_DROPPED_BITS)
    dropped = (1 << shift) - 1
    # What would round up past the block's range is first brought down to its last step.
    block = min(block, (1 << bits - 1) - 1 - dropped)
    return block + ((block >> shift & 1) + dropped >> 1) & ~dropped


@inlined
def round_blocks(values: Samples) -> None:
    """`values` is a whole number of blocks."""
    for first in range(0, len(values), BLOCK_WORDS):
        store(values, first, _rounded(load(values, first)))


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
    last = np.empty(BLOCK_WORDS, np.int16)
    for view in range(len(heads)):
        length, start = lengths[view], ends[view] - lengths[view]
        for word in range(heads.shape[1]):
            out[start - heads.shape[1] + word] = heads[view, word]
        source, whole = view * samples.shape[1] + firsts[view], length - length % BLOCK_WORDS
        for first in range(0, whole, BLOCK_WORDS):
            block = load(samples, source + first)
            store(out, start + first, _rounded(block) if rounds else block)
        last[:] = 0
        for word in range(whole, length):
            last[word - whole] = samples[view, firsts[view] + word]
        if rounds:
            round_blocks(last)
        for word in range(whole, length):
            out[start + word] = last[word - whole]


@inlined
def _plane_range(block: Any) -> tuple[int, int]:
    present, changes = in_any(block), in_any(block ^ block << 1)
    return int(trailing_zeros(np.int64(present or 2))), _bit_length(changes | 1) - 1


@inlined
def _pack_block(values: Any, before: Any, header: int, out: Words, place: int) -> int:
    """Returns the place after the block."""
    steps = values - before
    lowest, highest = _plane_range(values)
    low_step, high_step = _plane_range(steps)
    if high_step - low_step < highest - lowest:
        values, lowest, highest, header = steps, low_step, high_step, header | 1 << _DIFFERENCES
    out[np.uint64(place)] = header | lowest << _LOWEST | highest << _HIGHEST
    # The planes past the highest are written too, and then overwritten.
    values = values >> lowest
    for plane in range(BLOCK_WORDS):
        out[np.uint64(place + 1 + plane)] = signs(values << BLOCK_WORDS - 1 - plane)
    return place + 2 + highest - lowest


@compiled(types.void(reading(uint16), reading(int64), int64, uint16[::1], int64[::1]))
def pack_runs(words: Words, ends: Ints, head: int, out: Words, packed_ends: Ints) -> None:
    """`out` has room for every word and its header, and some to spare."""
    final, start, place = np.empty(1 + BLOCK_WORDS, np.uint16), 0, 0
    for run in range(len(ends)):
        end, begin = ends[run], place
        literals = min(end - start, head)
        place, first = place + 1 + literals, start + literals
        while first + BLOCK_WORDS < end:
            place = _pack_block(load(words, first), load(words, first - 1), 1, out, place)
            first += BLOCK_WORDS
        if first < end:
            for word in range(len(final)):
                final[word] = words[np.uint64(min(first - 1 + word, end - 1))]
            header = 1 | 1 << _FINAL | end - first - 1 << _COUNT
            place = _pack_block(load(final, 1), load(final, 0), header, out, place)
        if place - begin > end - start:
            literals, place = end - start, begin + 1 + end - start
        out[begin] = literals - 1 << 1
        for word in range(literals):
            out[np.uint64(begin + 1 + word)] = words[np.uint64(start + word)]
        start, packed_ends[run] = end, place


@compiled(uint32[::1](reading(uint8, 2), reading(int64)))
def crcs_of(rows: NDArray[np.uint8], sizes: Ints) -> NDArray[np.uint32]:
    """zlib's, of so many bytes of each row. A row is a whole number of vectors.

    Most bytes are moved on by the `_LAGS`, a vector at a time, and only the rest are looked up.
    """
    crcs, far = np.empty(len(sizes), np.uint32), _LAGS[-1]
    moved, rest = (
        np.zeros(far + rows.shape[1], np.uint8),
        np.empty(far + 2 * VECTOR_BYTES, np.uint8),
    )
    # A CRC begins with ones, which is to invert its first four bytes.
    moved[:4] = 255
    for row, size in enumerate(sizes):
        movable = max(size - far, 0) // VECTOR_BYTES * VECTOR_BYTES
        for first in range(0, size, VECTOR_BYTES):
            part = load(rows, row * rows.shape[1] + first)
            for lag in _LAGS:
                part = part ^ load(moved, far + first - lag)
            if first >= movable:
                store(rest, first - movable, part)
                part = part & 0
            store(moved, far + first, part)
        crc, count = 0, size - movable
        for first in range(0, count - 7, 8):
            state, crc = crc, 0
            for byte in range(8):
                value = rest[np.uint64(first + byte)] ^ state >> 8 * byte & 255
                crc ^= _CRC_STEPS[7 - byte, np.uint64(value)]
        for byte in range(count - count % 8, count):
            crc = crc >> 8 ^ _CRC_STEPS[0, (rest[byte] ^ crc) & 255]
        crcs[row] = ~(crc ^ 0xFFFFFFFF >> 8 * min(size, 4))
    return crcs


@compiled(int64[:, ::1](uint8[:, ::1], reading(int64), int64, int64))
def find_stretches(rows: NDArray[np.uint8], sizes: Ints, session: int, extent: int) -> Ints:
    """The twin of the function of this name in `fanbeam.host.udp.datagrams`."""
    found, count, following = np.empty((len(sizes), 3), np.int64), 0, (-1, 0, 0, 0)
    crcs, headers = crcs_of(rows, sizes), rows.view(np.uint32)
    for row, size in enumerate(sizes):
        start, owner, position = int(headers[row, 0]), headers[row, 1], int(headers[row, 3])
        is_intact = size >= _LEAST_REPLY and crcs[row] == CRC_RESIDUE
        if is_intact and start & 0xFFFFFF == _REPLY_MAGIC and owner == session:
            step = size - _LEAST_REPLY and (extent or size - _LEAST_REPLY)
            if not step or (row, start, position, step) != following:
                found[count, 0], found[count, 2] = row, step
                count += 1
            found[count - 1, 1], following = row, (row + 1, start, position + step, step)
    return found[:count]


@compiled(int64[::1](reading(float64), reading(int64), int64, float64[::1]))
def count_fillers(durations: Floats, lengths: Ints, filler: int, taken: Floats) -> Ints:
    """The twin of the function of this name in `fanbeam.host.udp.pacing`."""
    depth, now, counts = len(taken), 0, np.empty(len(lengths), np.int64)
    times = np.concatenate((taken, durations))
    for number in range(len(counts)):
        counts[number] = max(np.ceil((times[number] - now) / filler), 0)
        now += counts[number] * filler + lengths[number]
        times[depth + number] += max(times[depth + number - 1], now)
    for number in range(depth):
        taken[number] = times[len(counts) + number] - now
    return counts


@compiled(boolean(reading(uint8), reading(int64), int64, int64, int32[::1]))
def add_up_planes(
    slots: NDArray[np.uint8], sizes: Ints, table: int, bits: int, out: Pixels
) -> bool:
    """The pixels of packed replies, if their tables fit their sizes. A spare slot follows them."""
    pixel = 0
    for slot in range(len(sizes)):
        start, first = slot * SLOT_BYTES, slot * table
        place, end = start + table, start + sizes[slot]
        for unit in range(first, min(first + table, len(out) // UNIT_PIXELS)):
            count = int(slots[np.uint64(start + unit - first)])
            if count > bits or place + count > end:
                return False
            planes, place = load(slots, place), place + count
            for member in range(UNIT_PIXELS):
                folded = signs(planes << UNIT_PIXELS - 1 - member) & (1 << count) - 1
                pixel += folded >> 1 ^ -(folded & 1)
                out[np.uint64(UNIT_PIXELS * unit + member)] = pixel << 64 - bits >> 64 - bits
        if place != end:
            return False
    return True
