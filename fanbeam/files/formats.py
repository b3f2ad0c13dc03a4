"""Opening a file by what is in it, and choosing one of its arrays."""

import glob
from collections.abc import Sequence
from contextlib import ExitStack
from os import PathLike, fspath
from pathlib import Path

from fanbeam.common.checks import guess
from fanbeam.errors import FanbeamError, suggestion
from fanbeam.files.levels import Coding
from fanbeam.files.raw_layout import RawLayout
from fanbeam.files.readers import marks
from fanbeam.files.readers.numpy_files import open_npy, open_npz
from fanbeam.files.readers.raw import open_raw, open_raw_frames, raw_bytes
from fanbeam.files.stored import (
    Array,
    Contents,
    Indexable,
    StoredArray,
    damaged,
    reading,
    shape_text,
)
from fanbeam.files.tables.labels import without_labels
from fanbeam.files.tables.table import read_table
from fanbeam.files.text import looks_like_text, read_start

FileName = str | PathLike[str]

_TEXT_SUFFIXES = (".csv", ".tsv", ".txt")
_HEADER_SUFFIXES = (
    ".npy", ".npz", ".mat", ".h5", ".hdf5", ".hdf", ".nxs", ".nx", ".tif", ".tiff", ".png",
    ".jpg", ".jpeg",
)  # fmt: skip
_NOT_READ = {
    b"\x1f\x8b\x08": "compressed with gzip",
    b"\xd0\xcf\x11\xe0": "an Excel workbook or a like container",
    b"\x80\x04\x95": "a pickle, which could run code",
    b"\x80\x05\x95": "a pickle, which could run code",
    b"# Created by Octave": "in Octave's own text format, which `save -v7` avoids",
    b"version https://git-lfs": "only a Git LFS pointer",
}
_MOST_LISTED = 12


class ChoiceError(FanbeamError):
    """A file holds several arrays that would do."""

    def __init__(self, message: str, contents: Contents, advice: str) -> None:
        super().__init__(message)
        self.contents, self.advice = contents, advice

    def __reduce__(self) -> tuple[type[FanbeamError], tuple[str]]:
        # Open files cannot follow the error out of a worker process.
        return FanbeamError, (str(self),)


def split_name(name: FileName) -> tuple[Path, str | None]:
    """The file and the array in it that a name such as scan.h5:entry/data means."""
    text = fspath(name)
    if not Path(text).exists():
        for colon in (place for place, letter in enumerate(text) if letter == ":"):
            if Path(text[:colon]).is_file():
                return Path(text[:colon]), text[colon + 1 :]
    return Path(text), None


def open_contents(
    path: Path,
    resources: ExitStack,
    raw: RawLayout | None = None,
    frame: Sequence[int] | None = None,
    shape: tuple[int | None, int | None] = (None, None),
) -> Contents:
    """What a file, a folder or a pattern such as "views/p_*.tif" holds, as yet unread.

    A file without a header is read by `raw`; with `frame`, as any number of such frames.
    `shape` is the rows and columns that a table is said to have.
    """
    if path.is_dir() or (not path.exists() and glob.has_magic(path.name)):
        from fanbeam.files.readers.folder import open_pictures

        found = path.iterdir() if path.is_dir() else path.parent.glob(path.name)
        return open_pictures(str(path), sorted(found), raw, frame)
    if path.exists() and not path.is_file():
        raise FanbeamError(f"{path} is a pipe or a device; save the scan to a file first")
    start, suffix = read_start(path, 4096), path.suffix.lower()
    if not start:
        raise FanbeamError(f"{path} is empty; copy or save it again")
    with reading(path):
        may_be_raw = suffix not in _HEADER_SUFFIXES + _TEXT_SUFFIXES
        if raw and may_be_raw and not frame and path.stat().st_size == raw_bytes(raw):
            return open_raw(path, raw, resources)
        # A raw flat may begin with JPEG's three bytes by chance.
        is_raw = raw and may_be_raw and start.startswith(marks.JPEG)
        if not is_raw and (contents := _open_by_header(path, start, resources)):
            return contents
        if raw and may_be_raw and not looks_like_text(start):
            if frame:
                return open_raw_frames(path, raw, frame, resources)
            return open_raw(path, raw, resources)
    _check_is_text(path, start)
    table = read_table(path)
    values, angles = without_labels(table, path, shape)
    contents = Contents("text", [path], {"": Indexable(str(path), values)})
    if angles is not None:
        contents.angles = table.values[:, angles], table.header[angles]
    return contents


def has_header(start: bytes) -> bool:
    is_marked = start.startswith((marks.NPY, marks.ZIP, marks.PNG, b"MATLAB ", *marks.TIFF))
    return is_marked or marks.is_hdf5(start) or marks.matlab_4_length(start) is not None


def _open_by_header(path: Path, start: bytes, resources: ExitStack) -> Contents | None:
    # Each library takes a tenth of a second to import, so only the one that is needed is.
    if start.startswith(marks.NPY):
        return open_npy(path, resources)
    if start.startswith(marks.ZIP):
        return open_npz(path, resources)
    if marks.is_hdf5(start):
        from fanbeam.files.readers.hdf5 import open_hdf5

        return open_hdf5(path, resources, from_matlab=start.startswith(b"MATLAB"))
    if marks.is_matlab_5(start) or marks.matlab_4_length(start):
        from fanbeam.files.readers.matlab import open_matlab

        return open_matlab(path, 5 if marks.is_matlab_5(start) else 4)
    if start.startswith(marks.TIFF):
        from fanbeam.files.readers.tiff import open_tiff

        return open_tiff(path, resources)
    if start.startswith(marks.PNG):
        from fanbeam.files.readers.png import read_png

        return _picture("PNG", path, *read_png(path))
    if start.startswith(marks.JPEG):
        from fanbeam.files.readers.jpeg import read_jpeg

        return _picture("JPEG", path, *read_jpeg(path))
    return None


def _picture(kind: str, path: Path, levels: Array, coding: Coding) -> Contents:
    return Contents(kind, [path], {"": Indexable(str(path), levels).coded_as(coding)})


def _check_is_text(path: Path, start: bytes) -> None:
    for mark, what in _NOT_READ.items():
        if start.startswith(mark):
            raise FanbeamError(
                f"{path} is {what}; give the numbers as NumPy, MATLAB, HDF5, TIFF, PNG, CSV or raw"
            )
    if start[128:132] == b"DICM":
        raise FanbeamError(f"{path} is DICOM, which fanbeam only writes; give the scan's sinogram")
    suffix = path.suffix.lower()
    if suffix in (".xtekct", ".pca", ".xml") or b"Object to Source" in start:
        raise FanbeamError(
            f"{path} describes a scan and holds no pictures; name their folder, and give this "
            "file with --scan"
        )
    # MATLAB's `save -ascii` writes text under the name .mat.
    if suffix in _HEADER_SUFFIXES and not (looks_like_text(start) and len(start) > 256):
        raise damaged(path, f"it does not begin as a {suffix} file does")
    if suffix not in _TEXT_SUFFIXES and not looks_like_text(start):
        raise FanbeamError(
            f"{path} has no header that says what it holds; give a scan file with a [raw] table "
            "of its dtype and shape"
        )


def choose_array(
    contents: Contents, name: str | None, plausible: Sequence[str], what: str, mend: str
) -> str:
    """The array called `name`, or the one `plausible` array in that group or in the whole file."""
    label, arrays = contents.paths[0], contents.arrays
    if name is not None and "" in arrays:
        raise FanbeamError(f"{label} holds a single array without a name; leave out {name!r}")
    if name is not None:
        spellings = [name.strip("/"), name.replace(".", "/")]
        exact = [spelling for spelling in spellings if spelling in arrays]
        plausible = exact or [n for n in plausible if n.startswith(f"{spellings[0]}/")]
        for link in contents.lost:
            if f"{spellings[0]}/".startswith(f"{link}/"):
                raise FanbeamError(contents.loss_of(link))
        if not plausible:
            hint = suggestion(spellings[0], list(arrays)[:200]) if arrays else "it holds none"
            raise FanbeamError(f"{label} holds no array called {name!r}; {hint}")
    elif len(arrays) == 1:
        plausible = list(arrays)
    distinct = list({id(arrays[n]): n for n in reversed(plausible)}.values())[::-1]
    if len(distinct) > 1:
        cause = f"several arrays that could be {what}"
        message = f"{label} holds {cause}: {_listing(contents, distinct)}; {mend}"
        raise ChoiceError(message, contents, f"there are {cause}; {mend}")
    if not distinct:
        for array in arrays.values():
            if array.dtype.hasobject and contents.kind.startswith("NumPy"):
                check_is_real(array)
        lost = "".join(f", and {contents.loss_of(link)}" for link in list(contents.lost)[:1])
        raise FanbeamError(
            f"{label} holds no array that could be {what}; it holds "
            f"{_listing(contents, list(arrays)) or 'no numbers'}{_texts(contents)}{lost}"
        )
    check_is_real(arrays[distinct[0]])
    if name is None and sum(array.size > 1 for array in arrays.values()) > 1:
        guess(f"{distinct[0]} in {label} was taken for {what}")
    return distinct[0]


def check_is_real(array: StoredArray) -> None:
    if array.dtype.metadata and array.dtype.hasobject:
        raise FanbeamError(f"{array.label} holds text or references; name an array of numbers")
    if array.dtype.hasobject:
        raise FanbeamError(
            f"{array.label} holds Python objects, which fanbeam never unpickles; save it as an "
            "array of plain numbers"
        )
    if not array.is_real:
        raise FanbeamError(f"{array.label} holds {array.dtype} values; it must hold real numbers")
    if array.size == 0:
        raise FanbeamError(f"{array.label} is empty: its shape is {shape_text(array.shape)}")


def describe(name: str, array: StoredArray) -> str:
    kind = f"{shape_text(array.shape)} {array.dtype.name}"
    return f"{name} ({kind})" if name else kind


def _texts(contents: Contents) -> str:
    shown = [f"{name} ({text[:60]})" for name, text in contents.texts.items() if "@" not in name]
    return f", and {', '.join(shown[:4])}" if shown else ""


def _listing(contents: Contents, names: Sequence[str]) -> str:
    shown = [describe(name, contents.arrays[name]) for name in names[:_MOST_LISTED]]
    more = len(names) - len(shown)
    return ", ".join(shown) + (f" and {more} more" if more else "")
