"""Sections of key=value lines, as scanners write them under Windows in any language."""

import re
from collections import defaultdict
from pathlib import Path

from fanbeam.common import checks, limits
from fanbeam.errors import FanbeamError

_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?")
_REMARK = re.compile(r"(\s#|;).*")
_DECIMAL_COMMA = re.compile(r"= *-?(0,\d+|\d{4,},\d+|\d+,(\d\d?|\d{4,})) *$", re.MULTILINE)
"""A number whose comma cannot be a separator of thousands."""


class Ini:
    """Keys are found whatever their case and spacing.

    "CT/Type" is the key Type in [CT], and "Type" is that in the first section that has one.
    """

    def __init__(self, path: Path, text: str) -> None:
        self._path, section = path, ""
        self._values: dict[str, list[tuple[str, str]]] = defaultdict(list)
        self._sections = set()
        for line in map(str.strip, text.split("\n")):
            if heading := re.match(r"\[(.*?)\]", line):
                self._sections.add(section := _plain(heading[1]))
            elif "=" in line and not line.startswith((";", "#")):
                key, value = line.split("=", 1)
                self._values[_plain(key)].append((section, _REMARK.sub("", value).strip(" \t\"'")))
        self._has_decimal_commas = bool(_DECIMAL_COMMA.search(text))

    def has_section(self, name: str) -> bool:
        return _plain(name) in self._sections

    def text(self, name: str) -> str:
        """Empty if there is no such key."""
        section, _, key = name.rpartition("/")
        found = self._values[_plain(key)]
        values = [value for own, value in found if own == (_plain(section) or found[0][0])]
        if len(set(values)) > 1:
            raise FanbeamError(
                f"{self._path} gives {key} as both {values[0]} and "
                f"{next(v for v in values if v != values[0])}; keep one"
            )
        return values[0] if values else ""

    def number(self, name: str) -> float | None:
        value, key = self.text(name), name.rpartition("/")[2]
        if not value:
            return None
        if not _NUMBER.fullmatch(value):
            raise FanbeamError(
                f"{key} in {self._path} is {value[:40]!r}; write one number, without a unit or "
                "separators of thousands"
            )
        if re.fullmatch(r"-?[1-9]\d{0,2},\d{3}", value) and not self._has_decimal_commas:
            raise FanbeamError(
                f"{key} in {self._path} is {value}, which could be a decimal or a thousand; write "
                "it without a comma"
            )
        return checks.number(float(value.replace(",", ".")), f"{key} in {self._path}")

    def needed(self, name: str) -> float:
        value = self.number(name)
        if value is None:
            section, _, key = name.rpartition("/")
            raise FanbeamError(
                f"{self._path} has no {key}{f' under [{section}]' * bool(section)}; give the whole "
                "file that the scanner wrote beside the pictures, or write a scan file"
            )
        return value

    def length(self, name: str) -> float:
        return checks.positive(self.needed(name), f"{name.rpartition('/')[2]} in {self._path}")

    def count(self, name: str) -> int | None:
        value, where = self.number(name), f"{name.rpartition('/')[2]} in {self._path}"
        return None if value is None else checks.whole(value, where, 1, limits.MOST_VIEWS)

    def is_on(self, name: str) -> bool:
        return self.text(name).lower().startswith(("1", "true", "on", "yes"))


def _plain(name: str) -> str:
    return re.sub("[^a-z0-9]", "", re.sub("[µμ]", "u", name.lower()))
