"""View angles from a file of their own, or from beside a sinogram."""

from pathlib import Path

import numpy as np

from fanbeam.common import checks, limits
from fanbeam.common.arrays import Floats, Mask
from fanbeam.errors import FanbeamError
from fanbeam.files import units
from fanbeam.files.formats import FileName, split_name
from fanbeam.files.lists import Quantity, holds_arrays, stored_title
from fanbeam.files.nexus import nearness
from fanbeam.files.stored import Contents
from fanbeam.files.tables.table import Table, read_table

_ANGLES = Quantity("angle", units.angle_likeness)


def read_angles(name: FileName, *, radians: bool = False) -> Floats:
    """Degrees from a text file with a row or a column of angles, or from an array file."""
    path, inner = split_name(name)
    if holds_arrays(path):
        with _ANGLES.array_in(path, inner) as (contents, chosen):
            return stored_angles(contents, chosen, radians=radians)
    table = read_table(path, limits.LARGEST_SETTINGS_BYTES)
    angles, title, is_counted = _ANGLES.column_in(table, path, inner)
    # Whole degrees look like a count too, and then the second column is something else.
    span = float(np.ptp(angles))
    if is_counted and len(angles) >= 180 and not (175 < span < 365 or 3 < span < 6.4):
        checks.warn(
            f"the first column of {path} was taken for a count and the second for the angles; to "
            f"choose, give {path.name}:1 or {path.name}:2"
        )
    unit = units.angle_unit(title, str(path)) or _unit_in_remarks(table, path)
    return in_degrees(angles, unit, str(path), radians=radians)


def stored_angles(
    contents: Contents, name: str, is_view: Mask | None = None, *, radians: bool = False
) -> Floats:
    """Degrees from an array, whose attribute or name may state another unit."""
    angles, label = _ANGLES.stored(contents, name, is_view), contents.arrays[name].label
    unit = units.angle_unit(stored_title(contents, name), label)
    return in_degrees(angles, unit, label, radians=radians)


def nexus_angles(contents: Contents, key: str, is_view: Mask, radians: bool) -> Floats | None:
    """From the list nearest to the key that has an angle for each frame, or for each view."""

    def rank(name: str) -> tuple[int, ...]:
        near = nearness(name, key)
        return near > 0, name.endswith("rotation_angle"), name in contents.arrays, near

    lists = [
        name
        for name, array in contents.arrays.items()
        if array.is_real and array.sides in ((len(is_view),), (is_view.sum(),))
        and units.names_angles(name.rpartition("/")[2])
    ]  # fmt: skip
    lost = [name for name in contents.lost if name.endswith("rotation_angle")]
    if not (name := max(lists + lost, key=rank, default="")):
        return None
    if name in lost:
        raise FanbeamError(f"{contents.loss_of(name)}, or give --angles")
    if not name.endswith("rotation_angle"):
        checks.guess(f"the angles were taken from {contents.arrays[name].label}")
    return stored_angles(contents, name, is_view, radians=radians)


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
