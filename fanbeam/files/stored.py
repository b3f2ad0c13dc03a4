"""Arrays whose shape is known before they are read, and that can be read a plane at a time."""

import math
import mmap
import tempfile
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import groupby
from pathlib import Path
from typing import IO, Any, Literal

import numpy as np
from numpy.typing import NDArray

from fanbeam.common.limits import MOST_SAMPLES
from fanbeam.errors import FanbeamError, FanbeamWarning
from fanbeam.files.levels import Coding

Array = NDArray[Any]
Part = tuple[int | slice, ...]
"""An index for each of an array's first axes."""

KEEP_TOGETHER = "keep the scan's files together, and copy them whole"

_BLOCK_BYTES = 2**22
_SLAB_BYTES, _LARGEST_SLAB_BYTES = 2**23, 2**27
"""Neighbouring planes are read together up to the first size, or if chunks force it, the second."""
_SLAB_DEPTH = 8
_SHALLOW_CHUNKS = 16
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


def check_picture_size(path: Path, shape: Sequence[int]) -> None:
    if math.prod(shape) > MOST_SAMPLES:
        raise FanbeamError(
            f"{path} has a picture of {shape_text(shape)}, past the limit of {MOST_SAMPLES} "
            "samples; bin or crop it"
        )


class StoredArray(ABC):
    """An array somewhere. `label` names it in messages."""

    coding: Coding | None = None
    """What its levels stand for, if it comes from a picture's file."""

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

    def coded_as(self, coding: Coding | None) -> "StoredArray":
        self.coding = coding
        return self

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

    def part(self, part: Part) -> Array:
        values, whole = _unmasked(self.data[part]), shared_map(self.data)
        can_release = whole is not None and hasattr(mmap, "MADV_DONTNEED") and values.ndim
        return _copied_out(values, whole.base) if can_release else values

    def _read(self) -> Array:
        return _unmasked(self.data[...])

    def _planes(self, axis: int, indices: Sequence[int]) -> Iterator[Array]:
        return (self.part(_along(axis, index)) for index in indices)


class Chunked(Indexable):
    """HDF5's, Zarr's and Dask's arrays, of which a whole chunk is unpacked for any part of it."""

    def has_separate_planes(self, axis: int) -> bool:
        return self._depth(axis) <= max(min(_SHALLOW_CHUNKS, self.shape[axis] // 8), 1)

    def _depth(self, axis: int) -> int:
        return int(np.max(self.data.chunks[axis])) if self.data.chunks else 1

    def _planes(self, axis: int, indices: Sequence[int]) -> Iterator[Array]:
        plane_bytes, depth = self.size // self.shape[axis] * self.dtype.itemsize, self._depth(axis)
        if axis == 0:
            depth = min(depth, max(_LARGEST_SLAB_BYTES // plane_bytes, 1))
        for span, wanted in _slabs(indices, depth):
            if len(wanted) == 1:
                yield self.part(_along(axis, span.start))
            elif axis == 0 or (span.stop - span.start) * plane_bytes <= _SLAB_BYTES:
                slab = self.part(_along(axis, span))
                yield from (slab.take(index, axis) for index in wanted)
            else:
                yield from self._paged(axis, span).planes(axis, wanted)

    def _paged(self, axis: int, span: slice) -> "Paged":
        """A slab that is too large to keep, as it comes when each chunk is unpacked once."""
        shape = (*self.shape[:axis], span.stop - span.start, *self.shape[axis + 1 :])
        page_bytes = math.prod(shape[1:]) * self.dtype.itemsize
        count = min(self._depth(0), max(_LARGEST_SLAB_BYTES // page_bytes, 1))

        @lru_cache(1)
        def pages(first: int) -> Array:
            return self.part((slice(first, first + count), *_along(axis - 1, span)))

        return Paged(self.label, shape, self.dtype, lambda n: pages(n - n % count)[n % count])


def _along(axis: int, index: int | slice) -> Part:
    return (*[slice(None)] * axis, index)


def _slabs(indices: Sequence[int], depth: int) -> Iterator[tuple[slice, list[int]]]:
    """Each run of indices within one layer of this depth: its span, and their places in that."""
    for _, group in groupby(indices, lambda index: index // depth):
        wanted = list(group)
        first = min(wanted)
        yield slice(first, max(wanted) + 1), [index - first for index in wanted]


def shared_map(data: object) -> Any:
    """The whole `np.memmap` behind an array, unless it is private and may hold changes."""
    while isinstance(data, np.ndarray):
        if isinstance(data, np.memmap) and isinstance(data.base, mmap.mmap):
            return None if data.mode == "c" else data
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
        """The planes, a few neighbours at a time, since each lies in many short pieces."""
        outer, inner = math.prod(self.shape[:axis]), math.prod(self.shape[axis + 1 :])
        depth = min(_SLAB_DEPTH, _SLAB_BYTES // (outer * inner * self.dtype.itemsize))
        for span, wanted in _slabs(indices, max(depth, 1) if outer > 1 else 1):
            slab = np.empty((outer, span.stop - span.start, inner), self.dtype)
            for row, piece in enumerate(slab.reshape(outer, -1)):
                piece[:] = self.run((row * self.shape[axis] + span.start) * inner, len(piece))
            for index in wanted:
                plane = np.ascontiguousarray(slab[:, index])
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
        is_quicker = self._stored.has_separate_planes(axis) > self._stored.has_separate_planes(0)
        if is_quicker or 4 * len(self._numbers) > self._stored.shape[0]:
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


class Mapped(StoredArray):
    """An array whose values go through a function as they are read."""

    def __init__(self, stored: StoredArray, function: Callable[[Array], Array]) -> None:
        super().__init__(stored.label, stored.shape, function(np.zeros(1, stored.dtype)).dtype)
        self.stored, self.function = stored, function

    def has_separate_planes(self, axis: int) -> bool:
        return self.stored.has_separate_planes(axis)

    def _read(self) -> Array:
        return np.asarray(self.function(self.stored.read()))

    def _planes(self, axis: int, indices: Sequence[int]) -> Iterator[Array]:
        return map(self.function, self.stored.planes(axis, indices))


class Lost(StoredArray):
    """An array that a file names but does not hold. It is refused only if it is read."""

    def __init__(self, label: str, message: str) -> None:
        super().__init__(label, (1,), np.dtype(float))
        self._message = message

    def _read(self) -> Array:
        raise FanbeamError(self._message)

    def _planes(self, axis: int, indices: Sequence[int]) -> Iterator[Array]:
        raise FanbeamError(self._message)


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
    lost: dict[str, str] = field(default_factory=dict)
    """By name, the links that lead nowhere, each with where it should lead."""

    def loss_of(self, name: str) -> str:
        """What to say of a link that is `lost`."""
        where = f"{self.paths[0]}:{name} lies in {self.lost[name]}"
        return f"{where}, which is missing; {KEEP_TOGETHER}"
