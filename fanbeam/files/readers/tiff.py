"""TIFF: one picture, or a stack of pages."""

import logging
import math
import re
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from fanbeam.errors import FanbeamError
from fanbeam.files.levels import Coding, coded, of_exif, of_profile
from fanbeam.files.stored import (
    Array,
    Contents,
    Contiguous,
    Paged,
    StoredArray,
    check_picture_size,
    damaged,
    reading,
    shape_text,
)


def open_tiff(path: Path, resources: ExitStack) -> Contents:
    with _complaints_as_errors(path):
        file = resources.enter_context(tifffile.TiffFile(path))
        pages = _full_pages(file)
        series = file.series[0]
    for page in pages:
        _check_page(page, path)
    first = pages[0].keyframe
    dtype = np.dtype(first.dtype)
    if len(file.series) == 1 and sum(side > 1 for side in series.shape[:-2]) > 1:
        raise FanbeamError(
            f"{path} is a hyperstack of {shape_text(series.shape)} ({series.axes}), and a stack of "
            "sinograms has three axes; save one channel or time point as a file of its own"
        )
    array: StoredArray
    if len(file.series) == 1 and series.dataoffset is not None:
        # ImageJ describes only the first page of a stack past 4 GiB.
        if series.dataoffset + series.nbytes > path.stat().st_size:
            raise damaged(path, "its pages end after the file does")
        stored_type, raw = dtype.newbyteorder(file.byteorder), path.open("rb")
        resources.enter_context(raw)
        array = Contiguous(str(path), series.shape, stored_type, raw, series.dataoffset)
    elif len({(page.shape, page.dtype, page.keyframe.photometric) for page in pages}) > 1:
        raise FanbeamError(f"the pages of {path} differ in size or type; keep only the views")
    else:
        shape = (len(pages), *first.shape)
        array = Paged(str(path), shape, dtype, lambda index: _decode(pages[index], path))
    return Contents("TIFF", [path], {"": array.coded_as(_coding(first))}, made_of="pages")


def read_tiff(path: Path) -> tuple[Array, Coding]:
    with reading(path), _complaints_as_errors(path), tifffile.TiffFile(path) as file:
        pages = _full_pages(file)
        if len(pages) > 1:
            raise FanbeamError(f"{path} has several pages; name it alone, not its folder")
        _check_page(pages[0], path)
        return _decode(pages[0], path), _coding(pages[0].keyframe)


def _coding(page: Any) -> Coding:
    """By TIFF 6.0's PhotometricInterpretation and TransferFunction, a profile, or Exif."""
    # tifffile also says white-is-zero of a page that lacks the tag.
    is_inverted = page.tags.valueof("PhotometricInterpretation") == tifffile.PHOTOMETRIC.MINISWHITE
    exif = page.tags.valueof("ExifTag") or {}
    if profile := page.tags.valueof("InterColorProfile"):
        coding = of_profile(profile)
    elif (table := page.tags.valueof("TransferFunction")) is not None:
        light = np.ravel(table)[: 2**page.bitspersample] / 0xFFFF
        light = light[::-1] if is_inverted and light[0] > light[-1] else light
        coding = coded("a transfer function", tuple(light.tolist()))
    else:
        numerator, denominator = exif.get("Gamma", (0, 1))
        coding = of_exif(exif.get("ColorSpace"), numerator / (denominator or 1)) or Coding()
    return replace(coding, white_is_zero=is_inverted, bits=page.bitspersample)


def _full_pages(file: Any) -> list[Any]:
    """The pages that are not thumbnails."""
    return [page for page in file.pages if not page.keyframe.is_reduced]


def _check_page(page: Any, path: Path) -> None:
    if page.axes.endswith("S") or page.keyframe.photometric == tifffile.PHOTOMETRIC.PALETTE:
        raise FanbeamError(f"{path} is a colour picture; save the measured values as grey levels")
    check_picture_size(path, page.shape)
    ends = (sum(part) for part in zip(page.dataoffsets, page.databytecounts, strict=True))
    # tifffile fills in zeros for a strip or a tile that is not there.
    if not (all(page.dataoffsets) and all(page.databytecounts)) or (
        len(page.dataoffsets) < math.prod(page.chunked) and not page.is_contiguous
    ):
        raise damaged(path, "part of a page was never written")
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
