"""The ASTRA Toolbox's projection geometries, as the keys of a scan file.

The rows of ASTRA's cones rise along z, and ours fall. The pictures are taken as they are, so our z
is minus ASTRA's, and the slices come in the order of its own volumes.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fanbeam.common import checks
from fanbeam.common.arrays import Floats
from fanbeam.errors import FanbeamError
from fanbeam.files.offsets import one_or_each
from fanbeam.files.unsupported import CURVED, HELIX, TILTED

_KINDS = ("fanflat", "fanflat_vec", "parallel", "parallel_vec", "cone", "cone_vec")


def settings_from_astra(geometry: Mapping[str, Any]) -> dict[str, Any]:
    """What `astra.create_proj_geom` returns for a scan in two dimensions, or for a cone."""

    def item(key: str) -> Any:
        if key not in geometry:
            raise FanbeamError(f"the ASTRA geometry lacks {key!r}; use astra.create_proj_geom")
        return geometry[key]

    if item("type") == "cyl_cone_vec":
        raise FanbeamError(f"ASTRA's cyl_cone_vec describes {CURVED}")
    kind = checks.choice(item("type"), "ASTRA geometry", _KINDS)
    settings: dict[str, Any] = {"detector": "flat"}
    if kind.startswith("cone"):
        settings |= {"rows": item("DetectorRowCount"), "elements": item("DetectorColCount")}
    else:
        settings["elements"] = item("DetectorCount")
    if kind == "cone_vec":
        return settings | _from_cone_vectors(item("Vectors"))
    if kind == "fanflat_vec":
        return settings | _from_fan_vectors(item("Vectors"))
    if kind == "parallel_vec":
        return settings | _from_parallel_vectors(item("Vectors"))
    radians = checks.number_list(item("ProjectionAngles"), "ProjectionAngles")
    if np.ptp(radians) > 16 * np.pi:
        raise FanbeamError(
            f"ProjectionAngles span {np.ptp(radians):.4g}, so they look like degrees; "
            "ASTRA's angles are in radians"
        )
    pitch = item("DetectorSpacingX" if kind == "cone" else "DetectorWidth")
    settings |= {"angles": np.degrees(radians), "detector_pitch": pitch}
    if kind == "cone":
        settings["row_pitch"] = item("DetectorSpacingY")
    if kind == "parallel":
        return settings | {"detector": "parallel"}
    near, beyond = (
        checks.number(item(key), key) for key in ("DistanceOriginSource", "DistanceOriginDetector")
    )
    return settings | {"source_to_center": near, "source_to_detector": near + beyond}


def _checked(vectors: Any, width: int) -> Floats:
    try:
        numbers = np.asarray(vectors, dtype=float)
    except (TypeError, ValueError):
        numbers = np.empty(0)
    if numbers.ndim != 2 or numbers.shape[1] != width or not numbers.size:
        raise FanbeamError(
            f"Vectors must have {width} numbers for each view, not shape {numbers.shape}"
        )
    checks.number_list(numbers.ravel(), "Vectors")
    return numbers


def _turned_back(vectors: Any) -> tuple[Floats, NDArray[np.complex128]]:
    """Each view's angle, and its three vectors as complex numbers, turned back to angle 0."""
    numbers = _checked(vectors, 6)
    points = numbers[:, ::2] + 1j * numbers[:, 1::2]
    angles = np.unwrap(np.angle(1j * points[:, 0]))
    return angles, points * np.exp(-1j * angles)[:, None]


def _from_fan_vectors(vectors: Any) -> dict[str, Any]:
    """A source and a detector that turn together, however the detector and the axis are shifted."""
    angles, turned = _turned_back(vectors)
    source, middle, element = turned.mean(axis=0)
    strays = turned - turned.mean(axis=0)
    # The detector may slide along itself from view to view.
    slides = (strays[:, 1] / (element or 1)).real
    strays[:, 1] -= slides * element
    tolerance = np.array([1e-5 * abs(source), 1e-5 * abs(source), 1e-4 * abs(element)])
    if not (np.abs(strays) <= tolerance).all():
        raise FanbeamError(
            "these ASTRA vectors are not those of a fanflat circle, whose source and detector "
            "turn together about the origin; that is all that filtered backprojection can take"
        )
    if not element.real > 0:
        raise FanbeamError(
            "in these ASTRA vectors the elements run the other way than in fanflat; change the "
            "sign of the vector along the elements, and flip the sinogram's elements"
        )
    shift = 0.0
    if abs(element.imag) > tolerance[2]:
        # Turned once more, so that the detector lies along x.
        source, middle, element = np.array([source, middle, element]) * abs(element) / element
        shift = -source.real
    return {
        "angles": np.degrees(angles),
        "source_to_center": -source.imag,
        "source_to_detector": middle.imag - source.imag,
        "detector_pitch": element.real,
        "center_offset": one_or_each(-(middle.real + shift) / element.real - slides),
        "axis_shift": shift,
    }


def _from_cone_vectors(vectors: Any) -> dict[str, Any]:
    """A circle about z, and an upright panel that may be shifted and rolled in its own plane."""
    source, middle, element, row = _checked(vectors, 12).reshape(-1, 4, 3).swapaxes(0, 1)
    pitch, row_pitch = np.linalg.norm([element, row], axis=2)[..., None]
    along, down = element / np.maximum(pitch, 1e-30), row / np.maximum(row_pitch, 1e-30)
    normal, radius = np.cross(along, down), np.hypot(*source.T[:2])
    if np.abs(np.linalg.norm(normal, axis=1) - 1).max() > 1e-6:
        raise FanbeamError(
            "in these ASTRA vectors the pixels are no rectangles; the two vectors along the panel "
            "must stand at right angles"
        )
    climbs = np.diff(source[:, 2])
    leaves_plane = np.ptp(source[:, 2]) > 1e-5 * radius.mean()
    if leaves_plane and ((climbs >= 0).all() or (climbs <= 0).all()):
        raise FanbeamError(f"these ASTRA vectors describe {HELIX}")
    if leaves_plane or np.abs(normal[:, 2]).max() > 1e-4:
        raise FanbeamError(f"these ASTRA vectors describe {TILTED}")
    depth, offset, row_offset = (
        np.sum((source - middle) * axis, axis=1, keepdims=True) for axis in (normal, along, down)
    )
    roll = np.arcsin(np.clip(-along[:, 2] * np.sign(down[:, 2]), -1, 1))
    for name, values, slack in (
        ("source's distance", radius, 1e-5 * radius.mean()),
        ("detector's distance", depth, 1e-5 * radius.mean()),
        ("detector's height", row_offset, 1e-2 * row_pitch.mean()),
        ("detector's roll", roll, 1e-4),
        ("rows' pitch", row_pitch, 1e-4 * row_pitch.mean()),
    ):
        if np.ptp(values) > slack:
            raise FanbeamError(
                f"in these ASTRA vectors the {name} changes from view to view; fanbeam needs a "
                "source and a panel that turn as one, on a circle"
            )
    # The fan in the source's plane, as an unrolled panel would see it.
    level = along[:, :2] / np.maximum(np.cos(roll), 1e-30)[:, None]
    fan_middle = (source - depth * normal)[:, :2] - offset * level
    return _from_fan_vectors(np.hstack([source[:, :2], fan_middle, pitch * level])) | {
        "row_pitch": row_pitch.mean(),
        "center_row_offset": round(row_offset.mean() / row_pitch.mean(), 9),
        "detector_roll": round(np.degrees(roll.mean()), 9),
    }


def _from_parallel_vectors(vectors: Any) -> dict[str, Any]:
    """Only what lies across the rays counts, and they are the same lines in either direction."""
    angles, turned = _turned_back(vectors)
    across = turned[:, 1:].real
    backwards = across[:, 1] < 0
    across = np.where(backwards[:, None], -across, across)
    pitch = across[:, 1].mean()
    if not (pitch > 0 and (np.abs(across[:, 1] - pitch) <= 1e-4 * pitch).all()):
        raise FanbeamError(
            "in these ASTRA vectors the detector's pitch changes from view to view; resample the "
            "sinogram's rows to one pitch"
        )
    return {
        "detector": "parallel",
        "angles": np.degrees(angles + np.pi * backwards),
        "detector_pitch": pitch,
        "center_offset": one_or_each(-across[:, 0] / pitch),
    }
