"""Convolves views with a symmetric kernel through an FFT."""

from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from fanbeam.common.arrays import Floats


class Convolution(Protocol):
    """Made from the taps at lags 0 and up, which are as many as a view has elements."""

    kind: type[np.floating]
    """Of the numbers that it takes and gives."""
    width: int
    """Views that are filled up with zeros to this length need not be copied."""

    def __call__(self, rows: NDArray[Any]) -> NDArray[Any]:
        """Rows that begin with the convolved views."""


def spectrum_of(taps: Floats, length: int) -> Floats:
    """Its first half. It is real, so it scales both parts of a wave alike."""
    return np.asarray(2 * fft.rfft(taps, length).real - taps[0])


class RealFft:
    """SciPy's."""

    def __init__(self, taps: Floats, kind: type[np.floating] = np.float64) -> None:
        self.kind, self.width = kind, fft.next_fast_len(2 * len(taps), real=True)
        self._factors = spectrum_of(taps, self.width).astype(kind).repeat(2)

    def __call__(self, rows: NDArray[Any]) -> NDArray[Any]:
        waves = fft.rfft(rows, self.width)
        np.multiply(parts := waves.view(self.kind), self._factors, out=parts)
        return np.asarray(fft.irfft(waves, self.width, overwrite_x=True))
