"""Packs command words without loss, in the form that the board's unpacker undoes.

The words are taken a run at a time, and a run is usually one view's packet. Its head goes as it is.
The rest goes in blocks, unless it would not shrink.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fanbeam.common.arrays import Ints
from fanbeam.compiled.choice import compiled_module
from fanbeam.core.job import Words
from fanbeam.core.packing import BLOCK_WORDS, header_shift

_RUN_WORDS = 1024
"""Of words that are not known to be views."""
_BIT_LENGTHS = np.frexp(np.arange(1 << 16))[1].astype(np.int8)


class Runs(NamedTuple):
    ends: Ints
    """Where each run ends. None is empty, or longer than a packet."""
    head: int
    """The words at the start of each that do not pack, at least one."""

    @classmethod
    def of_any(cls, words: int) -> "Runs":
        return cls(np.append(np.arange(_RUN_WORDS, words, _RUN_WORDS), words), 1)


def pack(words: Words, runs: Runs) -> tuple[Words, Ints]:
    """The packed words, and where each run ends in them."""
    if loops := compiled_module("link"):
        # A run that does not shrink is first tried in blocks, which may take a sixteenth more.
        packed = np.empty(len(words) * 9 // 8 + len(runs.ends) + 3 * BLOCK_WORDS, np.uint16)
        ends = np.empty_like(runs.ends)
        loops.pack_runs(np.ascontiguousarray(words, np.uint16), runs.ends, runs.head, packed, ends)
        return packed[: ends[-1]], ends
    return _packed(words, runs)


def _packed(words: Words, runs: Runs) -> tuple[Words, Ints]:
    lengths = np.diff(runs.ends, prepend=0)
    heads = np.minimum(lengths, runs.head)
    counts = -(-(lengths - heads) // BLOCK_WORDS)
    run = np.repeat(np.arange(len(lengths)), counts)
    number = np.arange(len(run)) - (np.cumsum(counts) - counts)[run]
    firsts = (runs.ends - lengths + heads)[run] + BLOCK_WORDS * number
    # A final block is filled up with its last word, which needs no further plane.
    places = np.minimum(firsts + np.arange(-1, BLOCK_WORDS)[:, None], runs.ends[run] - 1)
    headers, planes, is_sent = _blocks(words.take(places))
    left = runs.ends[run] - firsts
    is_final = left <= BLOCK_WORDS
    headers |= is_final * (1 << header_shift("final") | left - 1 << header_shift("count"))

    sizes = np.bincount(run, 1 + is_sent.sum(axis=0), len(lengths)).astype(np.int64)
    shrinks = sizes < lengths - heads
    literals, sizes = np.where(shrinks, heads, lengths), sizes * shrinks
    ends = np.cumsum(1 + literals + sizes)
    packed = np.empty(ends[-1], np.uint16)
    part = np.repeat(np.tile([0, 1, 2], len(ends)), np.ravel([lengths > 0, literals, sizes], "F"))
    is_literal = np.repeat(
        np.tile([True, False], len(ends)), np.ravel([literals, lengths - literals], "F")
    )
    packed[part == 0] = literals - 1 << 1
    packed[part == 1] = words[is_literal]
    is_kept = np.vstack([np.ones(len(run), bool), is_sent]) & shrinks[run]
    packed[part == 2] = np.vstack([headers.astype(np.uint16), planes]).T[is_kept.T]
    return packed, ends


def _blocks(words: Words) -> tuple[Ints, Words, NDArray[np.bool_]]:
    """For [the word before and a block's own, block]: headers, all planes, and those to send."""
    plain, differences = words[1:], np.diff(words, axis=0)
    ranges = np.array([_plane_range(plain), _plane_range(differences)])
    widths = ranges[:, 1] - ranges[:, 0]
    are_differences = widths[1] < widths[0]
    lowest, highest = np.where(are_differences, ranges[1], ranges[0])
    headers = 1 | lowest << header_shift("lowest") | highest << header_shift("highest")
    headers |= are_differences * (1 << header_shift("differences"))
    plane = np.arange(BLOCK_WORDS)[:, None]
    planes = transposed_bits(np.where(are_differences, differences, plain))
    return headers, planes, (lowest <= plane) & (plane <= highest)


def _plane_range(values: Words) -> tuple[Ints, Ints]:
    """The lowest plane that is not zero, and the one that holds the sign. Zeros have none."""
    present = np.bitwise_or.reduce(values, axis=0)
    # A bit is set here wherever a number's bit differs from the one below it.
    changes = np.bitwise_or.reduce(values ^ values << 1, axis=0)
    lowest = np.where(present, _BIT_LENGTHS[present & -present] - 1, 1)
    return lowest.astype(np.int64), np.maximum(_BIT_LENGTHS[changes] - 1, 0).astype(np.int64)


def transposed_bits(rows: NDArray[Any]) -> NDArray[Any]:
    """For as many rows as each number has bits: bit c of row r becomes bit r of row c."""
    rows, size = rows.copy(), len(rows)
    half = size // 2
    while half:
        mask = sum(1 << bit for bit in range(size) if not bit & half)
        upper, lower = rows.reshape(size // half // 2, 2, half, *rows.shape[1:]).swapaxes(0, 1)
        swapped = (upper >> half ^ lower) & mask
        lower ^= swapped
        upper ^= swapped << half
        half //= 2
    return rows
