"""The measure by which one kernel is near another."""

from functools import lru_cache

import numpy as np

from fanbeam.common.arrays import Floats

_DISCS = 25
_BIAS_WEIGHT = 3


def weighted_response(taps: Floats) -> Floats:
    """A linear image of kernels, whose length is the harm they would do as errors.

    Lags run down the first axis. The harm is that done to discs of every size up to the view's.
    Their mean squared error is the squared frequency response over the cube of the frequency, and
    each disc's mean error, which a user reads as a wrong density, is counted again besides.
    """
    from scipy import fft

    count = len(taps)
    length = fft.next_fast_len(2 * count, real=True)
    frequency = np.hypot(np.pi * (np.arange(length) + 0.5) / length, 8 / count)
    spectrum = fft.dct(taps.T, type=3, n=length) / (3 * np.sqrt(frequency**3 * length))
    return np.concatenate([spectrum.T, _BIAS_WEIGHT / np.sqrt(_DISCS) * _disc_means(count) @ taps])


@lru_cache(maxsize=4)
def _disc_means(count: int) -> Floats:
    """What each tap adds to the inner part of the image of each disc of density 1."""
    from scipy import fft

    place = np.arange(count) - (count - 1) / 2
    radius = np.geomspace(count / 2, count / 32, _DISCS)[:, None].clip(1)
    inner = 0.8 * radius
    whole, part = (2 * np.sqrt(np.maximum(r**2 - place**2, 0)) for r in (radius, inner))
    overlap = fft.irfft(fft.rfft(whole, 2 * count) * fft.rfft(part, 2 * count).conj())[:, :count]
    return np.asarray(overlap * _sides(count) / (2 * np.pi * np.pi * inner**2))


def _sides(count: int) -> Floats:
    """How often each lag occurs in the whole kernel."""
    return np.where(np.arange(count) == 0, 1.0, 2.0)


def triangular_factor(taps: Floats) -> Floats:
    """A triangle whose columns have the inner products of these kernels' weighted responses."""
    return np.asarray(np.linalg.qr(weighted_response(taps), mode="r"))


def misfit(taps: Floats, exact: Floats) -> float:
    """The weighted error of `taps`."""
    return float(np.linalg.norm(weighted_response(taps - exact)))


def ripple(taps: Floats, exact: Floats) -> float:
    """The RMS error of the frequency response, as a fraction of the exact response's RMS."""
    sides = _sides(len(exact))
    return float(np.sqrt(sides @ (taps - exact) ** 2 / (sides @ exact**2)))
