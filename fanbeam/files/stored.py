"""Arrays whose shape is known before they are read, and that can be read a plane at a time."""

import math
import mmap
import tempfile
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, Any, Literal

import numpy as np
from numpy.typing import NDArray

from fanbeam.common.limits import MOST_SAMPLES
from fanbeam.errors import FanbeamError, FanbeamWarning

Array = NDArray[Any]

_BLOCK_BYTES = 2**22
_SHORTEST_READ = 64


@contextmanager
def reading(label: object) -> Iterator[None]:
    """Turn whatever a format's library raises on a broken file into one message."""
    try:
        yield
    except (FanbeamError, FanbeamWarning):
        raise
    except Exception as error:
        raise damaged(label, str(error) or type(error).__name__) from error


def damaged(label: object, reason: str) -> FanbeamError:
    brief = " ".join(reason.split())[:160]
    return FanbeamError(f"{label} is cut off or damaged ({brief}); copy or save it again")


def shape_text(shape: Sequence[int]) -> str:
    return " × ".join(map(str, shape)) or "1"


class StoredArray(ABC):
    """An array somewhere. `label` names it in messages."""

    def __init__(self, label: str, shape: Sequence[int], dtype: np.dtype[Any]) -> None:
        self.label = label
        self.shape = tuple(int(side) for side in shape)
        self.dtype = dtype

    @property
    def sides(self) -> tuple[int, ...]:
        """The shape without its axes of length 1."""
        return tuple(side for side in self.shape if side != 1)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def is_real(self) -> bool:
        return self.dtype.kind in "iuf"

    def read(self) -> Array:
        """All of it."""
        self._check_size(self.size)
        with reading(self.label):
            return self._read()

    def planes(self, axis: int, indices: Sequence[int]) -> Iterator[Array]:
        """The array at each of these indices along `axis`, one in memory at a time."""
        self._check_size(self.size // self.shape[axis])
        with reading(self.label):
            yield from self._planes(axis, indices)

    def has_separate_planes(self, axis: int) -> bool:
        """Whether one can be read from the file without reading the others."""
        return False

    def reshaped(self, shape: Sequence[int]) -> "StoredArray":
        """The same numbers, in the same order."""
        return Indexable(self.label, self.read().reshape(shape))

    def _check_size(self, count: int) -> None:
        if count > MOST_SAMPLES:
            raise FanbeamError(
                f"{self.label} is {shape_text(self.shape)}, past the limit of {MOST_SAMPLES} "
                "samples in a slice; bin or crop it"
            )

    @abstractmethod
    def _read(self) -> Array: ...

    @abstractmethod
    def _planes(self, axis: int, indices: Sequence[int]) -> Iterator[Array]: ...


class Indexable(StoredArray):
    """Anything indexed as NumPy does it: an array in memory, a memory map, an HDF5 dataset."""

    def __init__(self, label: str, data: Any) -> None:
        super().__init__(label, data.shape, data.dtype)
        self.data = data

    def _read(self) -> Array:
        return _unmasked(self.data[...])

    def _planes(self, axis: int, indices: Sequence[int]) -> Iterator[Array]:
        pages = _shared_map(self.data)
        for index in indices:
            plane = _unmasked(self.data[(slice(None),) * axis + (index,)])
            yield plane if pages is None else _copied_out(plane, pages)


def _shared_map(data: object) -> mmap.mmap | None:
    """The map behind an array, if its pages can be given back without losing anything."""
    while isinstance(data, np.ndarray):
        if isinstance(data, np.memmap) and isinstance(data.base, mmap.mmap):
            return data.base if data.mode != "c" and hasattr(mmap, "MADV_DONTNEED") else None
        data = data.base
    return None


def _copied_out(plane: Array, pages: mmap.mmap) -> Array:
    """Pages that were read count as the process's memory until they are given back."""
    copy = np.empty_like(plane, order="K")
    slowest = int(np.argmax(np.abs(plane.strides)))
    source, target = (np.moveaxis(array, slowest, 0) for array in (plane, copy))
    band = max(1, _BLOCK_BYTES // max(1, abs(source.strides[0])))
    for first in range(0, len(source), band):
        target[first : first + band] = source[first : first + band]
        with suppress(OSError):
            pages.madvise(mmap.MADV_DONTNEED)
    return copy


def _unmasked(values: Any) -> Array:
    if isinstance(values, np.ma.MaskedArray):
        return np.where(values.mask, np.nan, values.data)
    return np.asarray(values)


class Contiguous(StoredArray):
    """Numbers side by side in an open file, from `offset` on, the last axis running fastest.

    It is read, not mapped: the pages of a map count as the process's memory.
    """

    def __init__(
        self, label: str, shape: Sequence[int], dtype: np.dtype[Any], file: IO[bytes], offset: int
    ) -> None:
        super().__init__(label, shape, dtype)
        self._file, self._offset = file, offset

    def run(self, start: int, count: int) -> Array:
        """`count` numbers in the file's order."""
        self._file.seek(self._offset + start * self.dtype.itemsize)
        return np.frombuffer(self._file.read(count * self.dtype.itemsize), self.dtype, count)

    def reshaped(self, shape: Sequence[int]) -> StoredArray:
        return Contiguous(self.label, shape, self.dtype, self._file, self._offset)

    def has_separate_planes(self, axis: int) -> bool:
        return axis == 0 or math.prod(self.shape[axis + 1 :]) >= _SHORTEST_READ

    def _read(self) -> Array:
        return self.run(0, self.size).reshape(self.shape)

    def _planes(self, axis: int, indices: Sequence[int]) -> Iterator[Array]:
        page = self.size // self.shape[0]
        if self.has_separate_planes(axis):
            return self.gathered(axis, indices)
        # Such a plane is spread over the whole file, which is read once for all of them.
        pages = Paged(
            self.label, self.shape, self.dtype,
            lambda number: self.run(number * page, page).reshape(self.shape[1:]),
        )  # fmt: skip
        return pages.planes(axis, indices)

    def gathered(self, axis: int, indices: Sequence[int]) -> Iterator[Array]:
        """The planes, each read in as many pieces as it lies in."""
        outer, inner = math.prod(self.shape[:axis]), math.prod(self.shape[axis + 1 :])
        length, file = inner * self.dtype.itemsize, self._file
        for index in indices:
            pieces = []
            for row in range(outer):
                file.seek(self._offset + (row * self.shape[axis] + index) * length)
                pieces.append(file.read(length))
            plane = np.frombuffer(b"".join(pieces), self.dtype, outer * inner)
            del pieces
            yield plane.reshape(self.shape[:axis] + self.shape[axis + 1 :])


class Paged(StoredArray):
    """An array that only comes a whole page at a time, such as compressed projections."""

    def __init__(
        self, label: str, shape: Sequence[int], dtype: np.dtype[Any], page: Callable[[int], Array]
    ) -> None:
        super().__init__(label, shape, dtype)
        self._page = page

    def has_separate_planes(self, axis: int) -> bool:
        return axis == 0

    def _read(self) -> Array:
        return np.stack([self._page(index) for index in range(self.shape[0])])

    def _planes(self, axis: int, indices: Sequence[int]) -> Iterator[Array]:
        if axis == 0:
            yield from map(self._page, indices)
            return
        self._check_size(self.size // self.shape[0])
        # Each page is decoded once, and the wanted rows wait on disk.
        with tempfile.TemporaryFile() as spool:
            for number in range(self.shape[0]):
                rows = np.moveaxis(np.take(self._page(number), indices, axis - 1), axis - 1, 0)
                _spool(spool, rows.astype(self.dtype, copy=False).tobytes(), self.label)
            shape = (self.shape[0], *rows.shape)
            spooled = Contiguous(self.label, shape, self.dtype, spool, 0)
            yield from spooled.gathered(1, range(len(indices)))


class Picked(StoredArray):
    """Some of an array's pages: these `numbers` along its first axis."""

    def __init__(self, label: str, stored: StoredArray, numbers: Sequence[int]) -> None:
        super().__init__(label, (len(numbers), *stored.shape[1:]), stored.dtype)
        self._stored, self._numbers = stored, list(numbers)

    def has_separate_planes(self, axis: int) -> bool:
        return self._stored.has_separate_planes(axis)

    def _read(self) -> Array:
        return np.stack(list(self._stored.planes(0, self._numbers)))

    def _planes(self, axis: int, indices: Sequence[int]) -> Iterator[Array]:
        if axis == 0:
            return self._stored.planes(0, [self._numbers[index] for index in indices])
        if 4 * len(self._numbers) > self._stored.shape[0]:
            return (plane[self._numbers] for plane in self._stored.planes(axis, indices))
        # A few flats among many views are not worth reading them all.
        pages = Paged(
            self.label, self.shape, self.dtype,
            lambda number: next(self._stored.planes(0, [self._numbers[number]])),
        )  # fmt: skip
        return pages.planes(axis, indices)


class Packed(StoredArray):
    """A contiguous array in a stream that cannot seek quickly, such as a member of a zip file."""

    def __init__(
        self, label: str, shape: Sequence[int], dtype: np.dtype[Any], stream: IO[bytes], offset: int
    ) -> None:
        super().__init__(label, shape, dtype)
        self._stream, self._offset = stream, offset

    def _read(self) -> Array:
        return Contiguous(self.label, self.shape, self.dtype, self._stream, self._offset).read()

    def _planes(self, axis: int, indices: Sequence[int]) -> Iterator[Array]:
        with tempfile.TemporaryFile() as spool:
            self._stream.seek(self._offset)
            while block := self._stream.read(_BLOCK_BYTES):
                _spool(spool, block, self.label)
            spooled = Contiguous(self.label, self.shape, self.dtype, spool, 0)
            yield from spooled.planes(axis, indices)


def _spool(file: IO[bytes], data: bytes, label: str) -> None:
    try:
        file.write(data)
        file.flush()
    except OSError as error:
        raise FanbeamError(
            f"{label} cannot be unpacked in {tempfile.gettempdir()}: {error.strerror}; "
            "set TMPDIR to a folder with room for it"
        ) from None


class ColumnMajor(StoredArray):
    """An array that MATLAB or Fortran stored with its axes in the opposite order."""

    def __init__(self, stored: StoredArray) -> None:
        super().__init__(stored.label, stored.shape[::-1], stored.dtype)
        self._stored = stored

    def has_separate_planes(self, axis: int) -> bool:
        return self._stored.has_separate_planes(len(self.shape) - 1 - axis)

    def _read(self) -> Array:
        return self._stored.read().T

    def _planes(self, axis: int, indices: Sequence[int]) -> Iterator[Array]:
        for plane in self._stored.planes(len(self.shape) - 1 - axis, indices):
            yield plane.T


@dataclass
class Contents:
    """What one file, or one folder of pictures, holds."""

    kind: str
    paths: list[Path]
    arrays: dict[str, StoredArray] = field(default_factory=dict)
    """By name, with / between levels. A format that holds one array calls it ""."""
    texts: dict[str, str] = field(default_factory=dict)
    """Words kept beside the arrays; an attribute of an array is "array@attribute"."""
    made_of: Literal["files", "pages"] | None = None
    """What the first axis of an array of pictures runs over."""
    angles: tuple[Array, str] | None = None
    """A table's column of angles, and its title."""
