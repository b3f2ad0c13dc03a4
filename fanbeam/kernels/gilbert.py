"""The binary kernel of Gilbert and others (1981), equations 6 to 10, and its residual stages."""

from dataclasses import replace

import numpy as np

from fanbeam.common.arrays import Floats
from fanbeam.common.filters import response
from fanbeam.kernels.binary import BinaryKernel, windows_of

_FRACTION_BITS = 27
"""Enough for Shepp-Logan's last tap at 4096 elements. Smaller powers of two are dropped."""


def gilbert_kernel(exact: Floats, *, stages: int, stride: int, corrected: bool) -> BinaryKernel:
    """Every tap but the centre as `stages` signed powers of two of the exact centre tap."""
    unit = abs(float(exact[0])) / 2**_FRACTION_BITS
    wanted = exact / unit
    taps = np.zeros(len(exact))
    for _ in range(stages):
        taps[1:] += _nearest_power(wanted[1:] - taps[1:])

    # The centre keeps the kernel's sum, to the precision of the finest tap.
    bits = int(np.bitwise_or.reduce(np.abs(taps).astype(np.int64))) | 2 ** (_FRACTION_BITS - 16)
    finest = bits & -bits
    taps[0] = finest * np.round((wanted[0] + 2 * (wanted[1:] - taps[1:]).sum()) / finest)

    windows = windows_of(taps.astype(np.int64) // finest, stride=stride)
    kernel = BinaryKernel(windows=windows, gain=unit * finest, stride=stride)
    if not corrected:
        return kernel
    return replace(kernel, gain=kernel.gain * _gain_correction(taps * unit, exact))


def _gain_correction(taps: Floats, exact: Floats) -> float:
    """The factor that restores contrast at the scales from a few elements to a quarter view."""
    frequency = np.geomspace(min(8 * np.pi / len(exact), 0.25), 0.5, 256)
    binary, wanted = response(taps, frequency) / frequency, response(exact, frequency) / frequency
    return float(binary @ wanted / (binary @ binary))


def _nearest_power(values: Floats) -> Floats:
    """The nearest signed whole power of two, or 0."""
    fraction, exponent = np.frexp(np.abs(values))
    power = np.ldexp(1.0, np.maximum(exponent - (fraction < 0.75), 0))
    return np.where(np.abs(values) < 0.5, 0.0, np.copysign(power, values))
