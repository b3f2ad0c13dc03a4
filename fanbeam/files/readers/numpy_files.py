"""NumPy's .npy and .npz. Only headers and plain numbers are read, so nothing is ever unpickled."""

import math
import zipfile
from contextlib import ExitStack
from pathlib import Path
from typing import IO

import numpy.lib.format as npy

from fanbeam.errors import FanbeamError
from fanbeam.files.stored import ColumnMajor, Contents, Contiguous, Packed, StoredArray, damaged


def open_npy(path: Path, resources: ExitStack) -> Contents:
    file = resources.enter_context(path.open("rb"))
    return Contents("NumPy", [path], {"": _array(str(path), file, path.stat().st_size, Contiguous)})


def open_npz(path: Path, resources: ExitStack) -> Contents:
    archive = resources.enter_context(zipfile.ZipFile(path))
    contents = Contents("NumPy archive", [path])
    for member in archive.infolist():
        name = member.filename.removesuffix(".npy")
        if name != member.filename and not name.startswith("__MACOSX/"):
            stream = resources.enter_context(archive.open(member))
            contents.arrays[name] = _array(f"{path}:{name}", stream, member.file_size, Packed)
    if not contents.arrays:
        raise FanbeamError(
            f"{path} is a zip file or a workbook without NumPy arrays; unpack it, or save the "
            "sheet as CSV"
        )
    return contents


def _array(label: str, file: IO[bytes], size: int, kind: type[Contiguous | Packed]) -> StoredArray:
    major, _ = npy.read_magic(file)
    read_header = npy.read_array_header_1_0 if major == 1 else npy.read_array_header_2_0
    shape, column_major, dtype = read_header(file)
    needed = file.tell() + math.prod(shape) * dtype.itemsize
    if min(shape, default=0) < 0 or (size < needed and not dtype.hasobject):
        raise damaged(label, f"its shape {shape} needs {needed} bytes and it has {size}")
    if column_major:
        return ColumnMajor(kind(label, shape[::-1], dtype, file, file.tell()))
    return kind(label, shape, dtype, file, file.tell())
