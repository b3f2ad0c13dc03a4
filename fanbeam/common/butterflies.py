"""The arithmetic of an FFT, written once so that NumPy and the compiled loops round alike.

A wave is an array of complex numbers, or a compiled vector of them. No product has more than one
real factor, so a processor's fused multiply-add cannot change it.
"""

from typing import Any

import numpy as np

Wave = Any
_HALF, _SINE_OF_A_THIRD = np.float32(0.5), np.float32(np.sqrt(0.75))


def quarter_turned(wave: Wave) -> Wave:
    return wave * 1j


def turned(wave: Wave, cosine: Any, sine: Any) -> Wave:
    return wave * cosine + quarter_turned(wave) * sine


def of_three(a: Wave, b: Wave, c: Wave) -> tuple[Wave, Wave, Wave]:
    """Their discrete Fourier transform."""
    both, across = b + c, quarter_turned(b - c) * _SINE_OF_A_THIRD
    along = a - both * _HALF
    return a + both, along - across, along + across


def of_four(a: Wave, b: Wave, c: Wave, d: Wave) -> tuple[Wave, Wave, Wave, Wave]:
    """Their discrete Fourier transform."""
    even, odd, along, across = a + c, b + d, a - c, quarter_turned(b - d)
    return even + odd, along - across, even - odd, along + across
