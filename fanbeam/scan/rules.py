"""Which keys of a scan go together, and which rays they may describe."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from fanbeam.common import limits
from fanbeam.errors import FanbeamError
from fanbeam.files.unsupported import CURVED
from fanbeam.geometry import Geometry
from fanbeam.geometry.cone import Cone

LENGTHS = ("source_to_center", "source_to_detector", "detector_pitch")
_MOST_ROLL = 10
_CONE_KEYS = ("center_row_offset", "detector_roll", "rows")


def rays_key(detector: str) -> str:
    """The key under which this detector's rays would be listed."""
    return "ray_distances" if detector == "parallel" else "ray_angles"


def check_detector(keys: Mapping[str, Any]) -> None:
    detector = keys["detector"]
    lists_rays = keys["ray_angles"] is not None or keys["ray_distances"] is not None
    needed = {"parallel": ("detector_pitch",), "custom": ("source_to_center", "ray_angles")}
    if keys["ray_distances"] is not None:
        if detector != "parallel":
            raise FanbeamError('ray_distances need detector = "parallel"; set that')
        needed["parallel"] = ("ray_distances",)
    for name in needed.get(detector, LENGTHS):
        if keys[name] is None:
            raise FanbeamError(f"{name} is missing; the {detector} detector needs it")
    if detector != "custom" and keys["ray_angles"] is not None:
        raise FanbeamError('ray_angles need detector = "custom"; set that, or remove them')
    if lists_rays and (keys["detector_pitch"] or keys["center_offset"]):
        raise FanbeamError(
            f"{rays_key(detector)} stand in place of detector_pitch and center_offset; remove those"
        )
    if lists_rays and keys["axis_shift"]:
        raise FanbeamError(
            f"{rays_key(detector)} are measured from the axis, wherever it lies; remove axis_shift"
        )
    near, far = keys["source_to_center"], keys["source_to_detector"]
    if detector != "parallel" and near and far and far < near:
        raise FanbeamError(
            f"source_to_detector ({far:g}) is less than source_to_center ({near:g}); swap "
            f"them, or if it was measured from the axis, give the sum, {near + far:g}"
        )


def check_cone(keys: Mapping[str, Any]) -> None:
    detector, roll = keys["detector"], keys["detector_roll"]
    if keys["row_pitch"] is None:
        for name in _CONE_KEYS:
            if keys[name]:
                raise FanbeamError(
                    f"{name} describes a cone, and row_pitch is missing; add the distance "
                    f"from one row of the detector to the next, or remove {name}"
                )
    elif detector == "parallel":
        raise FanbeamError(
            "parallel rays make no cone, as each row is a slice of its own; remove row_pitch, "
            "and give the rows' spacing with --slice-spacing"
        )
    elif detector != "flat":
        raise FanbeamError(
            f'row_pitch makes the scan a cone, and detector = "{detector}" then is '
            f"{CURVED}, or remove row_pitch to take each row as a fan"
        )
    elif keys["stack"] is not None:
        raise FanbeamError(
            'row_pitch makes the scan a cone, and stack = "fans" says that it is none; '
            "remove one of them"
        )
    if abs(roll) > _MOST_ROLL:
        raise FanbeamError(
            f"detector_roll is {roll:g}°, and the limit is ±{_MOST_ROLL}°; if "
            "the axis runs across the pictures, give --axes views,elements,slices and only "
            "the roll that is left"
        )


def check_fan(geometry: Geometry) -> None:
    elements = geometry.elements
    if geometry.axis_shift and not 0 < geometry.center < elements - 1:
        raise FanbeamError(
            f"axis_shift {geometry.axis_shift:g} and center_offset {geometry.center_offset:g} put "
            f"the axis off the detector of {elements} elements; give the shift in the scan's "
            "length unit, and the offset only for what the detector itself was moved"
        )
    if not 0 < geometry.center < elements - 1:
        raise FanbeamError(
            f"center_offset {geometry.center_offset:g} puts the axis off the detector of "
            f"{elements} elements; count it in elements from the detector's middle"
        )
    widest = np.degrees(geometry.obliquity(np.array([-0.5, elements - 0.5])).max())
    if widest > limits.WIDEST_RAY:
        raise FanbeamError(
            f"{elements} elements of this detector_pitch reach {widest:.4g}° from the central "
            f"ray, and the limit is {limits.WIDEST_RAY}°; give the pitch and the distances in one "
            "unit, and the sinogram with a row for each view"
        )


def check_rows(cone: Cone) -> None:
    reach = cone.rows / 2 + abs(cone.center_row_offset)
    if (steepest := math.degrees(math.atan(reach * cone.row_step))) > limits.STEEPEST_RAY:
        raise FanbeamError(
            f"{cone.rows} rows of this row_pitch reach {steepest:.4g}° from the source's plane, "
            f"and the limit is {limits.STEEPEST_RAY}°; give the pitch and the distances in one "
            "unit, and center_row_offset in rows from the detector's middle"
        )
