"""The TOML files that describe scans and cores."""

import re
import tomllib
from collections.abc import Iterable, Mapping
from os import PathLike
from pathlib import Path
from typing import Any

from fanbeam.common.limits import LARGEST_SETTINGS_BYTES
from fanbeam.errors import FanbeamError, suggestion
from fanbeam.files.text import read_text

_COMMON_MISTAKES = (
    (r"=\s*[-+]?\d+,\d", "write decimals with a point, as in 0.5"),
    (r";", "separate items with commas, and begin remarks with #"),
    (r"[=,\[]\s*[-+]?\.\d|\d\.(?!\d)", "put a digit on both sides of the point, as in 0.5"),
    (r"=\s*[-+]?[\d.]+\s*[^\W\d_eE]|°", "give the number alone, without a unit"),
    (r"=\s*[-+]?[\d.]+\s*[*/]", "give one number, not a formula"),
    (r"=\s*(True|False|TRUE|FALSE)\b", "write true and false in lower case"),
    (r"=\s*[A-Za-z<>]", 'put words in quotes, as in "flat"'),
    (r'=\s*"[^"]*\\', "write a path with / or in single quotes"),
    (r"^\s*\w+\s*:", "write key = value"),
    (r"^[^=\[\]]*$", "write key = value, and begin remarks with #"),
)


def read_toml(path: str | PathLike[str]) -> dict[str, Any]:
    """The table in a TOML file, whatever its encoding and line ends."""
    return parse_toml(read_text(Path(path), LARGEST_SETTINGS_BYTES), path)


def parse_toml(text: str, path: str | PathLike[str]) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except ValueError as error:
        raise FanbeamError(f"{path}: {_explain(str(error), text)}") from None
    except RecursionError:
        raise FanbeamError(f"{path}: its brackets nest too deeply; use flat lists") from None


def _explain(complaint: str, text: str) -> str:
    place = re.search(r" \(at line (\d+), column \d+\)", complaint)
    if place is None:
        return f"this is not complete TOML: {complaint}; check whether it is cut off"
    line = text.split("\n")[int(place[1]) - 1].strip()
    if complaint.startswith(("Cannot overwrite", "Cannot declare", "Duplicate")):
        mend = "this is given twice; keep one"
    else:
        setting = line.split("#")[0]
        mends = (mend for pattern, mend in _COMMON_MISTAKES if re.search(pattern, setting))
        mend = next(mends, complaint[: place.start()].lower())
    return f"line {place[1]} is not valid TOML ({line[:60]!r}): {mend}"


def check_keys(table: Mapping[str, object], known: Iterable[str], where: str) -> None:
    """Refuse a key of `table` that is not `known`. `where` names the table in the message."""
    choices = list(known)
    for key in table:
        if key not in choices:
            raise FanbeamError(f"unknown key {key!r} in {where}; {suggestion(str(key), choices)}")


def require_keys(table: Mapping[str, object], examples: Mapping[str, str], where: str = "") -> None:
    """Refuse a table that lacks one of these keys, and show a value that it could have."""
    for key, example in examples.items():
        if key not in table:
            raise FanbeamError(f"{key} is missing{where}; add it, as in {key} = {example}")
