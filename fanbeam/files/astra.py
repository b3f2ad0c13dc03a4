"""The ASTRA Toolbox's projection geometries, as the keys of a scan file."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fanbeam.common import checks
from fanbeam.common.arrays import Floats
from fanbeam.errors import FanbeamError

_KINDS = ("fanflat", "fanflat_vec", "parallel", "parallel_vec")


def settings_from_astra(geometry: Mapping[str, Any]) -> dict[str, Any]:
    """What `astra.create_proj_geom` returns for a scan in two dimensions."""

    def item(key: str) -> Any:
        if key not in geometry:
            raise FanbeamError(f"the ASTRA geometry lacks {key!r}; use astra.create_proj_geom")
        return geometry[key]

    kind = checks.choice(item("type"), "ASTRA geometry", _KINDS)
    settings = {"detector": "flat", "elements": item("DetectorCount")}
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
    settings |= {"angles": np.degrees(radians), "detector_pitch": item("DetectorWidth")}
    if kind == "parallel":
        return settings | {"detector": "parallel"}
    near, beyond = (
        checks.number(item(key), key) for key in ("DistanceOriginSource", "DistanceOriginDetector")
    )
    return settings | {"source_to_center": near, "source_to_detector": near + beyond}


def _turned_back(vectors: Any) -> tuple[Floats, NDArray[np.complex128]]:
    """Each view's angle, and its three vectors as complex numbers, turned back to angle 0."""
    try:
        numbers = np.asarray(vectors, dtype=float)
    except (TypeError, ValueError):
        numbers = np.empty(0)
    if numbers.ndim != 2 or numbers.shape[1] != 6 or not numbers.size:
        raise FanbeamError(f"Vectors must have 6 numbers for each view, not shape {numbers.shape}")
    checks.number_list(numbers.ravel(), "Vectors")
    points = numbers[:, ::2] + 1j * numbers[:, 1::2]
    angles = np.unwrap(np.angle(1j * points[:, 0]))
    return angles, points * np.exp(-1j * angles)[:, None]


def _from_fan_vectors(vectors: Any) -> dict[str, Any]:
    """A source and a detector that turn together, however the detector and the axis are shifted."""
    angles, turned = _turned_back(vectors)
    source, middle, element = turned.mean(axis=0)
    tolerance = np.array([1e-5 * abs(source), 1e-5 * abs(source), 1e-4 * abs(element)])
    if not (np.abs(turned - turned.mean(axis=0)) <= tolerance).all():
        raise FanbeamError(
            "these ASTRA vectors are not those of a fanflat circle, whose source and detector "
            "turn together about the origin; that is all that filtered backprojection can take"
        )
    if not element.real > 0:
        raise FanbeamError(
            "in these ASTRA vectors the elements run the other way than in fanflat; change the "
            "sign of their last two columns, and flip the sinogram's elements"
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
        "center_offset": -(middle.real + shift) / element.real,
        "axis_shift": shift,
    }


def _from_parallel_vectors(vectors: Any) -> dict[str, Any]:
    """Only what lies across the rays counts, and they are the same lines in either direction."""
    angles, turned = _turned_back(vectors)
    across = turned[:, 1:].real
    backwards = across[:, 1] < 0
    across = np.where(backwards[:, None], -across, across)
    middle, pitch = across.mean(axis=0)
    if not (pitch > 0 and (np.abs(across - [middle, pitch]) <= [1e-2 * pitch, 1e-4 * pitch]).all()):
        raise FanbeamError(
            "in these ASTRA vectors the detector's offset or pitch changes from view to view; "
            "shift the sinogram's rows into line, and give one offset for all"
        )
    return {
        "detector": "parallel",
        "angles": np.degrees(angles + np.pi * backwards),
        "detector_pitch": pitch,
        "center_offset": -middle / pitch,
    }
