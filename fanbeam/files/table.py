"""Tables of numbers in text, as programs, spreadsheets and people in any locale write them."""

import csv
import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from fanbeam import limits
from fanbeam.arrays import Floats, Mask
from fanbeam.checks import warn
from fanbeam.errors import FanbeamError
from fanbeam.files.text import read_text

_MISSING = {"", "na", "n/a", "null", "none", "#n/a", "#num!", "#div/0!", "#value!", "-nan(ind)"}
_NUMERIC_LINE = re.compile(r"""(?:[-+\d\s.,;:|"'°ed]|nan|inf)*""", re.IGNORECASE)
_NUMERIC_CELL = re.compile(r"[-+]?(?:[.,]?\d[\d.,' ]*(?:[ed][-+]?\d+)?|nan|inf|infinity)", re.I)
_WORDS = re.compile(r"\D+")
_MISTYPED_NUMBER = re.compile(r"\W*\d[\d.,]*\W*")
_MISTYPED_NUMBER_AFTER_HEADER = re.compile(r"(\w+ )?\W*\d[\d.,]*\W*")
_MOST_TITLE_LINES = 1000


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

    def columns(self, chosen: Sequence[int]) -> Floats:
        """These columns, which must hold only numbers and empty cells."""
        for column in chosen:
            if column in self.bad_cells:
                raise FanbeamError(self.bad_cells[column])
        return self.values[:, chosen]


def read_table(path: Path, limit: int = limits.LARGEST_TEXT_BYTES) -> Table:
    """The table in a file, without its titles, remarks and empty rows."""
    text = read_text(path, limit)
    if text.count("\n") > 4 * limits.MOST_VIEWS:
        raise FanbeamError(f"{path} has more rows than the limit of {limits.MOST_VIEWS}")
    lines = _content_lines(text)
    if re.search(r"[,;][-\d.,]+\n[,;]{8,}\n[-\d]", text):
        warn(f"an empty row inside {path} was left out; if it is a lost view, fill it with nan")
    del text
    if not lines:
        raise FanbeamError(f"{path} holds no numbers; check that it is the right file")
    delimiter = _delimiter([line for _, line in lines])

    def split(line: str) -> list[str]:
        return _split(line, delimiter, path)

    first = _first_row(lines, split, path)
    rows = lines[first:]
    width = len(split(rows[0][1]))
    if len(rows) * width > limits.MOST_SAMPLES or width > limits.MOST_VIEWS:
        raise FanbeamError(
            f"{path} has {len(rows)} rows of {width} cells, past the limit of "
            f"{limits.MOST_SAMPLES} samples or {limits.MOST_VIEWS} in a row; bin or crop it"
        )
    to_point = _number_style([line for _, line in rows], delimiter, path)
    values, bad_cells, is_written = _parse(rows, split, to_point, path)
    has_numbers = ~np.isnan(values).all(axis=0)
    if not has_numbers.any():
        raise FanbeamError(f"{path} holds no numbers; check that it is the right file")
    header = [name.strip() for name in split(lines[first - 1][1])] if first else []
    last = np.flatnonzero(has_numbers)[-1]
    # A title is shorter than the rows, or padded with empty cells by a spreadsheet.
    if len(header) <= last or not header[last] or any(header[width:]):
        header = []
    is_words = ~has_numbers & np.isin(np.arange(width), list(bad_cells))
    return Table(values, (header + [""] * width)[:width], ~is_written, is_words, bad_cells)


def _content_lines(text: str) -> list[tuple[int, str]]:
    """Each line's number and what is left of it without remarks and list brackets."""
    lines = []
    for number, line in enumerate(text.split("\n"), start=1):
        if "#" in line or "%" in line or "//" in line:
            line = re.split(r"^\W?\s*(?:%|//)|#(?!N/A|NUM!|DIV/0!|VALUE!|NAME|REF!)", line)[0]
        line = line.strip(" []").removesuffix("],")
        if line.strip(",;|\t\"' \f") and not line.startswith("```"):
            lines.append((number, line))
    return lines


def _delimiter(lines: list[str]) -> str | None:
    """What stands between the cells; None for spaces."""
    spread = [line[:4000] for line in lines[:: max(1, len(lines) // 40)]]
    sample = [line for line in spread if _NUMERIC_LINE.fullmatch(line)] or spread[-10:]
    bare = [re.sub(r'"[^"]*"', "0", line).strip(";|\t ") for line in sample]
    for delimiter in ";\t|":
        if 2 * sum(delimiter in line for line in bare) > len(bare):
            # Tabs after commas are only padding.
            return "," if delimiter == "\t" and ",\t" in bare[-1] else delimiter
    if any(re.search(r"[\d:] +[-+.]?\d", line) for line in bare):
        return None
    if _has_decimal_commas(lines):
        return ";"
    return "," if any("," in line for line in bare) else ";"


def _has_decimal_commas(lines: list[str]) -> bool:
    """Whether lines such as "12,5" are one number each, rather than a count and a value."""
    bare = [line.strip(";|\t °") for line in lines if len(line) < 100]
    numeric = [line for line in bare if _NUMERIC_LINE.fullmatch(line)]
    one_number = re.compile(r"[-+]?\d+(,\d+)?(e[-+]?\d+)?", re.IGNORECASE)
    if len(numeric) < 2 or not all(map(one_number.fullmatch, numeric)):
        return False
    if not all(re.fullmatch(r"\d+,(0|[1-9]\d*)", line) for line in numeric):
        return True
    steps = np.diff(np.array([line.split(",") for line in numeric], dtype=float), axis=0)
    return not ((steps[:, 0] == 1).all() and ((steps[:, 1] > 0).all() or (steps[:, 1] < 0).all()))


def _split(line: str, delimiter: str | None, path: Path) -> list[str]:
    if len(line) > 64 * limits.MOST_VIEWS:
        raise FanbeamError(f"{path} has a row past the limit of {limits.MOST_ELEMENTS} elements")
    if delimiter != ";":
        line = line.rstrip(";")
    if '"' not in line:
        return line.split(delimiter)
    try:
        line = line if delimiter else line.replace("\t", " ")
        return next(csv.reader([line], delimiter=delimiter or " ", skipinitialspace=True))
    except csv.Error as error:
        raise FanbeamError(f"{path} is no table: {error}; check its quotes") from None


def _trimmed(cell: str) -> str:
    """A cell without its padding, Excel's text marks, and a unit of angle."""
    return re.sub(r"\s*(°|deg|degrees|:)$", "", cell.strip().strip("='\"").strip())


def _first_row(lines: list[tuple[int, str]], split: Callable[[str], list[str]], path: Path) -> int:
    """The index of the first line of numbers, after titles and headers."""

    def cells(index: int) -> list[str]:
        trimmed = map(_trimmed, split(lines[index][1]))
        return [cell for cell in trimmed if cell]

    def is_number(cell: str) -> bool:
        return bool(_NUMERIC_CELL.fullmatch(cell)) or cell.lower() in _MISSING

    usual = list(map(is_number, cells(min((len(lines) + 1) // 2, len(lines) - 1))))
    for index in range(min(len(lines), _MOST_TITLE_LINES)):
        row = cells(index)
        numbers = list(map(is_number, row))
        if all(numbers) or (numbers == usual and any(numbers)):
            return index
        # A full row with a typo in it is still a row, to be refused by its line number.
        if len(row) == len(usual) and not (usual[0] and _WORDS.fullmatch(row[0])):
            mistyped = _MISTYPED_NUMBER_AFTER_HEADER if index else _MISTYPED_NUMBER
            if any(numbers) or any(map(mistyped.fullmatch, row)):
                return index
    raise FanbeamError(f"{path} holds no rows of numbers; check that it is the right file")


def _number_style(rows: list[str], delimiter: str | None, path: Path) -> Callable[[str], str]:
    """What gives a cell a decimal point and no thousands marks, judged on the whole file."""
    quoted = delimiter == ","
    if quoted:
        rows = [";".join(re.findall(r'"([^"]*)"', row)) for row in rows if '"' in row]

    def find(pattern: str) -> str | None:
        compiled = re.compile(pattern)
        return next((match[0] for match in map(compiled.search, rows) if match), None)

    def decimal(mark: str) -> str | None:
        """A number in which this mark cannot be separating thousands."""
        return find(rf"(?<![\d.,])(0?|\d{{4,}}){mark}\d+|{mark}(?!\d{{3}}(?![\deE]))\d+")

    has_comma = any("," in row for row in rows)
    if has_comma and (decimal(",") or find(r"\.\d{3},\d")):
        if decimal(r"\."):
            raise FanbeamError(f"{path} has both decimal commas and decimal points; use one kind")
        return lambda cell: cell.replace(".", "").replace(",", ".")
    if has_comma and (decimal(r"\.") or find(r",\d{3}[.,]\d")):
        return lambda cell: cell.replace(",", "")
    doubtful = find(r"\d+,\d{3}") if has_comma else None
    if delimiter == ";" and any(";" in row.strip(";") for row in rows) and not decimal(r"\."):
        doubtful = doubtful or find(r"\d+\.\d{3}")
    if doubtful:
        raise FanbeamError(
            f"{path}: {doubtful} could be a decimal or have a thousands mark; save the file "
            "without thousands marks, and with a number of decimals other than three"
        )
    return str


def _parse(
    rows: list[tuple[int, str]],
    split: Callable[[str], list[str]],
    to_point: Callable[[str], str],
    path: Path,
) -> tuple[Floats, dict[int, str], Mask]:
    """The rows' values, each column's first bad cell, and which columns have anything in them."""
    first = split(rows[0][1])
    width = len(first)
    values = np.full((len(rows), width), np.nan)
    bad_cells: dict[int, str] = {}
    is_written = np.zeros(width, dtype=bool)
    for index, (number, line) in enumerate(rows):
        cells = split(line)
        while len(cells) > width and not cells[-1].strip():
            cells.pop()
        if len(cells) != width and (len(cells) > width or "".join(first[len(cells) :]).strip()):
            ending = "the file looks cut off" if number == rows[-1][0] else "make the rows equal"
            raise FanbeamError(
                f"{path}: line {number} ({line[:30]!r}) has {len(cells)} cells but line "
                f"{rows[0][0]} has {width}; {ending}, or if it is a remark, begin it with #"
            )
        cells = cells if to_point is str else list(map(to_point, cells))
        try:
            values[index, : len(cells)] = list(map(float, cells))
            is_written[: len(cells)] = True
        except ValueError:
            is_written[: len(cells)] |= [bool(cell.strip()) for cell in cells]
            for column, value in enumerate(map(_number, cells)):
                if value is not None:
                    values[index, column] = value
                elif column not in bad_cells:
                    bad_cells[column] = (
                        f"{path}: {cells[column].strip()[:30]!r} in line {number}, column "
                        f"{column + 1}, is not a number; correct it, or begin the line with # to "
                        "leave it out"
                    )
    return values, bad_cells, is_written


def _number(cell: str) -> float | None:
    with suppress(ValueError):
        return float(cell)
    word = _trimmed(cell).lower()
    if word in _MISSING:
        return np.nan
    word = re.sub(r"(?<=\d)[' ](?=\d{3}(?!\d))", "", word)
    try:
        return float(re.sub(r"(?<=\d)d(?=[-+]?\d)", "e", word))
    except ValueError:
        return None
