"""Finding the sinogram in a file, and what layouts that fanbeam knows say about it."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

from fanbeam.common import checks
from fanbeam.common.arrays import Floats, Mask
from fanbeam.errors import FanbeamError
from fanbeam.files import nexus, units
from fanbeam.files.angles import in_degrees, nexus_angles, stored_angles
from fanbeam.files.formats import check_is_real, choose_array
from fanbeam.files.stored import Contents, Lost, StoredArray

_SMALLEST_SIDE = 8
_EXCHANGE_AXES = {"theta": "views", "y": "slices", "x": "elements"}
_HOMES = r"(entry|scan|data|detector|camera|exchange|measurement)[\d_]*"
_PICTURES = re.compile(
    r"(^|/)(sino(gram)?|proj(ection)?|image|frame|tomo|detector|exchange)s?[\d_]*$"
    rf"|^({_HOMES}|(.*/)?{_HOMES}/data[\d_]*)$",
    re.IGNORECASE,
)
"""Where pictures usually lie. NeXus also calls a monitor's readings `data`, so the group counts."""


@dataclass(frozen=True)
class Found:
    """A sinogram and whatever its file says about it."""

    array: StoredArray
    contents: Contents | None = None
    name: str = ""
    layout: str | None = None
    axes: tuple[str, ...] | None = None
    settings: dict[str, Any] = field(default_factory=dict)
    """Keys of a scan file."""
    flat: StoredArray | None = None
    dark: StoredArray | None = None
    is_view: Mask | None = None
    """Which of the file's frames are views, if flats and darks lie among them."""


@dataclass(frozen=True)
class OwnAngles:
    """How to take the angles that a sinogram's file brings."""

    radians: bool = False
    overruled: bool = False

    def settings(self, read: Callable[[bool], Floats | None]) -> dict[str, Any]:
        try:
            angles = read(self.radians and not self.overruled)
        except FanbeamError:
            if not self.overruled:
                raise
            return {}  # Faulty angles may be the very reason that the user gave others.
        return {} if angles is None else {"angles": angles}


def find_sinogram(contents: Contents, name: str | None, own: OwnAngles) -> Found:
    arrays = contents.arrays
    tables = [key for key, array in arrays.items() if array.is_real and len(array.sides) in (2, 3)]
    large = [key for key in tables if sorted(arrays[key].sides)[-2] >= _SMALLEST_SIDE]
    known = [key for key in tables if _is_helsinki(contents, key) or _is_exchange(key)]
    known = known or [key for key in tables if nexus.key_of(contents, key)]
    lost = [] if known or name else list(filter(_PICTURES.search, contents.lost))
    if lost and (not large or any(map(_is_exchange, lost))):
        raise FanbeamError(contents.loss_of(lost[0]))
    mend = "choose one with --dataset"
    chosen = choose_array(contents, name, known or large or tables, "the sinogram", mend)
    if _is_helsinki(contents, chosen):
        return _helsinki(contents, chosen, own)
    if key := nexus.key_of(contents, chosen):
        return _nexus(contents, chosen, key, own)
    if _is_exchange(chosen):
        return _exchange(contents, chosen, own)
    nexus.check_no_key_is_lost(contents, chosen)
    if lost:
        checks.warn(f"{chosen} was taken for the sinogram, but {contents.loss_of(lost[0])}")
    return Found(
        arrays[chosen], contents, chosen, settings=own.settings(partial(_labels, contents))
    )


def _labels(contents: Contents, radians: bool) -> Floats | None:
    if contents.angles is None:
        return None
    (values, title), where = contents.angles, str(contents.paths[0])
    angles = checks.number_list(values, f"the angles in {where}")
    return in_degrees(angles, units.angle_unit(title, where), where, radians=radians)


def _nexus(contents: Contents, name: str, key: str, own: OwnAngles) -> Found:
    split = nexus.split_frames(contents, name, key)
    axes = ("views", "slices", "elements") if len(split.views.shape) == 3 else None
    settings = own.settings(partial(nexus_angles, contents, key, split.is_view))
    found = Found(split.views, contents, name, "NeXus", axes, settings, split.flats, split.darks)
    return replace(found, is_view=split.is_view)


def _stored(contents: Contents, name: str, own: OwnAngles) -> dict[str, Any]:
    return own.settings(lambda radians: stored_angles(contents, name, radians=radians))


def _is_helsinki(contents: Contents, name: str) -> bool:
    parameters = name.removesuffix("sinogram") + "parameters/"
    return parameters + "distanceSourceOrigin" in contents.arrays


def _helsinki(contents: Contents, name: str, own: OwnAngles) -> Found:
    """The structs of the University of Helsinki's CT laboratory."""
    prefix = name.removesuffix("sinogram") + "parameters/"
    settings: dict[str, Any] = {
        "detector": "flat",
        "length_unit": contents.texts.get(prefix + "distanceUnit", "mm"),
    }
    # pixelSizePost, the pitch after binning, comes last so that it wins where it is present.
    for stored, key in (
        ("distanceSourceOrigin", "source_to_center"),
        ("distanceSourceDetector", "source_to_detector"),
        ("pixelSize", "detector_pitch"),
        ("pixelSizePost", "detector_pitch"),
    ):
        value = contents.arrays.get(prefix + stored)
        if value is not None and value.is_real and value.size == 1:
            settings[key] = value.read().item()
    array, axes = contents.arrays[name], None
    if prefix + "angles" in contents.arrays:
        settings |= _stored(contents, prefix + "angles", own)
        views, sides = contents.arrays[prefix + "angles"].size, array.sides
        if sides[1:2] == (views,) and (len(sides) == 3 or sides[0] != views):
            axes = ("elements", "views", "slices")[: len(sides)]
    return Found(array, contents, name, "Helsinki", axes, settings)


def _is_exchange(name: str) -> bool:
    group, _, leaf = name.rpartition("/")
    return leaf == "data" and group.rpartition("/")[2].startswith("exchange")


def _exchange(contents: Contents, name: str, own: OwnAngles) -> Found:
    """The Data Exchange layout of synchrotrons: projections, flats, darks and angles."""
    array, theta = contents.arrays[name], name.removesuffix("data") + "theta"
    stated = contents.texts.get(f"{name}@axes", "").split(":")
    order = stated if sorted(stated) == sorted(_EXCHANGE_AXES) else list(_EXCHANGE_AXES)
    axes = tuple(_EXCHANGE_AXES[axis] for axis in order) if len(array.shape) == 3 else None
    settings = {}
    if theta in contents.arrays and contents.arrays[theta].size > 1:
        settings = _stored(contents, theta, own)
    elif theta in contents.lost and not own.overruled:
        raise FanbeamError(f"{contents.loss_of(theta)}, or give --angles")
    flat = _frames(contents, f"{name}_white", "flat")
    dark = _frames(contents, f"{name}_dark", "dark")
    return Found(array, contents, name, "Data Exchange", axes, settings, flat, dark)


def _frames(contents: Contents, name: str, what: str) -> StoredArray | None:
    if name in contents.lost:
        return Lost(name, f"{contents.loss_of(name)}, or give --{what}")
    array = contents.arrays.get(name)
    if array is None or array.size == 0:
        return None
    check_is_real(array)
    return array
