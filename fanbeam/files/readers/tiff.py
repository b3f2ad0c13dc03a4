"""TIFF: one picture, a stack of pages, or a folder with one file for each view."""

import logging
import math
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from fanbeam.checks import warn
from fanbeam.errors import FanbeamError
from fanbeam.files.stored import (
    Array,
    Contents,
    Contiguous,
    Paged,
    StoredArray,
    damaged,
    reading,
    shape_text,
)
from fanbeam.limits import MOST_SAMPLES, MOST_VIEWS

SUFFIXES = (".tif", ".tiff")

_NUMBER = r"\d+(?:\.\d+)?"


def open_tiff(path: Path, resources: ExitStack) -> Contents:
    with _complaints_as_errors(path):
        file = resources.enter_context(tifffile.TiffFile(path))
        pages = _full_pages(file)
        series = file.series[0]
    for page in pages:
        _check_page(page, path)
    first = pages[0].keyframe
    dtype = np.dtype(first.dtype)
    array: StoredArray
    if len(file.series) == 1 and series.dataoffset is not None:
        # ImageJ describes only the first page of a stack past 4 GiB.
        if series.dataoffset + series.nbytes > path.stat().st_size:
            raise damaged(path, "its pages end after the file does")
        stored_type, raw = dtype.newbyteorder(file.byteorder), path.open("rb")
        resources.enter_context(raw)
        array = Contiguous(str(path), series.shape, stored_type, raw, series.dataoffset)
    elif {(page.shape, page.dtype) for page in pages} != {(first.shape, first.dtype)}:
        raise FanbeamError(f"the pages of {path} differ in size or type; keep only the views")
    else:
        shape = (len(pages), *first.shape)
        array = Paged(str(path), shape, dtype, lambda index: _decode(pages[index], path))
    return Contents("TIFF", [path], {"": array}, made_of="pages")


def open_tiff_files(label: str, paths: Sequence[Path]) -> Contents:
    """The numbered files among `paths`, in natural order, as the pages of one array."""
    # macOS leaves a hidden "._" twin beside each file on a foreign disk.
    pictures = [p for p in paths if p.suffix.lower() in SUFFIXES and not p.name.startswith(".")]
    if not pictures:
        raise FanbeamError(f"{label} holds no TIFF files; name a file, or a folder of TIFFs")
    if len(pictures) > MOST_VIEWS:
        raise FanbeamError(f"{label} holds {len(pictures)} files, past the limit of {MOST_VIEWS}")
    files = _in_natural_order(label, _main_series(label, pictures))
    first = _picture(files[0])

    def page(index: int) -> Array:
        picture = _picture(files[index])
        if (picture.shape, picture.dtype) != (first.shape, first.dtype):
            raise FanbeamError(
                f"{files[index]} is {shape_text(picture.shape)} {picture.dtype} but {files[0].name}"
                f" is {shape_text(first.shape)} {first.dtype}; keep only one scan's views there"
            )
        return picture

    array = Paged(label, (len(files), *first.shape), first.dtype, page)
    return Contents(f"{len(files)} TIFF files", pictures, {"": array}, made_of="files")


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


def _picture(path: Path) -> Array:
    with reading(path), _complaints_as_errors(path), tifffile.TiffFile(path) as file:
        pages = _full_pages(file)
        if len(pages) > 1:
            raise FanbeamError(f"{path} has several pages; name it alone, not its folder")
        _check_page(pages[0], path)
        return _decode(pages[0], path)


def _full_pages(file: Any) -> list[Any]:
    """The pages that are not thumbnails."""
    return [page for page in file.pages if not page.keyframe.is_reduced]


def _check_page(page: Any, path: Path) -> None:
    if page.axes.endswith("S") or page.keyframe.photometric == tifffile.PHOTOMETRIC.PALETTE:
        raise FanbeamError(f"{path} is a colour picture; save the measured values as grey levels")
    if math.prod(page.shape) > MOST_SAMPLES:
        raise FanbeamError(
            f"{path} has pages of {shape_text(page.shape)}, past the limit of {MOST_SAMPLES} "
            "samples; bin or crop them"
        )
    ends = (sum(part) for part in zip(page.dataoffsets, page.databytecounts, strict=True))
    if max(ends) > page.parent.filehandle.size:
        raise damaged(path, "a page ends after the file does")


def _decode(page: Any, path: Path) -> Array:
    try:
        return np.asarray(page.asarray(maxworkers=1))
    except (ValueError, KeyError, ImportError, NotImplementedError) as error:
        if "imagecodecs" not in str(error):
            raise
        raise FanbeamError(
            f'{path} is compressed in a way that needs an extra: pip install ".[codecs]" in the '
            "checkout"
        ) from None


@contextmanager
def _complaints_as_errors(path: Path) -> Iterator[None]:
    """tifffile only logs a broken chain of pages, and goes on with the pages before the break."""
    complaints: list[str] = []

    def note(record: logging.LogRecord) -> bool:
        message = record.getMessage()
        if record.levelno >= logging.ERROR and re.search("page|offset to|series", message):
            complaints.append(re.sub(r"<.*?> ", "", message))
        return False

    logger = logging.getLogger("tifffile")
    logger.addFilter(note)
    try:
        yield
    finally:
        logger.removeFilter(note)
    if complaints:
        raise damaged(path, complaints[0])
