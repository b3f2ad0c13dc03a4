"""Reading a table, by NumPy where it is plain and cell by cell where it is not."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from fanbeam.common import limits
from fanbeam.common.arrays import Floats, Mask
from fanbeam.common.checks import warn
from fanbeam.errors import FanbeamError
from fanbeam.files.tables.cells import delimiter_of, number_style, parse_rows, split_line
from fanbeam.files.tables.lines import content_lines, first_row, has_empty_row, header_of, unwrapped
from fanbeam.files.text import read_text

_PLAIN = re.compile(r"[-+\d.,eEnaif \t\n]*")


@dataclass(frozen=True, eq=False)
class Table:
    """The cells of a text file as numbers, with NaN for those that are empty or are not numbers."""

    values: Floats
    header: list[str]
    """A name for each column from the line above the numbers; all empty if there is none."""
    is_blank: Mask
    """The columns with nothing in them."""
    is_words: Mask
    """The columns with text but no number."""
    bad_cells: dict[int, str]
    """By column, the message about its first cell that is not a number."""
    titles: list[str]
    """The other lines and remarks above the numbers."""

    def columns(self, chosen: Sequence[int]) -> Floats:
        """These columns, which must hold only numbers and empty cells."""
        for column in sorted(self.bad_cells):
            if column in chosen:
                raise FanbeamError(self.bad_cells[column])
        return self.values if chosen == range(len(self.header)) else self.values[:, chosen]


def read_table(path: Path, limit: int = limits.LARGEST_TEXT_BYTES) -> Table:
    """The table in a file, without its titles, remarks and empty rows."""
    text = read_text(path, limit)
    if (plain := _plain_table(text)) is not None:
        return plain
    if text.count("\n") > 4 * limits.MOST_VIEWS:
        raise FanbeamError(f"{path} has more rows than the limit of {limits.MOST_VIEWS}")
    if has_empty_row(text):
        warn(f"an empty row inside {path} was left out; if it is a lost view, fill it with nan")
    lines, remarks = content_lines(unwrapped(text, path))
    del text
    if not lines:
        raise FanbeamError(f"{path} holds no numbers; check that it is the right file")
    delimiter = delimiter_of([line for _, line in lines])

    def split(line: str) -> list[str]:
        return split_line(line, delimiter, path)

    if len(lines) > 1 and len(lines[-1][1]) > 64 * limits.MOST_VIEWS < len(lines[-2][1]):
        raise FanbeamError(f"{path} has a row past the limit of {limits.MOST_ELEMENTS} elements")
    if any(line.count(delimiter or " ") > limits.MOST_SAMPLES for _, line in lines[-1:]):
        raise FanbeamError(f"{path} is past the limit of {limits.MOST_SAMPLES} samples; split it")
    first = first_row(lines, remarks[:1000], split, path)
    rows = lines[first:]
    width = len(split(rows[0][1]))
    if len(rows) * width > limits.MOST_SAMPLES or (width > limits.MOST_VIEWS and len(rows) > 1):
        raise FanbeamError(
            f"{path} has {len(rows)} rows of {width} cells, past the limit of "
            f"{limits.MOST_SAMPLES} samples or {limits.MOST_VIEWS} in a row; bin or crop it"
        )
    to_point = number_style([line for _, line in rows], delimiter, path)
    bad_cells: dict[int, str] = {}
    is_written = np.ones(width, dtype=bool)
    values = (
        _loaded([to_point(line) for _, line in rows], delimiter)
        if to_point is str or delimiter != ","
        else None
    )
    if values is None or values.shape[1] != width:
        values, bad_cells, is_written = parse_rows(rows, split, to_point, path)
    has_numbers = ~np.isnan(values).all(axis=0)
    if not has_numbers.any():
        raise FanbeamError(f"{path} holds no numbers; check that it is the right file")
    above = sorted(lines[:first] + [remark for remark in remarks if remark[0] < rows[0][0]])
    titles = [line for _, line in above]
    last = int(np.flatnonzero(has_numbers)[-1])
    header = header_of(above, {number for number, _ in lines[:first]}, split, last, width)
    is_words = ~has_numbers & np.isin(np.arange(width), list(bad_cells))
    return Table(values, (header + [""] * width)[:width], ~is_written, is_words, bad_cells, titles)


def _plain_table(text: str) -> Table | None:
    """Nothing but numbers between commas or blanks, if NumPy's reading of them is beyond doubt."""
    start = text[:65536]
    delimiter = next((mark for mark in ",\t" if mark in start), None)
    # Without a decimal point, a comma could be one.
    if not _PLAIN.fullmatch(start) or not start.strip() or (delimiter == "," and "." not in start):
        return None
    rows, first = text.count("\n"), next(_lines(text))
    width = first.count(delimiter) + 1 if delimiter else len(first.split())
    # A single row or column may be a whole sinogram. Past the limits, the slow way has the words.
    is_long = rows > 4 * limits.MOST_VIEWS and width > 1
    is_wide = width > limits.MOST_VIEWS and text.count("\n", 0, len(text.rstrip())) > 0
    if is_long or is_wide or max(rows, 1) * width > limits.MOST_SAMPLES:
        return None
    values = _loaded(_lines(text), delimiter)
    if values is None or np.isnan(values).all():
        return None
    nothing = np.zeros(width, dtype=bool)
    return Table(values, [""] * width, nothing, nothing, {}, [])


def _lines(text: str) -> Iterator[str]:
    start = 0
    while start < len(text):
        end = text.find("\n", start) % (len(text) + 1)
        if (line := text[start:end]) and not line.isspace():
            yield line
        start = end + 1


def _loaded(lines: Iterable[str], delimiter: str | None) -> Floats | None:
    try:
        return np.loadtxt(lines, delimiter=delimiter, comments=None, ndmin=2)
    except ValueError:
        return None
