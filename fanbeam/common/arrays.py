"""The types that every layer passes around, and the memory that they take."""

import ctypes
import os
import platform
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Singles = NDArray[np.float32]
Ints = NDArray[np.int64]
Mask = NDArray[np.bool_]

Progress = Callable[[int, int], None]
"""Called with the work done so far and the whole of it."""

_KEPT_BYTES = 30 << 20
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3


def nearest_integers(values: Floats) -> Ints:
    return np.rint(values).astype(np.int64)


def keep_freed_memory() -> None:
    """Spare each slice's arrays the page faults of fresh memory.

    glibc gives large blocks back to the system until one as large has been freed (mallopt(3)).
    Dask starts its workers with a variable that stops it from learning so.
    """
    np.empty(_KEPT_BYTES, dtype=np.uint8)
    if "MALLOC_TRIM_THRESHOLD_" in os.environ and platform.libc_ver()[0] == "glibc":
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(_M_MMAP_THRESHOLD, _KEPT_BYTES)
        mallopt(_M_TRIM_THRESHOLD, 2 * _KEPT_BYTES)


def no_progress(done: int, total: int) -> None:
    """The `Progress` of a caller that shows none."""
