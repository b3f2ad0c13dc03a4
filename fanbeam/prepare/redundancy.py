"""Weights that count every line through the object equally, however often it was measured.

A full turn measures each line twice, so the two measurements' weights add up to 2.
"""

import math

import numpy as np

from fanbeam.common.arrays import Floats
from fanbeam.geometry import Geometry
from fanbeam.geometry.coverage import TURN, coverage_of

_LONGEST_SHORT_SCAN = math.radians(320)
_TAPER = math.radians(30)


def short_scan_weights(geometry: Geometry) -> Floats | None:
    """A weight for each sample, or None if the views go all the way round."""
    arcs = coverage_of(geometry.angles).arcs
    if not arcs or geometry.detector == "parallel":
        return None
    angles, fan = geometry.angles[:, None], geometry.fan_angles
    if len(arcs) == 1 and arcs[0][1] < _LONGEST_SHORT_SCAN:
        return _parker((angles - arcs[0][0]) % TURN, -fan, arcs[0][1])
    # In a turn with holes, only the rays near a hole hand their weight to their opposites,
    # which keeps the noise of a full turn (Noo's weights).
    own, opposite = _inside(angles, arcs), _inside(angles + np.pi - 2 * fan, arcs)
    return 2 * own / (own + opposite)


def _parker(beta: Floats, gamma: Floats, length: float) -> Floats:
    """Parker's weights, spread over all that the scan has beyond half a turn."""
    spare = length - np.pi
    return 2 * _rise(beta, spare - 2 * gamma) * _rise(length - beta, spare + 2 * gamma)


def _rise(distance: Floats, width: Floats | float) -> Floats:
    """Smoothly from 0 to 1 over `width`; at once where there is no width."""
    return np.sin(np.pi / 2 * np.clip(distance / np.maximum(width, 1e-12), 0, 1)) ** 2


def _inside(angles: Floats, arcs: tuple[tuple[float, float], ...]) -> Floats:
    """1 well inside an arc, falling to 0 at its ends."""
    total = np.zeros_like(angles)
    for start, length in arcs:
        beta = (angles - start) % TURN
        total += _rise(np.minimum(beta, length - beta), min(_TAPER, length / 2))
    return total


def is_short_scan(geometry: Geometry) -> bool:
    """Whether a fan's views leave out more of the turn than a few lost ones would."""
    extent = coverage_of(geometry.angles).extent
    return geometry.detector != "parallel" and extent < _LONGEST_SHORT_SCAN


def degrees_covered(geometry: Geometry) -> float:
    return float(np.degrees(coverage_of(geometry.angles).extent))


def degrees_needed(geometry: Geometry) -> float:
    """Half a turn plus the fan that spans the field of view."""
    if geometry.detector == "parallel":
        return 180.0
    return 180 + 2 * float(np.degrees(np.arcsin(geometry.fov_radius / geometry.source_to_center)))


def coverage_warning(geometry: Geometry) -> str | None:
    """What to tell the user if some lines through the field of view were never measured."""
    covered, needed = degrees_covered(geometry), degrees_needed(geometry)
    arcs = coverage_of(geometry.angles, np.pi if geometry.detector == "parallel" else TURN).arcs
    if not arcs:
        return None
    if len(arcs) == 1 and covered < needed - 0.05:
        fan = f" (180° plus the fan of {needed - 180:.1f}°)" if needed > 180 else ""
        return (
            f"the views cover {covered:.1f}°, and a complete image needs {needed:.1f}°{fan}; "
            "expect streaks and missing edges, and check the angles' step"
        )
    if geometry.detector != "parallel":
        angles = np.linspace(0, TURN, 1440, endpoint=False)[:, None]
        turns = np.radians(np.linspace(360 - needed, needed, 65))
        seen = _inside(angles, arcs) + _inside(angles + turns, arcs)
        if len(arcs) == 1 or seen.all():
            return None
    return (
        f"gaps between the views leave some directions unmeasured; a complete image needs "
        f"{needed:.1f}° without a gap, so expect streaks"
    )
