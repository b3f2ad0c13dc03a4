"""Pixel-driven backprojection with linear interpolation."""

from collections.abc import Callable

import numpy as np

from fanbeam.common.arrays import Floats, Progress, no_progress
from fanbeam.geometry import Geometry, Grid
from fanbeam.geometry.rays import evenly_spaced

_BLOCK = 12_000
"""Pixels taken at once: few enough to stay in the cache."""


def backproject(
    views: Floats, geometry: Geometry, grid: Grid, progress: Progress = no_progress
) -> Floats:
    """(1/4π²) Σ δθ (D/b)² × view, in the field of view, and 0 outside it."""
    return backproject_rows(views, geometry, grid, range(grid.size), progress)


def backproject_rows(
    views: Floats, geometry: Geometry, grid: Grid, wanted: range, progress: Progress = no_progress
) -> Floats:
    """Neighbouring rows of that image. No pixel depends on which others are computed with it."""
    scale = geometry.view_weights / (4 * np.pi**2)
    if geometry.detector != "parallel":
        scale = scale * geometry.source_to_center**2
    values = views * scale[:, None]
    index_of = _index_map(geometry)

    image = np.zeros((len(wanted), grid.size))
    inside = grid.within(geometry.fov_radius)[wanted.start : wanted.stop]
    band = max(_BLOCK // grid.size, 1)
    for top in range(0, len(wanted), band):
        rows, columns = np.nonzero(inside[top : top + band])
        if len(rows):
            x, y = grid.x[columns], grid.y[wanted.start + top + rows]
            total = np.zeros(len(x))
            for angle, view in zip(geometry.angles, values, strict=True):
                a, b = geometry.view_frame(angle, x, y)
                nearness = np.reciprocal(b, out=b)
                a *= nearness
                sample = _interpolate(view, view[1:] - view[:-1], index_of(a))
                sample *= nearness
                sample *= nearness
                total += sample
            image[top + rows, columns] = total
        progress(min(top + band, len(wanted)), len(wanted))
    return image


def _interpolate(table: Floats, rises: Floats, index: Floats) -> Floats:
    """`np.interp` without its search. The index is overwritten."""
    whole = index.astype(np.intp)
    index -= whole
    index *= rises.take(whole, mode="clip")
    index += table.take(whole, mode="clip")
    return index


def _index_map(geometry: Geometry) -> Callable[[Floats], Floats]:
    """`geometry.index_of`, from a fine table unless it is a straight line."""
    parallel = geometry.detector == "parallel"
    if geometry.detector == "flat" or (parallel and evenly_spaced(geometry)):
        return geometry.index_of
    ends = np.array([0.0, geometry.elements - 1])
    first, last = geometry.ray_distance(ends) if parallel else np.tan(geometry.fan_angle(ends))
    slopes, step = np.linspace(first, last, max(8 * geometry.elements, 4096), retstep=True)
    table = geometry.index_of(slopes)
    rises = np.diff(table)
    return lambda slope: _interpolate(table, rises, (slope - first) / step)
