"""Names for the types that every layer passes around."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Mask = NDArray[np.bool_]

Progress = Callable[[int, int], None]
"""Called with the work done so far and the whole of it."""


def nearest_integers(values: Floats) -> Ints:
    return np.rint(values).astype(np.int64)


def keep_freed_memory() -> None:
    """Spare each slice's arrays the page faults of fresh memory.

    glibc gives large blocks back to the system until one as large has been freed (mallopt(3)).
    """
    np.empty(30 << 20, dtype=np.uint8)


def no_progress(done: int, total: int) -> None:
    """The `Progress` of a caller that shows none."""
