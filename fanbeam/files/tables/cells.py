"""The cells of a table in text: what separates them, and how they write numbers."""

import csv
import re
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import numpy as np

from fanbeam.common.arrays import Floats, Mask
from fanbeam.errors import FanbeamError

MISSING = {"", "na", "n/a", "null", "none", "#n/a", "#num!", "#div/0!", "#value!", "-nan(ind)"}
_NUMERIC_LINE = re.compile(r"""(?:[-+\d\s.,;:|"'°ed]|nan|inf)*""", re.IGNORECASE)
NUMERIC_CELL = re.compile(r"[-+]?(?:[.,]?\d[\d.,' ]*(?:[ed][-+]?\d+)?|nan|inf|infinity)", re.I)
_JUDGED = 4000
"""Characters of a line that show how it is written."""


def delimiter_of(lines: list[str]) -> str | None:
    """What stands between the cells; None for spaces."""
    spread = [line[:_JUDGED] for line in lines[:: max(1, len(lines) // 40)]]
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


def split_line(line: str, delimiter: str | None, path: Path) -> list[str]:
    if delimiter != ";":
        line = line.rstrip(";")
    if '"' not in line:
        return line.split(delimiter)
    try:
        line = line if delimiter else line.replace("\t", " ")
        return next(csv.reader([line], delimiter=delimiter or " ", skipinitialspace=True))
    except csv.Error as error:
        raise FanbeamError(f"{path} is no table: {error}; check its quotes") from None


def trimmed(cell: str) -> str:
    """A cell without its padding, Excel's text marks, and a unit of angle."""
    return re.sub(r"(°|deg|degrees|:)$", "", cell.strip().strip("='\"").strip()).rstrip()


def number_style(rows: list[str], delimiter: str | None, path: Path) -> Callable[[str], str]:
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
    has_point = any("." in row for row in rows)
    if has_comma and (decimal(",") or find(r"\.\d{3},\d")):
        if has_point and decimal(r"\."):
            raise FanbeamError(f"{path} has both decimal commas and decimal points; use one kind")
        return lambda cell: cell.replace(".", "").replace(",", ".")
    if has_comma and (decimal(r"\.") or find(r",\d{3}[.,]\d")):
        return lambda cell: cell.replace(",", "")
    doubtful = find(r"(?<!\d)\d+,\d{3}") if has_comma else None
    if (
        delimiter == ";"
        and has_point
        and any(";" in row.strip(";") for row in rows)
        and not decimal(r"\.")
    ):
        doubtful = doubtful or find(r"(?<!\d)\d+\.\d{3}")
    if doubtful:
        raise FanbeamError(
            f"{path}: {doubtful} could be a decimal or have a thousands mark; save the file "
            "without thousands marks, and with a number of decimals other than three"
        )
    return str


def parse_rows(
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
    word = trimmed(cell).lower()
    if word in MISSING:
        return np.nan
    word = re.sub(r"(?<=\d)[' ](?=\d{3}(?!\d))", "", word)
    try:
        return float(re.sub(r"(?<=\d)d(?=[-+]?\d)", "e", word))
    except ValueError:
        return None
