"""The lines of a table in text: its rows, and the titles, header and remarks around them."""

import re
from collections.abc import Callable
from pathlib import Path

from fanbeam.common import limits
from fanbeam.common.checks import guess, warn
from fanbeam.errors import FanbeamError
from fanbeam.files.tables.cells import MISSING, NUMERIC_CELL, trimmed
from fanbeam.files.units import degrees_in, names_angles

Line = tuple[int, str]
"""A line's number in its file, and its text."""
Split = Callable[[str], list[str]]

_HAS_NAME = re.compile(r"[^\W\deE]")
_LONGEST_PREAMBLE = 100
_WORDS = re.compile(r"\D+")
_MISTYPED_NUMBER = re.compile(r"\W*\d[\d.,]*\W*")
_MISTYPED_NUMBER_AFTER_HEADER = re.compile(r"(\w+ )?\W*\d[\d.,]*\W*")
_MOST_TITLE_LINES = 1000


def has_empty_row(text: str) -> bool:
    """Whether a row of nothing but delimiters stands between two rows of numbers."""
    for empty in re.finditer(r"\n[,;]{8,}(?=\n[-\d])", text):
        before = text[max(0, empty.start() - 64) : empty.start()]
        if re.search(r"[,;][-\d.,]+\Z", before):
            return True
    return False


def header_of(
    above: list[Line],
    uncommented: set[int],
    split: Split,
    last: int,
    width: int,
) -> list[str]:
    """The names in the nearest line that has one for each column, even if it is a remark."""

    def names(line: str) -> list[str]:
        # A unit belongs to the name before it, as in "angle (mrad)".
        joined = re.sub(r"(?<=[^\s,;|]) +(?=[(\[/])", "\0", line).replace("/ ", "/\0")
        cells = [cell.replace("\0", " ").strip() for cell in split(joined)]
        cells = [line] if width == 1 and len(cells) > 1 and all(cells) else cells
        # A title is shorter than the rows, or padded with empty cells by a spreadsheet.
        return cells if len(cells) > last and cells[last] and not any(cells[width:]) else []

    header: list[str] = []
    for number, line in above[:-_MOST_TITLE_LINES:-1]:
        is_remark = number not in uncommented
        found = names(line) if not (is_remark and line.count('"') % 2) else []
        is_named = found and not any(NUMERIC_CELL.fullmatch(name) for name in found)
        if header and is_named:
            # The line below held only the units.
            return [f"{name} ({unit.strip('()[]')})" if unit.strip("()[]-") else name
                    for name, unit in zip(found, header + [""] * width, strict=False)]  # fmt: skip
        if header:
            break
        if is_named if is_remark else found:
            header = found
            if not _are_units(found):
                break
        elif not is_remark:
            break
    return header


def _are_units(names: list[str]) -> bool:
    """Whether a row such as "-, deg, s" only gives the units of the names above it."""
    bare = [name.strip("()[]-") for name in names]
    if any(len(name) > 4 and not degrees_in(name) and name in names[:8] for name in bare[:8]):
        return False
    return any(map(degrees_in, bare)) or "-" in names or all(name[:1] in "([" for name in names)


def unwrapped(text: str, path: Path) -> str:
    """An array as Python prints it, with each of its rows on one line."""
    wrapped = re.match(r"\s*(?:(?:np\.)?array\()?(?=\[\s*\[?\s*[-+.\dn])", text)
    if not wrapped:
        return text
    if "..." in text:
        raise FanbeamError(
            f"{path} is a printed array whose middle was left out as '...'; save it with "
            "numpy.savetxt"
        )
    body = re.sub(r"(?<=\])(,\s*(dtype|shape)=[^\[\]]*)?\)\s*\Z", "", text[wrapped.end() :]).strip()
    is_nested = re.match(r"\[\s*\[", body)
    if not body.endswith("]") or ";" in body or (not is_nested and body.count("]") > 1):
        return body
    # NumPy breaks its lines before 76 characters. MATLAB writes a matrix between single brackets.
    if is_nested or max(map(len, body.split("\n", 100)[:100])) < 81 or ",\n" in body:
        return re.sub(r"(?<!\])(?<!\],)\n", " ", body)
    return body


def content_lines(text: str) -> tuple[list[Line], list[Line]]:
    """With their numbers: the lines without remarks and list brackets, and whole-line remarks."""
    lines, remarks = [], []
    for number, whole in enumerate(text.split("\n"), start=1):
        line = whole
        if "#" in line or "%" in line or "//" in line:
            line = re.split(r"^\W?\s*(?:%|//)|#(?!N/A|NUM!|DIV/0!|VALUE!|NAME|REF!)", line)[0]
        if not re.search(r"\[[^\W\d]|\[°", line[-40:]) or line.lstrip().startswith("["):
            line = line.strip(" []").removesuffix("],")
        if line.strip(",;|\t\"' \f") and not line.startswith("```"):
            lines.append((number, line.strip(" ")))
        elif line != whole and (remark := whole.lstrip("#%/ \t").rstrip()):
            remarks.append((number, remark))
    return lines, remarks


def first_row(lines: list[Line], remarks: list[Line], split: Split, path: Path) -> int:
    """The index of the table's first row, after titles, headers and any smaller table above it."""
    first = _first_numbers(lines, split, path)
    width = len(_cells(lines[(len(lines) + 1) // 2 % len(lines)][1], split))
    top = lines[: min(first + _LONGEST_PREAMBLE, (len(lines) + 1) // 2)]
    for index in range(len(top), first, -1):
        (number, line), following = top[index - 1], lines[index % len(lines)][0]
        words = _cells(line, split) if _HAS_NAME.search(line[:200]) else []
        is_header = len(words) >= width and not any(map(_is_number, words))
        skipped = top[first : index - is_header]
        if not skipped or not (is_header or any(number < at < following for at, _ in remarks)):
            continue
        if all(_is_no_row(text, split, width) for _, text in skipped):
            guess(f"the table in {path} was taken to begin in line {following}")
            return index
        # Rows of the table's own width are only given up for a header that names its angles.
        is_other_table = first and not any(names_angles(text) for _, text in lines[:first])
        if is_header and is_other_table and any(map(names_angles, words)):
            warn(f"the numbers above the header in line {number} of {path} were left out")
            return index
    return first


def _cells(line: str, split: Split) -> list[str]:
    return [cell for cell in map(trimmed, split(line)[: limits.MOST_VIEWS]) if cell]


def _is_number(cell: str) -> bool:
    return bool(NUMERIC_CELL.fullmatch(cell)) or cell.lower() in MISSING


def _is_no_row(line: str, split: Split, width: int) -> bool:
    """Whether a line is too short for a table so wide, too long, or the name of a setting."""
    cells = _cells(line, split)
    is_setting = bool(cells) and width < 3 and bool(re.match(r"[^\W\d]{3}", line))
    return is_setting or (len(cells) != width and (width < 8 or 2 * len(cells) < width))


def _first_numbers(lines: list[Line], split: Split, path: Path) -> int:
    usual = list(
        map(_is_number, _cells(lines[min((len(lines) + 1) // 2, len(lines) - 1)][1], split))
    )
    for index in range(min(len(lines), _MOST_TITLE_LINES)):
        row = _cells(lines[index][1], split)
        numbers = list(map(_is_number, row))
        if (row and all(numbers)) or (numbers == usual and any(numbers)):
            return index
        # A full row with a typo in it is still a row, to be refused by its line number.
        if len(row) == len(usual) and not (usual[0] and _WORDS.fullmatch(row[0])):
            mistyped = _MISTYPED_NUMBER_AFTER_HEADER if index else _MISTYPED_NUMBER
            if any(numbers) or any(map(mistyped.fullmatch, row)):
                return index
    raise FanbeamError(
        f"{path} holds no rows of numbers; check that it is the right file, and write any unit "
        "only in the header"
    )
