"""The `[raw]` table of a scan file: how to read a file that has no header."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, fields

import numpy as np

from fanbeam.common import checks
from fanbeam.errors import FanbeamError, suggestion
from fanbeam.files.settings import check_keys, require_keys

_TYPES = (
    "float32", "float64", "float16", "uint16", "int16", "uint32", "int32", "uint8", "int8",
    "uint64", "int64",
)  # fmt: skip
_OTHER_NAMES = {"single": "float32", "double": "float64"}
_ORDERS = {"little": "<", "big": ">"}


@dataclass(frozen=True, kw_only=True)
class RawLayout:
    """The type, shape and byte order of the numbers that follow `header_bytes` in a file."""

    dtype: str
    shape: Sequence[int]
    byte_order: str | None = None
    header_bytes: int = 0

    def __post_init__(self) -> None:
        name, marked_order = _parse_type(self.dtype)
        order = marked_order or "little"
        if self.byte_order is not None:
            order = checks.choice(self.byte_order, "byte_order", _ORDERS)
        if marked_order not in (None, order):
            raise FanbeamError(f"dtype {self.dtype!r} is not {order}-endian; drop byte_order")
        sides = checks.number_list(self.shape, "the raw shape")
        if len(sides) not in (2, 3):
            raise FanbeamError(
                f"the raw shape must be [views, elements], or three numbers for a stack, "
                f"not {self.shape}"
            )
        for field, value in {
            "dtype": name,
            "byte_order": order,
            "shape": tuple(checks.whole(side, "each raw side", 1, 2**40) for side in sides),
            "header_bytes": checks.whole(self.header_bytes, "header_bytes", 0, 2**40),
        }.items():
            object.__setattr__(self, field, value)

    @property
    def stored_type(self) -> np.dtype[np.generic]:
        return np.dtype(self.dtype).newbyteorder(">" if self.byte_order == "big" else "<")


def checked_layout(table: object, outer_keys: Collection[str]) -> RawLayout:
    """The layout in a `[raw]` table, under which none of the `outer_keys` may have slipped."""
    if isinstance(table, RawLayout):
        return table
    if not isinstance(table, Mapping):
        raise FanbeamError(f"raw must be a table with dtype and shape, not {table!r}")
    for key in table:
        if key in outer_keys:
            raise FanbeamError(f"{key} stands under [raw]; move it above that line")
    check_keys(table, (field.name for field in fields(RawLayout)), "[raw]")
    require_keys(table, {"dtype": '"float32"', "shape": "[1000, 900]"}, " from [raw]")
    return RawLayout(**table)


def _parse_type(text: object) -> tuple[str, str | None]:
    """A type's name and the byte order that it is marked with, as in ">f4" or ">uint16"."""
    word = str(text).strip().lower()
    order = next((name for name, mark in _ORDERS.items() if word.startswith(mark)), None)
    word = word.lstrip("<>=|")
    if re.fullmatch(r"[iu][1248]|f[248]", word):
        word = np.dtype(word).name
    word = _OTHER_NAMES.get(word, word)
    if word not in _TYPES:
        raise FanbeamError(f"unknown raw dtype {text!r}; {suggestion(word, _TYPES)}")
    return word, order
