"""A centre offset for each view, from a file of their own or from a toolkit's geometry."""

import re

import numpy as np

from fanbeam.common import limits
from fanbeam.common.arrays import Floats
from fanbeam.errors import FanbeamError
from fanbeam.files import units
from fanbeam.files.formats import FileName, split_name
from fanbeam.files.lists import Quantity, holds_arrays, stored_title
from fanbeam.files.tables.table import read_table

_WORDS = re.compile(r"(offset|shift|cent(er|re)|dither|jitter)s?|cor|versatz")
_ROUNDING = 0.01
"""In elements."""
_UPRIGHT = {"row", "rows", "vertical", "y", "z", "v"}


def _likeness(title: str) -> int:
    named = units.words(title)
    if units.angle_likeness(title) or _UPRIGHT.intersection(named):
        return -1
    return int(any(map(_WORDS.fullmatch, named)))


_OFFSETS = Quantity("offset", _likeness)


def read_offsets(name: FileName) -> Floats:
    """Elements, from a text file with a row or a column of them, or from an array file."""
    path, inner = split_name(name)
    if not path.exists():
        _refuse_what_names_no_file(path.name)
    if holds_arrays(path):
        with _OFFSETS.array_in(path, inner) as (contents, chosen):
            offsets, titles = _OFFSETS.stored(contents, chosen), [stored_title(contents, chosen)]
    else:
        table = read_table(path, limits.LARGEST_SETTINGS_BYTES)
        offsets, title, _ = _OFFSETS.column_in(table, path, inner)
        # A remark with a number, such as "pitch of the offsets: 0.2 mm", states no unit of theirs.
        remarks = [line for line in table.titles if _likeness(line) > 0]
        titles = [title] if title else [line for line in remarks if not re.search(r"\d", line)]
    for word in (word for title in titles for word in units.words(title)):
        if word != "in" and units.millimetres_in(word):
            raise FanbeamError(
                f"{path} gives the offsets in {word}, and center_offset counts in elements; divide "
                "them by detector_pitch, and write px in place of that unit"
            )
    return offsets


def one_or_each(offsets: Floats) -> float | Floats:
    """Their mean, if a toolkit's offsets differ by no more than its rounding."""
    return offsets if np.abs(offsets - offsets.mean()).max() > _ROUNDING else float(offsets.mean())


def _refuse_what_names_no_file(text: str) -> None:
    if text.strip().lower() == "auto":
        raise FanbeamError(
            'center_offset cannot be "auto"; leave it out, and give --center auto to find it'
        )
    if re.fullmatch(r"\s*[-+]?\d*[.,]?\d+\s*[a-z]*\s*", text):
        raise FanbeamError(
            f"center_offset must be a number, not {text!r}; write it without quotes or a unit"
        )
