"""What a register of a given width does to a number."""

from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from fanbeam.common.arrays import Ints

_Int = TypeVar("_Int", np.int32, np.int64)


def unsigned(values: NDArray[_Int], bits: int) -> NDArray[_Int]:
    return values & values.dtype.type((1 << bits) - 1)


def signed(values: Ints, bits: int) -> Ints:
    half = 1 << (bits - 1)
    return unsigned(values + half, bits) - half


def rounded(values: NDArray[_Int], shift: int) -> NDArray[_Int]:
    """Shifted right, with halves rounded up."""
    kind = values.dtype.type
    return (values + kind(1 << shift >> 1)) >> kind(shift)


def round_in_place(values: NDArray[_Int], shift: int) -> None:
    values += 1 << shift >> 1
    values >>= shift


def saturated(values: Ints, bits: int) -> tuple[Ints, bool]:
    """The values held to a signed width, and whether any had to be."""
    held = np.clip(values, -(1 << (bits - 1)), (1 << (bits - 1)) - 1)
    return held, bool((held != values).any())
