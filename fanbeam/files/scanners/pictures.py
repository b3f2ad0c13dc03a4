"""What a scanner's file says of the pictures: which they are, how many, and how bright air is."""

import glob
import re
from pathlib import Path
from typing import Any

import numpy as np

from fanbeam.files.formats import FileName
from fanbeam.files.scanners.description import Description
from fanbeam.files.stored import Indexable, StoredArray


def series_in(name: FileName, scanner: Description) -> FileName:
    """A pattern for this scan's views, if `name` is a folder that holds other pictures too."""
    folder = Path(name)
    if not folder.is_dir():
        return name
    from fanbeam.files.readers.folder import is_picture

    pictures = list(filter(is_picture, folder.iterdir()))
    starts = _starts(pictures, scanner.prefix) or _starts(pictures, scanner.path.stem)
    if not 1 < len(starts) < len(pictures):
        return name
    start = max(set(starts), key=starts.count)
    scanner.taken.append(f"the name of the views, {start} and a number")
    return folder / f"{glob.escape(start)}[0-9]*"


def _starts(pictures: list[Path], prefix: str) -> list[str]:
    """What stands before the number, in each name that is this prefix and a number."""
    view = re.compile(f"({re.escape(prefix)}[-_ ]?)[0-9]+", re.IGNORECASE)
    return [found[1] for path in pictures if prefix and (found := view.fullmatch(path.stem))]


def count_views(
    pictures: StoredArray, axis: int, scanner: Description, settings: dict[str, Any]
) -> None:
    """Let `views` follow the pictures, where the scanner is known to count them otherwise."""
    stated, views = scanner.settings.get("views"), pictures.shape[axis : axis + 1]
    if stated and views and views[0] - stated in scanner.spare_views:
        settings["views"] = views[0]
        scanner.left.append(f"the count of {stated} views, as there are {views[0]} pictures")


def open_beam(pictures: StoredArray, scanner: Description) -> StoredArray | None:
    """The file's open beam as a flat, unless the pictures cannot be counts of that size."""
    if scanner.open_beam is None or not pictures.shape:
        return None
    name, level = scanner.open_beam
    if pictures.dtype.kind == "f":
        sample = next(pictures.planes(0, [pictures.shape[0] // 2]))
        are_counts = bool(np.mean(sample > level / 10) > 0.01)
    else:
        are_counts = np.iinfo(pictures.dtype).max >= level
    if not are_counts:
        scanner.left.append(f"{name} = {level:g}, as the pictures are not counts of that size")
        return None
    scanner.taken.append(f"the flat = {level:g} from {name}")
    return Indexable(f"{name} in {scanner.path}", np.array(level))
