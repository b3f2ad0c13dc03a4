"""Fans sorted into parallel beams (Gilbert I-A)."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from fanbeam.common import limits
from fanbeam.common.arrays import Floats
from fanbeam.geometry import Geometry
from fanbeam.geometry.coverage import TURN, coverage_of
from fanbeam.geometry.rays import evenly_spaced
from fanbeam.geometry.shifts import lined_up

_OVERLAP = 8
"""Views repeated at each end of a full turn, after which a spline has forgotten the end."""
_BLOCK = 256


def rebin(sinogram: Floats, geometry: Geometry, *, cubic: bool = False) -> tuple[Floats, Geometry]:
    """The same line integrals as evenly spaced parallel rays, and the geometry of those.

    Views and rays lie as closely as the scan's own do, the rays as at the axis. Rays that were
    never measured are 0, so a short scan must already carry its weights, and needs no others.
    """
    sinogram, geometry = lined_up(sinogram, geometry)
    degree = 3 if cubic else 1
    angles, weights = geometry.angles, geometry.view_weights
    if geometry.detector != "parallel":
        sinogram, angles, step = _turn_columns(sinogram, geometry, degree)
        weights = np.full(len(angles), step)
    elif evenly_spaced(geometry):
        if geometry.axis_shift:
            offset = geometry.center_offset + geometry.axis_shift / geometry.step
            geometry = replace(geometry, center_offset=offset, axis_shift=0.0)
        return sinogram, geometry

    # One ray stays where it was, so that those near the axis need hardly any interpolation.
    known = geometry.ray_distance(np.arange(geometry.elements, dtype=float))
    pitch = max(geometry.resolution, float(np.ptp(known)) / (2 * geometry.elements))
    kept = known[np.abs(known).argmin()]
    first, last = (known[[0, -1]] - kept) / pitch
    wanted = kept + pitch * np.arange(np.floor(first + 1e-6), np.ceil(last - 1e-6) + 1)
    parallel = np.empty((len(angles), len(wanted)))
    for start in range(0, len(angles), _BLOCK):
        block = slice(start, start + _BLOCK)
        parallel[block] = _resample(known, sinogram[block].T, wanted, degree).T
    return parallel, Geometry(
        detector="parallel",
        elements=len(wanted),
        angles=angles,
        view_weights=weights,
        source_to_center=geometry.source_to_center,
        step=pitch,
        center_offset=float(-wanted.mean() / pitch),
    )


def _turn_columns(
    sinogram: Floats, geometry: Geometry, degree: int
) -> tuple[Floats, Floats, float]:
    """Each element's rays at evenly spaced normal angles θ − α, those angles, and their step."""
    arcs = list(_arcs(sinogram, geometry))
    usual = sum(length for _, length, _, _ in arcs) / sum(
        np.count_nonzero((knots >= 0) & (knots < length)) for _, length, knots, _ in arcs
    )
    # With an odd count the two half turns interleave instead of repeating each other.
    count = min(round(TURN / usual), limits.MOST_VIEWS - 1) | 1
    normals = geometry.angles[0] + TURN / count * np.arange(count)
    turned = np.zeros((count, geometry.elements))
    measured = np.zeros(count, dtype=bool)
    for start, length, knots, views in arcs:
        for element, fan_angle in enumerate(geometry.fan_angles):
            along = (normals + fan_angle - start) % TURN
            on_arc = along <= length
            turned[on_arc, element] = _resample(knots, views[:, element], along[on_arc], degree)
            measured |= on_arc
    return turned[measured], normals[measured], TURN / count


def _arcs(sinogram: Floats, geometry: Geometry) -> Iterator[tuple[float, float, Floats, Floats]]:
    """Each unbroken stretch of views: its start, its length, their angles along it, and they."""
    arcs = coverage_of(geometry.angles).arcs
    # Views at nearly one angle are averaged: a spline through both would swing with the noise.
    near = 0.1 * geometry.view_weights.sum() / geometry.views
    for start, length in arcs or [(float(geometry.angles[0]) - near, TURN)]:
        along = (geometry.angles - start) % TURN
        order = np.argsort(along)[: np.count_nonzero(along <= length)]
        firsts = np.flatnonzero(np.diff(along[order], prepend=-np.inf) > near)
        counts = np.diff(firsts, append=len(order))
        knots = np.add.reduceat(along[order], firsts) / counts
        views = np.add.reduceat(sinogram[order], firsts) / counts[:, None]
        if not arcs:
            turns, index = np.divmod(np.arange(-_OVERLAP, len(knots) + _OVERLAP), len(knots))
            knots, views = knots[index] + TURN * turns, views[index]
        yield start, length, knots, views


def _resample(known: Floats, values: Floats, wanted: Floats, degree: int) -> Floats:
    """Along the first axis. The end values hold beyond the ends."""
    from scipy.interpolate import make_interp_spline

    curve = make_interp_spline(known, values, k=min(degree, len(known) - 1))
    return np.asarray(curve(wanted.clip(known[0], known[-1])))
