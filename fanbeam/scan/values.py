"""Each key of a scan on its own: its value as it is kept, or why it cannot be."""

import re
from collections.abc import Iterable, Mapping
from os import PathLike

import numpy as np

from fanbeam.common import checks, limits
from fanbeam.common.arrays import Floats
from fanbeam.errors import FanbeamError
from fanbeam.files.offsets import read_offsets
from fanbeam.files.settings import check_keys, require_keys
from fanbeam.files.unsupported import CURVED, HELIX, TILTED
from fanbeam.geometry.coverage import TURN
from fanbeam.geometry.rays import DETECTORS

_UNSUPPORTED = (
    ("heli[xc]|spiral|feed|^table|^z_?(step|shift|speed|per)", HELIX),
    ("tilt|slant|yaw|lamino|out_?of_?plane", TILTED),
    ("curv|cylind|detector_?radius", CURVED),
)
"""Keys that people type for scans that cannot be reconstructed."""


def refuse_unsupported(keys: Iterable[str], where: str) -> None:
    for key in keys:
        for pattern, what in _UNSUPPORTED:
            if re.search(pattern, str(key).lower()):
                raise FanbeamError(f"{key} in {where} describes {what}")


def checked_detector(detector: object) -> str:
    word = str(detector).lower()
    if re.search("heli[xc]|spiral", word):
        raise FanbeamError(f"detector = {detector!r} describes {HELIX}")
    if re.search("cone|panel|cbct", word):
        raise FanbeamError(
            f'unknown detector {detector!r}; a cone has detector = "flat" and a row_pitch'
        )
    return checks.choice(detector, "detector", DETECTORS)


def checked_stack(stack: object) -> str:
    if str(stack).strip().lower() != "fans":
        raise FanbeamError(
            f'stack can only be "fans", not {stack!r}; for a cone, remove it and give row_pitch'
        )
    return "fans"


def checked_angles(angles: object) -> tuple[float, ...] | dict[str, float]:
    if isinstance(angles, Mapping):
        check_keys(angles, ("start", "step"), "angles")
        require_keys(angles, {"step": "0.5"}, " from angles")
        step = checks.number(angles["step"], "the angles' step")
        if step == 0:
            raise FanbeamError("the angles' step is 0; give the degrees from one view to the next")
        return {"start": checks.number(angles.get("start", 0), "the angles' start"), "step": step}
    degrees = checks.number_list(angles, "angles")
    if len(degrees) > limits.MOST_VIEWS:
        raise FanbeamError(f"{len(degrees)} angles are more than the limit of {limits.MOST_VIEWS}")
    check_degrees(degrees)
    return tuple(degrees.tolist())


def check_degrees(degrees: Floats) -> None:
    """Refuse many views within so few degrees that no scan would have them."""
    span, views = float(np.ptp(degrees)), len(degrees)
    if views < 8:
        return
    if span == 0:
        raise FanbeamError(f"all {views} angles are {degrees[0]:g}; give each view its own")
    turns = span * views / (views - 1) / TURN
    if turns < 1.15 or (turns < 4.1 and views >= 90 and abs(turns - round(turns)) < 0.02):
        raise FanbeamError(
            f"the {views} angles span only {span:.4g}°, so they look like radians; "
            "give them in degrees (multiply by 57.29578), or give --radians"
        )


def checked_offsets(offsets: object) -> float | tuple[float, ...]:
    """One for all views, or one for each."""
    if isinstance(offsets, str | PathLike):
        offsets = read_offsets(offsets).tolist()
    is_list = isinstance(offsets, list | tuple | range) or np.size(np.asarray(offsets, object)) > 1
    if not is_list:
        return checks.number(offsets, "center_offset")
    listed = checks.number_list(offsets, "center_offset")
    limits.check_sinogram_shape(len(listed), limits.FEWEST_ELEMENTS)
    return tuple(listed.tolist())


def checked_ray_angles(values: object) -> tuple[float, ...]:
    degrees = checks.number_list(values, "ray_angles")
    limits.check_sinogram_shape(1, len(degrees))
    steps = np.diff(degrees) * np.sign(degrees[-1] - degrees[0])
    if (steps <= 0).any():
        index = int(np.argmax(steps <= 0))
        raise FanbeamError(
            f"ray_angles must keep rising or keep falling, but {degrees[index]:g} (item "
            f"{index + 1}) is followed by {degrees[index + 1]:g}"
        )
    if not -limits.WIDEST_RAY <= degrees.min() < 0 < degrees.max() <= limits.WIDEST_RAY:
        raise FanbeamError(
            f"ray_angles run from {degrees[0]:g}° to {degrees[-1]:g}°; measure them from the ray "
            "through the axis, so that they lie on both sides of 0 and within "
            f"{limits.WIDEST_RAY}°"
        )
    if len(degrees) >= 8 and np.abs(degrees).max() < 0.9:
        raise FanbeamError(
            f"ray_angles reach only {np.abs(degrees).max():.3g}°, so they look like radians; give "
            'them in degrees, or for so narrow a fan set detector = "parallel"'
        )
    return tuple(degrees.tolist())


def checked_ray_distances(values: object) -> tuple[float, ...]:
    distances = checks.number_list(values, "ray_distances")
    limits.check_sinogram_shape(1, len(distances))
    if not ((np.diff(distances) > 0).all() and distances[0] < 0 < distances[-1]):
        raise FanbeamError(
            "ray_distances must keep rising, and lie on both sides of 0; measure each ray from "
            "the axis"
        )
    return tuple(distances.tolist())


def checked_unit(unit: object) -> str:
    if not (isinstance(unit, str) and unit.strip().isalpha() and len(unit) <= 20):
        raise FanbeamError(f'length_unit must be one word, such as "mm", not {unit!r}')
    return unit.strip()
