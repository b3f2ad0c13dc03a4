"""Kernels that hardware applies with running sums, shifts and adds."""

from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise

import numpy as np

from fanbeam.common.arrays import Floats, Ints

WIDEST_SHIFT = 42
"""With it, a filtered sample still fits in 64 bits before it is shifted."""


def signed_digits(value: int) -> list[tuple[int, int]]:
    """The fewest (sign, shift) pairs whose `sign << shift` sum to `value`."""
    digits = []
    shift = 0
    while value:
        if value & 1:
            sign = 2 - (value & 3)
            digits.append((sign, shift))
            value -= sign
        value >>= 1
        shift += 1
    return digits


def window(reach: int, count: int, order: int, stride: int) -> Ints:
    """One window of a `BinaryKernel`, at lags 0 to `count` − 1."""
    if order == 2:
        return np.maximum(reach + 1 - np.arange(count), 0)
    taps = np.zeros(count, dtype=np.int64)
    taps[reach % stride : reach + 1 : stride] = 1
    return taps


@dataclass(frozen=True, kw_only=True)
class BinaryKernel:
    """A symmetric kernel as a sum of windows, each scaled by a few signed powers of two.

    A window of order 1 and reach k is 1 at lags k, k − stride, … −k. One of order 2 is the
    triangle k + 1 − |lag|. Reach 0 is the centre tap. Whatever its reach, a window costs two
    reads of the view's running sum, taken `order` times.
    """

    windows: tuple[tuple[int, int], ...]
    """(reach, coefficient), by rising reach. With a stride, 2 × reach is a multiple of it."""
    gain: float
    """`gain × taps` stands for the exact kernel, whose tail is −1/k²."""
    order: int = 1
    stride: int = 1
    offset_taps: tuple[float, ...] = field(default=(), repr=False)
    """What `gain × taps` lacks of the exact taps, if `image_offset` is to make up for it."""

    @property
    def reach(self) -> int:
        return self.windows[-1][0]

    def taps(self, count: int) -> Ints:
        """The taps at lags 0 to `count` − 1."""
        taps = np.zeros(count, dtype=np.int64)
        for reach, coefficient in self.windows:
            taps += coefficient * window(reach, count, self.order, self.stride)
        return taps

    def scaled_taps(self, count: int) -> Floats:
        """`gain × taps`."""
        return self.gain * self.taps(count).astype(np.float64)

    @cached_property
    def shift(self) -> int:
        """The right shift that keeps the output of any input as narrow as that input."""
        magnitudes = np.abs(self.taps(self.reach + 1))
        return int(2 * sum(magnitudes.tolist()) - int(magnitudes[0])).bit_length()

    @property
    def groups(self) -> int:
        """Windows besides the centre tap: the group boundaries on each side."""
        return sum(reach > 0 for reach, _ in self.windows)

    @property
    def powers(self) -> int:
        """Signed powers of two in all coefficients together."""
        return sum(len(signed_digits(coefficient)) for _, coefficient in self.windows)

    @property
    def adders(self) -> int:
        """Those of the running sums, those that form each window, and the tree that joins them."""
        return self.order * (1 + len(self.windows)) + self.powers - 1

    def long_gaps(self, max_elements: int) -> int:
        """Steps between neighbouring reaches that are long enough to want block RAM."""
        reaches = [reach for reach, _ in self.windows]
        if self.order == self.stride == 1 and self.reach == max_elements - 1:
            reaches.pop()  # That window is the view's total, and needs no delay.
        return sum(far - near > 32 for near, far in pairwise([0, *reaches]))


def windows_of(taps: Ints, *, order: int = 1, stride: int = 1) -> tuple[tuple[int, int], ...]:
    """The windows that add up to these taps, which run from lag 0 outwards."""
    steps = taps
    for _ in range(order):
        steps = steps - np.pad(steps, (0, stride))[stride:]
    return tuple((int(reach), int(steps[reach])) for reach in np.flatnonzero(steps))
