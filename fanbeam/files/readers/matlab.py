"""MATLAB files up to version 7. Version 7.3 is HDF5."""

import math
import struct
import warnings
import zlib
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from scipy.io import loadmat
from scipy.io.matlab import mat_struct
from scipy.sparse import issparse

from fanbeam.common.limits import LARGEST_LOADED_BYTES, in_bytes
from fanbeam.errors import FanbeamError
from fanbeam.files.readers.marks import matlab_4_length
from fanbeam.files.stored import Contents, Indexable

_HEADER_BYTES = 128
_V4_START = 512
# The format's codes for the types of its elements, and for the classes of its arrays.
_MATRIX, _COMPRESSED = 14, 15
_PLAIN_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
_CELL, _STRUCT, _OBJECT, _SPARSE, _PLAIN_CLASSES = 1, 2, 3, 5, range(4, 16)
_IS_COMPLEX = 0x800


def open_matlab(path: Path, version: int) -> Contents:
    (_check_file if version == 5 else _check_version_4)(path)
    with path.open("rb") as file, warnings.catch_warnings(action="ignore"):
        variables = loadmat(file, simplify_cells=True)
    contents = Contents(f"MATLAB v{version}", [path])
    for name, value in variables.items():
        if not name.startswith("__"):
            _collect(contents, name, value)
    return contents


def _check_version_4(path: Path) -> None:
    """Each variable is a header of five numbers, a name, and the values."""
    size, place = path.stat().st_size, 0
    _check_size(path, size)
    with path.open("rb") as file:
        while place < size:
            file.seek(place)
            length = matlab_4_length(file.read(_V4_START))
            if length is None or place + length > size:
                raise ValueError("a variable is longer than the room it has")
            place += length


def _check_file(path: Path) -> None:
    """SciPy trusts a file's sizes and type codes, and crashes the process on wrong ones."""
    _check_size(path, path.stat().st_size)
    data = memoryview(path.read_bytes())
    order = "<" if bytes(data[:_HEADER_BYTES]).endswith(b"IM") else ">"
    variables = list(_elements(data[_HEADER_BYTES:], order))

    def unpacked_size(kind: int, body: memoryview) -> int:
        if kind != _COMPRESSED:
            return len(body)
        tag = zlib.decompressobj().decompress(body[:1024], 8)
        return 8 + int(struct.unpack(f"{order}II", tag)[1])

    sizes = [unpacked_size(*variable) for variable in variables]
    _check_size(path, sum(sizes))
    for (kind, body), size in zip(variables, sizes, strict=True):
        if kind == _COMPRESSED:
            body = memoryview(zlib.decompressobj().decompress(body, size + 8))[8:]
        _check_matrix(body, order)


def _check_size(path: Path, size: int) -> None:
    if size > LARGEST_LOADED_BYTES:
        raise FanbeamError(
            f"{path} unpacks to {in_bytes(size)}, past the limit of "
            f"{in_bytes(LARGEST_LOADED_BYTES)} for this MATLAB format; save it with -v7.3"
        )


def _elements(data: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    """The type and the bytes of each element in a run of them."""
    place = 0
    while place < len(data):
        kind, length = struct.unpack_from(f"{order}II", data, place)
        start, step = place + 8, 8 + length + (-length % 8) * (kind != _COMPRESSED)
        if kind >> 16:  # Up to four bytes fit in the tag itself.
            kind, length, start, step = kind & 0xFFFF, kind >> 16, place + 4, 8
        if start + length > min(len(data), place + step):
            raise ValueError("a variable is longer than the room it has")
        yield kind, data[start : start + length]
        place += step


def _check_matrix(body: memoryview, order: str) -> None:
    parts = list(_elements(body, order))
    if not parts:
        return
    (flags,) = struct.unpack_from(f"{order}I", parts[0][1])
    array_class, inner = flags & 0xFF, [part for kind, part in parts if kind == _MATRIX]
    plain = sum(kind in _PLAIN_TYPES for kind, _ in parts)
    is_sound = plain + len(inner) == len(parts) and len(parts[0][1]) == 8
    if array_class in _PLAIN_CLASSES:
        expected = (6 if array_class == _SPARSE else 4) + bool(flags & _IS_COMPLEX)
        is_sound &= plain == len(parts) == expected and len(parts[1][1]) >= 8
    elif array_class in (_CELL, _STRUCT, _OBJECT):
        count = math.prod(np.frombuffer(parts[1][1], f"{order}i4").tolist())
        is_sound &= 0 <= count <= max(len(inner), 1)
    if not is_sound:
        raise ValueError("a variable's parts do not fit its class")
    for part in inner:
        _check_matrix(part, order)


def _collect(contents: Contents, name: str, value: object) -> None:
    if isinstance(value, np.ndarray) and value.dtype == object:
        value = list(value.flat)
    if isinstance(value, np.ndarray) and value.dtype.hasobject:
        return  # Objects and function handles, which hold no plain numbers.
    if isinstance(value, mat_struct):
        value = {key: getattr(value, key) for key in value._fieldnames}
    if isinstance(value, list):
        value = {str(place): item for place, item in enumerate(value, start=1)}
    if isinstance(value, dict):
        for key, item in value.items():
            _collect(contents, f"{name}/{key}", item)
    elif isinstance(value, str):
        contents.texts[name] = value
    elif issparse(value):
        contents.texts[name] = "a sparse matrix, which MATLAB's full() makes readable"
    elif isinstance(value, np.ndarray | int | float):
        contents.arrays[name] = Indexable(f"{contents.paths[0]}:{name}", np.asarray(value))
