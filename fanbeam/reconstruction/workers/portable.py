"""Arrays in open files, in a form that Dask neither copies nor sends whole."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from fanbeam.files.readers.hdf5 import Dataset, opened, with_gaps
from fanbeam.files.readers.hdf5_gaps import Gaps
from fanbeam.files.stored import Array, Indexable, Part, shared_map

_Reader = Callable[[Part], Array]


class _Portable:
    """It reads the open array while it can. Once it has been sent, it opens the file again."""

    def __init__(self, array: Indexable, reopening: _Reader) -> None:
        self.shape, self.dtype, self.ndim = array.shape, array.dtype, len(array.shape)
        self._array: Indexable | None = array
        self._reopening = reopening

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_array": None}

    def __getitem__(self, part: Part) -> Array:
        # A dataset whose file has been closed is false.
        if self._array is None or (isinstance(self._array, Dataset) and not self._array.data):
            return self._reopening(part)
        return self._array.part(part)


def portable(array: Indexable) -> Any:
    """What to give `dask.array.from_array`, which would copy anything that is a NumPy array."""
    data = array.data
    if isinstance(array, Dataset):
        if data.file.mode != "r":
            data.file.flush()
        path = Path(data.file.filename).absolute()
        return _Portable(array, partial(_from_hdf5, path, data.name, array.gaps))
    whole = shared_map(data)
    if whole is None or whole.filename is None or np.ma.isMaskedArray(data):
        return data
    offset = whole.offset + data.ctypes.data - whole.ctypes.data
    layout = {"shape": data.shape, "dtype": data.dtype, "offset": offset, "strides": data.strides}
    return _Portable(array, partial(_from_map, whole.filename, layout))


def _from_hdf5(path: Path, name: str, gaps: Gaps | None, part: Part) -> Array:
    with opened(path, locking=False) as file:
        return with_gaps(file[name][part], part, gaps)


def _from_map(path: str, layout: dict[str, Any], part: Part) -> Array:
    return np.array(np.ndarray(buffer=np.memmap(path, mode="r"), **layout)[part])
