"""Preweighting and filtering, for every detector."""

from collections.abc import Callable

import numpy as np

from fanbeam.common.arrays import Floats
from fanbeam.common.blas import one_thread
from fanbeam.common.filters import ExactFilter
from fanbeam.geometry import Geometry
from fanbeam.geometry.rays import evenly_spaced
from fanbeam.geometry.shifts import lined_up
from fanbeam.reference.convolution import RealFft

_Weights = Callable[[Floats, Floats, Floats], Floats]
"""The filter's matrix, from each edge's and each ray's place as seen from the filtered ray, and
each edge's window."""

_BLOCK = 128
"""Views or elements taken at once, which bounds the memory."""


def filter_views(sinogram: Floats, geometry: Geometry, kernel: ExactFilter) -> Floats:
    """Views ready to backproject with the weight (D/b)², or 1 for parallel rays."""
    return apply_taps(*lined_up(sinogram, geometry), kernel.exact(geometry.elements))


def apply_taps(sinogram: Floats, geometry: Geometry, taps: Floats) -> Floats:
    """`filter_views` with any taps, one for each lag that a view holds."""
    if not evenly_spaced(geometry) and geometry.detector != "flat":
        return _space_variant(sinogram, geometry, taps, _cotangents)
    if geometry.detector == "parallel":
        return _convolve(sinogram, taps / geometry.resolution)
    cos = np.cos(geometry.fan_angles)
    spacing = geometry.step * geometry.source_to_center
    if geometry.detector == "flat":
        filtered = _convolve(sinogram * cos, taps / spacing)
        if geometry.axis_shift:
            # The kernel depends only on differences of angle, which the skew leaves alone. What
            # changes is that b runs towards the axis, and no longer along the detector's normal.
            filtered *= (cos / np.cos(geometry.fan_angles + geometry.skew)) ** 2
        return filtered
    bend = np.sinc(np.arange(geometry.elements) * geometry.step / np.pi) ** -2
    return np.asarray(_convolve(sinogram * cos, taps * bend / spacing) * cos**2)


def differentiate_views(sinogram: Floats, geometry: Geometry, kernel: ExactFilter) -> Floats:
    """`filter_views` in Horn's derivative form: (10) for parallel rays and (98) for fans."""
    return _space_variant(sinogram, geometry, kernel.exact(geometry.elements), _cosecants)


def _convolve(views: Floats, taps: Floats) -> Floats:
    convolve, filtered = RealFft(taps), np.empty(views.shape)
    for start in range(0, len(views), _BLOCK):
        block = slice(start, start + _BLOCK)
        filtered[block] = convolve(np.ascontiguousarray(views[block], np.float64))[:, : len(taps)]
    return filtered


@one_thread()
def _space_variant(sinogram: Floats, geometry: Geometry, taps: Floats, fan: _Weights) -> Floats:
    """Horn's general linear operator, with each element's weight taken between its two edges.

    As Horn has it, that is Shepp-Logan's filter, whose taps sum to 1/(k + ½) out to the edge at
    that lag. Another filter scales each edge by its own sum over that one. However unevenly the
    rays lie, the two elements at an edge then still cancel there.
    """
    parallel = geometry.detector == "parallel"
    index = np.arange(geometry.elements, dtype=float)
    place = geometry.ray_distance if parallel else geometry.fan_angle
    rays, edges = place(index), place(np.append(index - 0.5, index[-1] + 0.5))
    # Beside a wide gap, the spline through the rays may swing up to a ray or past it.
    continued = np.pad(rays, 1, mode="reflect", reflect_type="odd")
    margin = np.diff(continued) / 4
    edges = edges.clip(continued[:-1] + margin, continued[1:] - margin)
    window = (np.cumsum(taps) - taps[0] / 2) * (index + 0.5)
    weights = _reciprocals if parallel else fan

    cos = np.cos(geometry.fan_angles)
    views = sinogram * cos
    filtered = np.empty(views.shape)
    for start in range(0, len(rays), _BLOCK):
        block = slice(start, start + _BLOCK)
        lag = np.abs(np.arange(len(edges))[:, None] - 0.5 - index[block]).astype(np.intp)
        seen = edges[:, None] - rays[block], rays[:, None] - rays[block]
        filtered[:, block] = views @ weights(*seen, window[lag])
    if not parallel:
        filtered *= cos**2 / geometry.source_to_center
    return filtered


def _reciprocals(edges: Floats, rays: Floats, window: Floats) -> Floats:
    return np.diff(window / edges, axis=0)


def _cotangents(edges: Floats, rays: Floats, window: Floats) -> Floats:
    return np.diff(window / np.tan(edges), axis=0)


def _cosecants(edges: Floats, rays: Floats, window: Floats) -> Floats:
    return np.diff(window / np.sin(edges), axis=0) / np.cos(rays)
