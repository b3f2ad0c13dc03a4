"""View angles from a file of their own, or from beside a sinogram."""

from contextlib import ExitStack
from pathlib import Path

import numpy as np

from fanbeam.common import checks, limits
from fanbeam.common.arrays import Floats
from fanbeam.errors import FanbeamError
from fanbeam.files import units
from fanbeam.files.formats import FileName, choose_array, has_header, open_contents, split_name
from fanbeam.files.stored import Contents, shape_text
from fanbeam.files.tables.labels import COUNTER_NAME
from fanbeam.files.tables.table import Table, read_table
from fanbeam.files.text import read_start


def read_angles(name: FileName, *, radians: bool = False) -> Floats:
    """Degrees from a text file with a row or a column of angles, or from an array file."""
    path, inner = split_name(name)
    if has_header(read_start(path, 4096)):
        with ExitStack() as resources:
            contents = open_contents(path, resources)
            lists = [key for key, array in contents.arrays.items() if len(array.sides) == 1]
            mend = f"name one, as in {path.name}:NAME"
            named = _likeliest({key: key.rpartition("/")[2] for key in lists})
            chosen = choose_array(contents, inner, named or lists, "the angles", mend)
            return stored_angles(contents, chosen, radians=radians)
    table = read_table(path, limits.LARGEST_SETTINGS_BYTES)
    values, title = _angle_column(table, path, inner)
    angles = checks.number_list(values, f"the angles in {path}")
    unit = units.angle_unit(title, str(path)) or _unit_in_remarks(table, path)
    return in_degrees(angles, unit, str(path), radians=radians)


def stored_angles(contents: Contents, name: str, *, radians: bool = False) -> Floats:
    """Degrees from an array, whose attribute or name may state another unit."""
    array = contents.arrays[name]
    if not array.is_real or len(array.sides) > 1 or array.size > limits.MOST_VIEWS:
        raise FanbeamError(
            f"{array.label} is {shape_text(array.shape)} {array.dtype}; angles must be one list "
            f"of at most {limits.MOST_VIEWS} numbers"
        )
    angles = checks.number_list(array.read().ravel(), f"the angles in {array.label}")
    return in_degrees(angles, stored_unit(contents, name), array.label, radians=radians)


def stored_unit(contents: Contents, name: str) -> float | None:
    stated = contents.texts.get(f"{name}@units", "").strip()
    title = f"({stated})" if stated else name.rpartition("/")[2]
    return units.angle_unit(title, contents.arrays[name].label)


def in_degrees(angles: Floats, unit: float | None, where: str, *, radians: bool) -> Floats:
    """Angles whose file states a `unit` of so many degrees, or none."""
    if radians and unit == 1:
        checks.warn(f"{where} says degrees, and --radians overrules that; leave it out if so")
    elif radians and unit not in (None, units.RADIAN):
        raise FanbeamError(f"{where} states another unit than radians; leave out --radians")
    if radians or unit == units.RADIAN:
        return np.degrees(angles)
    if unit is None:
        checks.guess(f"{where} states no unit, so the angles were taken for degrees")
    return angles * (unit or 1)


def _likeliest(titles: dict[str, str]) -> list[str]:
    """The keys whose titles say most clearly that they are angles."""
    likeness = {key: units.angle_likeness(title) for key, title in titles.items()}
    return [key for key, value in likeness.items() if 0 < value == max(likeness.values())]


def _angle_column(table: Table, path: Path, wanted: str | None) -> tuple[Floats, str]:
    """The angles, and the title above them."""
    filled = np.flatnonzero(~(table.is_blank | table.is_words)).tolist()
    if len(table.values) == 1 and wanted is None:
        return table.columns(filled)[0], ""
    header = table.header
    numbers = {str(column + 1): column for column in np.flatnonzero(~table.is_words).tolist()}
    if wanted is not None:
        columns = [column for column in filled if header[column].lower() == wanted.lower()]
        columns = columns or [numbers[key] for key in numbers if key == wanted]
    else:
        named = _likeliest({key: header[column] for key, column in numbers.items()})
        columns = [numbers[key] for key in named] or [
            column for column in filled if not COUNTER_NAME.fullmatch(header[column])
        ]
        counter = table.values[:, columns[0]] if len(columns) == 2 else np.array([np.nan])
        if counter[0] in (0, 1) and (np.diff(counter) == 1).all() and not named:
            columns = columns[1:]
            # Whole degrees look like a count too, and then the second column is something else.
            span = float(np.ptp(table.values[:, columns]))
            if len(counter) >= 180 and not (175 < span < 365 or 3 < span < 6.4):
                checks.warn(
                    f"the first column of {path} was taken for a count and the second for the "
                    f"angles; to choose, give {path.name}:1 or {path.name}:2"
                )
    if len(columns) != 1:
        listed = ", ".join(header[column] or str(column + 1) for column in filled[:12])
        cause = f"{len(columns) or 'no'} columns that could be the angles"
        cause = cause if wanted is None else f"no single column {wanted!r}"
        raise FanbeamError(
            f"{path} has {cause}; say which of {listed} it is, as in "
            f"{path.name}:{filled[-1] + 1}, or write 'angle' above it"
        )
    (column,) = columns
    if len(filled) > 1 and wanted is None:
        title = f" ({header[column]})" * bool(header[column])
        checks.guess(f"the angles were taken from column {column + 1}{title} of {path}")
    return table.columns(columns)[:, 0], header[column]


def _unit_in_remarks(table: Table, path: Path) -> float | None:
    """As in "# angles in mrad", in the nearest line above the numbers that speaks of it."""
    for line in table.titles[::-1]:
        named = units.words(line)
        is_about_angles = units.names_angles(line) or {"unit", "units"} & {*named}
        # A line such as "angle step: 0.5 deg" states a number of its own.
        if any(map(str.isdigit, line)) or not (is_about_angles or len(named) == 1):
            continue
        states_one = any(map(units.degrees_in, named)) or (is_about_angles and len(named) <= 3)
        if states_one and (unit := units.angle_unit(line, str(path))):
            checks.guess(f"the angles' unit was taken from {line!r} in {path}")
            return unit
    return None
