"""A folder with one TIFF or PNG picture for each view."""

import re
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from fanbeam.common.checks import guess, warn
from fanbeam.common.limits import MOST_VIEWS
from fanbeam.errors import FanbeamError
from fanbeam.files.readers.png import read_png
from fanbeam.files.readers.tiff import read_tiff
from fanbeam.files.stored import Array, Contents, Paged, shape_text

_KINDS = {".tif": "TIFF", ".tiff": "TIFF", ".png": "PNG"}
_NUMBER = r"\d+(?:\.\d+)?"


def is_picture(path: Path) -> bool:
    # macOS leaves a hidden "._" twin beside each file on a foreign disk.
    return path.suffix.lower() in _KINDS and not path.name.startswith(".")


def open_pictures(label: str, paths: Sequence[Path]) -> Contents:
    """The numbered files among `paths`, in natural order, as the pages of one array."""
    pictures = list(filter(is_picture, paths))
    if not pictures:
        raise FanbeamError(f"{label} holds no TIFF or PNG files; name a file, or a folder of those")
    tiffs = [path for path in pictures if _KINDS[path.suffix.lower()] == "TIFF"]
    kind, read = ("TIFF", read_tiff) if 4 * len(tiffs) >= len(pictures) else ("PNG", read_png)
    if 0 < len(tiffs) < len(pictures):
        guess(f"{label} holds both TIFF and PNG files, of which the {kind} files were taken")
    pictures = [path for path in pictures if _KINDS[path.suffix.lower()] == kind]
    if len(pictures) > MOST_VIEWS:
        raise FanbeamError(f"{label} holds {len(pictures)} files, past the limit of {MOST_VIEWS}")
    files = _in_natural_order(label, _main_series(label, pictures))
    first = read(files[0])

    def page(index: int) -> Array:
        picture = read(files[index])
        if (picture.shape, picture.dtype) != (first.shape, first.dtype):
            raise FanbeamError(
                f"{files[index]} is {shape_text(picture.shape)} {picture.dtype} but {files[0].name}"
                f" is {shape_text(first.shape)} {first.dtype}; keep only one scan's views there"
            )
        return picture

    array = Paged(label, (len(files), *first.shape), first.dtype, page)
    return Contents(f"{len(files)} {kind} files", pictures, {"": array}, made_of="files")


def _main_series(label: str, paths: Sequence[Path]) -> list[Path]:
    """The files whose names differ only in their numbers, without flats and previews."""
    series = defaultdict(list)
    for path in paths:
        series[re.sub(_NUMBER, "*", path.stem.lower())].append(path)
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
    wholes = {tuple(re.findall(r"(\d+)(?:\.\d+)?", path.stem)) for path in paths}
    pattern = _NUMBER if len(wholes) > 1 else r"\d+"
    numbers = {path: [float(n) for n in re.findall(pattern, path.stem)] for path in paths}
    ordered = sorted(paths, key=lambda path: (numbers[path], path))
    if len(paths) > 3 and all(numbers.values()):
        steps = np.diff([numbers[path][-1] for path in ordered])
        if np.median(steps) == 1 and (steps > 1).any():
            warn(
                f"{label}: the numbering skips after {ordered[int(np.argmax(steps > 1))].name}; "
                "if a view is missing, list the angles of those that are there"
            )
    return ordered
