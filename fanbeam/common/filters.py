"""The exact kernels, in units where the tail is −1/k² and the ramp's response is π|ω|."""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from fanbeam.common.arrays import Floats


class ExactFilter(Protocol):
    """A filter in floating point. `fanbeam.kernels.KernelSpec` is one."""

    def exact(self, count: int) -> Floats:
        """The taps at lags 0 to `count` − 1."""


class SheppLogan:
    """The default filter."""

    def exact(self, count: int) -> Floats:
        return windowed_taps("shepp-logan", 1.0, count)


def _ramp(lag: Floats, cutoff: float) -> Floats:
    """The ramp, cut off sharply, at any real lag."""
    x = cutoff * lag
    return (np.pi * cutoff) ** 2 * (np.sinc(x) - np.sinc(x / 2) ** 2 / 2)


def _ramp_pair(lag: Floats, cutoff: float, distance: float) -> Floats:
    """The ramp under a cosine that turns through `distance` × π by the cut-off."""
    return (_ramp(lag - distance / cutoff, cutoff) + _ramp(lag + distance / cutoff, cutoff)) / 2


def _cosine(lag: Floats, cutoff: float) -> Floats:
    return _ramp_pair(lag, cutoff, 0.5)


def _hamming(lag: Floats, cutoff: float) -> Floats:
    return 0.54 * _ramp(lag, cutoff) + 0.46 * _ramp_pair(lag, cutoff, 1)


def _hann(lag: Floats, cutoff: float) -> Floats:
    return (_ramp(lag, cutoff) + _ramp_pair(lag, cutoff, 1)) / 2


def _shepp_logan(lag: Floats, cutoff: float) -> Floats:
    above, below = 0.5 + cutoff * lag, 0.5 - cutoff * lag
    lobes = above * np.sinc(above / 2) ** 2 + below * np.sinc(below / 2) ** 2
    return (np.pi * cutoff) ** 2 / 2 * lobes


def _horn(lag: Floats, cutoff: float) -> Floats:
    """The ramp under a line that falls to a half at the cut-off."""
    x = np.pi * cutoff * np.where(lag == 0, 1, lag)
    parabola = np.where(lag == 0, 1 / 3, (1 / x - 2 / x**3) * np.sin(x) + 2 * np.cos(x) / x**2)
    return _ramp(lag, cutoff) - (np.pi * cutoff) ** 2 / 2 * parabola


WINDOWED: dict[str, Callable[[Floats, float], Floats]] = {
    "shepp-logan": _shepp_logan,
    "ram-lak": _ramp,
    "horn": _horn,
    "cosine": _cosine,
    "hamming": _hamming,
    "hann": _hann,
}
FILTERS = (*WINDOWED, "half-band", "fractional-band")


def windowed_taps(name: str, cutoff: float, count: int) -> Floats:
    """A ramp under the named window, which ends at `cutoff` times the Nyquist frequency."""
    lag = np.arange(count, dtype=float)
    taps = WINDOWED[name](lag, cutoff)
    # Taps that should vanish must not be rounded to a tiny power of two.
    return np.where(np.abs(taps) < 1e-14, 0.0, taps)


def fractional_band_taps(spacing: int, count: int) -> Floats:
    """Ram-Lak stretched until only one tap in every `spacing` is not zero."""
    taps = np.zeros(count)
    lag = np.arange(spacing // 2, count, spacing)
    taps[lag] = -spacing / lag**2
    taps[:1] = np.pi**2 / spacing
    return taps


def response(taps: Floats, frequency: Floats) -> Floats:
    """The gain of a symmetric kernel at these frequencies, in radians for each element."""
    return np.asarray(2 * np.cos(np.outer(frequency, np.arange(len(taps)))) @ taps - taps[0])
