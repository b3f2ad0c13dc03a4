"""A folder with one picture for each view: TIFF, PNG, JPEG, or raw numbers."""

import re
from collections import defaultdict
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from fanbeam.common.checks import guess, warn
from fanbeam.common.limits import MOST_VIEWS
from fanbeam.errors import FanbeamError
from fanbeam.files.levels import Coding
from fanbeam.files.raw_layout import RawLayout
from fanbeam.files.readers.jpeg import read_jpeg
from fanbeam.files.readers.png import read_png
from fanbeam.files.readers.raw import frame_layout, raw_bytes, read_raw
from fanbeam.files.readers.tiff import read_tiff
from fanbeam.files.stored import Array, Contents, Paged, shape_text

_Reader = Callable[[Path], tuple[Array, Coding | None]]

_KINDS = {".tif": "TIFF", ".tiff": "TIFF", ".png": "PNG", ".jpg": "JPEG", ".jpeg": "JPEG"}
_READERS: dict[str, _Reader] = {"TIFF": read_tiff, "PNG": read_png, "JPEG": read_jpeg}
"""The later kinds are likelier to be previews."""
_NUMBER = r"\d+(?:\.\d+)?"


def is_picture(path: Path) -> bool:
    # macOS leaves a hidden "._" twin beside each file on a foreign disk.
    return path.suffix.lower() in _KINDS and not path.name.startswith(".")


def open_pictures(
    label: str, paths: Sequence[Path], raw: RawLayout | None, frame: Sequence[int] | None
) -> Contents:
    """The numbered files among `paths`, in natural order, as the pages of one array."""
    readers, by_kind = dict(_READERS), defaultdict(list)
    for path in filter(is_picture, paths):
        by_kind[_KINDS[path.suffix.lower()]].append(path)
    if raw and (found := _raw_files(paths, raw, frame, must_fit=bool(by_kind))):
        by_kind["raw"], layout = found
        judged = by_kind["raw"][0]
        readers = {
            "raw": lambda path: (read_raw(path, layout, is_judged=path == judged), None)
        } | readers
    if not by_kind:
        raise FanbeamError(
            f"{label} holds no TIFF, PNG or JPEG files; name a file or a folder of those, or for "
            "raw frames give a scan file with a [raw] table of their dtype and shape"
        )
    most = max(map(len, by_kind.values()))
    kind = next(kind for kind in readers if 3 * len(by_kind.get(kind, ())) >= most)
    if len(by_kind) > 1:
        guess(f"{label} holds {' and '.join(by_kind)} files, of which the {kind} files were taken")
    pictures = by_kind[kind]
    if len(pictures) > MOST_VIEWS:
        raise FanbeamError(f"{label} holds {len(pictures)} files, past the limit of {MOST_VIEWS}")
    files = _in_natural_order(label, _main_series(label, pictures))
    first, coding = readers[kind](files[0])
    told = {str(coding)}

    def page(index: int) -> Array:
        picture, own = readers[kind](files[index])
        if (picture.shape, picture.dtype) != (first.shape, first.dtype):
            raise FanbeamError(
                f"{files[index]} is {shape_text(picture.shape)} {picture.dtype} but {files[0].name}"
                f" is {shape_text(first.shape)} {first.dtype}; keep only one scan's views there"
            )
        if str(own) not in told:
            told.add(str(own))
            warn(
                f"{files[index]} is marked as {own} and {files[0].name} as {coding}, and all were "
                "read as the first; if their levels do differ, save them alike"
            )
        return picture

    array = Paged(label, (len(files), *first.shape), first.dtype, page).coded_as(coding)
    return Contents(f"{len(files)} {kind} files", pictures, {"": array}, made_of="files")


def _raw_files(
    paths: Sequence[Path], raw: RawLayout, frame: Sequence[int] | None, *, must_fit: bool
) -> tuple[list[Path], RawLayout] | None:
    """Each series in which a file has a frame's size, and the layout of a frame.

    Files that were cut off stay in their series. If no file fits, the longest series is taken, so
    that its sizes can be told.
    """
    visible = (path for path in paths if path.is_file() and not path.name.startswith("."))
    sizes = {path: path.stat().st_size for path in visible if not is_picture(path)}
    layout, series = frame_layout(raw, frame, {*sizes.values()}), _series(list(sizes)).values()
    fitting = [files for files in series if raw_bytes(layout) in map(sizes.get, files)]
    if not (fitting or must_fit):
        fitting = sorted(series, key=len)[-1:]
    return ([path for files in fitting for path in files], layout) if fitting else None


def _name(path: Path) -> str:
    """A raw file may have its number for a suffix."""
    return path.stem if is_picture(path) else path.name


def _series(paths: Sequence[Path]) -> dict[str, list[Path]]:
    """The files whose names differ only in their numbers."""
    series = defaultdict(list)
    for path in paths:
        series[re.sub(_NUMBER, "*", _name(path).lower())].append(path)
    return series


def _main_series(label: str, paths: Sequence[Path]) -> list[Path]:
    """The longest series, without flats and previews."""
    series = _series(paths)
    main, *others = sorted(series.values(), key=len, reverse=True)
    if not others:
        return main
    if len(main) < 2 * len(others[0]):
        listed = ", ".join(f"{name} ({len(files)})" for name, files in sorted(series.items())[:8])
        raise FanbeamError(
            f"{label} holds several series of files: {listed}; name one with a pattern in "
            "quotes, as in 'folder/view_*.tif'"
        )
    left_out = sorted(path.name for files in others for path in files)
    warn(
        f"{label}: took the {len(main)} files named like {min(main).name} and left out "
        f"{len(left_out)} named otherwise ({', '.join(left_out[:4])})"
    )
    return main


def _in_natural_order(label: str, paths: list[Path]) -> list[Path]:
    # In "view_12.5" the point is a decimal one; in "scan3.12", where the 3 is fixed, it is not.
    wholes = {tuple(re.findall(r"(\d+)(?:\.\d+)?", _name(path))) for path in paths}
    pattern = _NUMBER if len(wholes) > 1 else r"\d+"
    numbers = {path: [float(n) for n in re.findall(pattern, _name(path))] for path in paths}
    ordered = sorted(paths, key=lambda path: (numbers[path], path))
    if len(paths) > 3 and all(numbers.values()):
        steps = np.diff([numbers[path][-1] for path in ordered])
        if np.median(steps) == 1 and (steps > 1).any():
            warn(
                f"{label}: the numbering skips after {ordered[int(np.argmax(steps > 1))].name}; "
                "if a view is missing, list the angles of those that are there"
            )
    return ordered
