"""The twin of `convolve_pairs` in `fanbeam.planning.paired_fft`."""

from typing import Any

import numpy as np
from numba import complex64, float32, int64
from numpy.typing import NDArray

from fanbeam.common.arrays import Ints, Singles
from fanbeam.common.butterflies import of_four, of_three, turned
from fanbeam.compiled.compiler import compiled, inlined, reading
from fanbeam.compiled.waves import PARTS, put_wave, wave_at

_LINE_BYTES = 64


@inlined
def _forward(samples: Singles, turns: Any, radix: int, blocks: int) -> None:
    span = len(samples) // blocks // radix
    for block in range(blocks):
        for step in range(span):
            at, turn = block * radix * span + step, np.uint64(blocks * step)
            a, b = wave_at(samples, at), wave_at(samples, at + span)
            c, once, twice = wave_at(samples, at + 2 * span), turns[turn], turns[turn + turn]
            if radix == 3:
                a, b, c = of_three(a, b, c)
            else:
                a, b, c, d = of_four(a, b, c, wave_at(samples, at + 3 * span))
                thrice = turns[turn + turn + turn]
                put_wave(samples, at + 3 * span, turned(d, thrice.real, thrice.imag))
            put_wave(samples, at, a)
            put_wave(samples, at + span, turned(b, once.real, once.imag))
            put_wave(samples, at + 2 * span, turned(c, twice.real, twice.imag))


@inlined
def _backward(samples: Singles, turns: Any, radix: int, blocks: int) -> None:
    span = len(samples) // blocks // radix
    for block in range(blocks):
        for step in range(span):
            at, turn = block * radix * span + step, np.uint64(blocks * step)
            a, once, twice = wave_at(samples, at), turns[turn], turns[turn + turn]
            b = turned(wave_at(samples, at + span), once.real, -once.imag)
            c = turned(wave_at(samples, at + 2 * span), twice.real, -twice.imag)
            if radix == 3:
                a, c, b = of_three(a, b, c)
            else:
                thrice = turns[turn + turn + turn]
                d = turned(wave_at(samples, at + 3 * span), thrice.real, -thrice.imag)
                a, d, c, b = of_four(a, b, c, d)
                put_wave(samples, at + 3 * span, d)
            put_wave(samples, at, a)
            put_wave(samples, at + span, b)
            put_wave(samples, at + 2 * span, c)


@inlined
def _part_for(view: int) -> int:
    """Even views are the real parts, which come first."""
    return view % PARTS // 2 + view % 2 * (PARTS // 2)


@compiled(
    float32[:, ::1](reading(float32, 2), reading(int64), reading(complex64), reading(float32))
)
def convolve_pairs(
    views: Singles, radices: Ints, turns: NDArray[np.complex64], gains: Singles
) -> Singles:
    out, room = np.empty_like(views), np.empty((len(gains) + 1) * PARTS, np.float32)
    skipped = -np.int64(room.ctypes.data) % _LINE_BYTES // room.itemsize
    samples = room[skipped : skipped + len(gains) * PARTS].reshape(len(gains), PARTS)
    for first in range(0, len(views), PARTS):
        own = range(first, min(first + PARTS, len(views)))
        samples[:] = 0
        for view in own:
            part = np.uint64(_part_for(view))
            for element, value in enumerate(views[view]):
                samples[element, part] = value
        blocks = 1
        for radix in radices:
            _forward(samples, turns, radix, blocks)
            blocks *= radix
        for place, gain in enumerate(gains):
            put_wave(samples, place, wave_at(samples, place) * gain)
        for radix in radices[::-1]:
            blocks //= radix
            _backward(samples, turns, radix, blocks)
        for view in own:
            part, row = np.uint64(_part_for(view)), out[view]
            for element in range(len(row)):
                row[element] = samples[element, part]
    return out
