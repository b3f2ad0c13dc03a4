"""The `Convolution` of `--fast`, which has a compiled twin."""

from collections.abc import Callable
from math import prod
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fanbeam.common import butterflies
from fanbeam.common.arrays import Floats, Ints, Singles
from fanbeam.compiled.choice import compiled_module
from fanbeam.reference.convolution import spectrum_of

_BUTTERFLIES: dict[int, Callable[..., tuple[butterflies.Wave, ...]]] = {
    3: butterflies.of_three,
    4: butterflies.of_four,
}


class PairedFft:
    """Takes each two views as one complex view, and never sorts the spectrum.

    Compiled, it works on sixteen views at once, and is faster than SciPy's. That one stays because
    its last bits are those of the released pixels.
    """

    kind: type[np.floating] = np.float32

    def __init__(self, taps: Floats) -> None:
        self.width, self._radices = len(taps), _radices_for(2 * len(taps) - 1)
        length = int(self._radices.prod())
        self._turns = np.exp(-2j * np.pi * np.arange(length) / length).astype(np.complex64)
        # The stages leave each frequency at the place whose digits are its own, reversed.
        frequencies = np.arange(length).reshape(self._radices[::-1]).T.ravel()
        gains = spectrum_of(taps, length)[np.minimum(frequencies, length - frequencies)]
        self._gains = (gains / length).astype(np.float32)

    def __call__(self, rows: NDArray[Any]) -> NDArray[Any]:
        loops = compiled_module("paired_fft")
        convolve = loops.convolve_pairs if loops else convolve_pairs
        return np.asarray(convolve(rows, self._radices, self._turns, self._gains))


def _radices_for(least: int) -> Ints:
    """The threes and fours with the smallest product that is no less."""
    counts = range(least.bit_length() + 1)
    choices = ([3] * threes + [4] * fours for threes in counts for fours in counts[1:])
    return np.array(min((each for each in choices if prod(each) >= least), key=prod))


def convolve_pairs(
    views: Singles, radices: Ints, turns: NDArray[np.complex64], gains: Singles
) -> Singles:
    """`turns` goes once round the circle, and `gains` is in the order that the `radices` leave."""
    count, elements = views.shape
    samples = np.zeros((len(gains), count + count % 2), np.float32)
    samples[:elements, :count] = views.T
    waves, stages = samples.view(np.complex64), []
    for radix, blocks in zip(radices, radices.cumprod() // radices, strict=True):
        legs = waves.reshape(blocks, radix, -1, waves.shape[1]).swapaxes(0, 1)
        own = turns[blocks * np.outer(range(radix), range(legs.shape[2])), None]
        stages.append((_BUTTERFLIES[radix], legs, own[1:].real, own[1:].imag))

    for butterfly, legs, cosines, sines in stages:
        legs[0], *others = butterfly(*legs)
        legs[1:] = list(map(butterflies.turned, others, cosines, sines))
    samples *= gains[:, None]
    for butterfly, legs, cosines, sines in reversed(stages):
        legs[0], *others = butterfly(legs[0], *map(butterflies.turned, legs[1:], cosines, -sines))
        legs[:0:-1] = others
    return np.ascontiguousarray(samples[:elements, :count].T)
