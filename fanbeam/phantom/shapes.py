"""What ellipses and ellipsoids share: the checks of their numbers, and their tables."""

import dataclasses
from itertools import compress
from os import PathLike
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from fanbeam.common import checks, limits
from fanbeam.errors import FanbeamError
from fanbeam.files.tables.table import read_table

_Shape = TypeVar("_Shape")
_HALF_AXES = ("a", "b", "c")
_MOST_SHAPES = 1000


def check_numbers(shape: Any) -> None:
    """Make every field of this frozen dataclass a float, and refuse empty half-axes."""
    for field in dataclasses.fields(shape):
        check = checks.positive if field.name in _HALF_AXES else checks.number
        object.__setattr__(shape, field.name, check(getattr(shape, field.name), field.name))


def read_shapes(path: str | PathLike[str], kind: type[_Shape]) -> list[_Shape]:
    """One for each row of a text table, whose columns are in the order of its fields or named."""
    assert dataclasses.is_dataclass(kind)
    noun = kind.__name__.lower()
    table = read_table(Path(path), limits.LARGEST_SETTINGS_BYTES)
    if len(table.values) > _MOST_SHAPES:
        raise FanbeamError(
            f"{path} has {len(table.values)} {noun}s, and the limit is {_MOST_SHAPES}"
        )
    known = [field.name for field in dataclasses.fields(kind)]
    needed = [name for name in known if name in ("value", *_HALF_AXES)]
    titles = [title.strip(" \t'\"=").lower() for title in table.header]
    titles = titles if any(titles) else []
    # A column without any number holds remarks, unless its title says otherwise.
    used = np.array((~np.isnan(table.values)).any(axis=0), ndmin=1)
    if titles:
        used |= np.isin(titles, known)
    values, width = table.values[:, used], int(used.sum())
    names = [checks.choice(t, f"column of {path}", known) for t in compress(titles, used)] or known
    if not len(names) == len(set(names)) == width or not set(needed) <= set(names):
        raise FanbeamError(
            f"{path} has {width} columns; give {', '.join(known)} for each {noun}, or a "
            f"header that names {', '.join(needed)} and any of the others once"
        )
    shapes: list[_Shape] = []
    for number, row in enumerate(values.tolist(), start=1):
        try:
            shapes.append(kind(**dict(zip(names, row, strict=True))))
        except FanbeamError as error:
            raise FanbeamError(f"{path}, {noun} {number}: {error}") from None
    return shapes
