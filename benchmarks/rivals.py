"""The other ways to make a fan-beam slice on one CPU core, each made ready for one scan.

What depends only on the geometry is done beforehand and is not timed, as in a long stack.
"""

import time
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import fft, sparse
from workloads import Work

from fanbeam import reference
from fanbeam.common.arrays import Floats, Singles
from fanbeam.common.filters import SheppLogan
from fanbeam.geometry import Geometry

_LEAST_TRIES, _MOST_TRIES, _SECONDS_OF_TRIES = 3, 30, 1.0


class Ready(NamedTuple):
    values: Singles
    reconstruct: Callable[[Singles], NDArray[Any]]
    """From `values` to the image. Only this is timed."""


def astra_line_fanflat(work: Work) -> Ready:
    """ASTRA has no filtered backprojection for fans on a CPU, so it is given filtered views.

    Its backprojector weights a pixel by 1/distance from the source, where the formula has the
    square of that. This is most of its error.
    """
    import astra

    scan, geometry, pixel = work.scan, work.geometry, work.grid.pixel_size
    assert scan.detector_pitch and scan.source_to_center and scan.source_to_detector
    rays = astra.create_proj_geom(
        "fanflat", scan.detector_pitch / pixel, geometry.elements, geometry.angles,
        scan.source_to_center / pixel, (scan.source_to_detector - scan.source_to_center) / pixel,
    )  # fmt: skip
    volume = astra.create_vol_geom(work.grid.size, work.grid.size)
    projector = astra.create_projector("line_fanflat", rays, volume)

    def backproject(views: Singles) -> Singles:
        handle, image = astra.create_backprojection(views, projector)
        astra.data2d.delete(handle)
        return np.asarray(image)

    rays_apart = geometry.resolution * np.cos(geometry.fan_angles) / pixel
    views = reference.filter_views(work.sinogram, geometry, SheppLogan()) * rays_apart
    return Ready(
        (views * geometry.view_weights[:, None] / (4 * np.pi**2)).astype("f4"), backproject
    )


def gridding(work: Work) -> Ready:
    """Rebins a whole, even turn to parallel rays, and grids their spectra with FINUFFT."""
    import finufft

    geometry, size, pixel = work.geometry, work.grid.size, work.grid.pixel_size
    views = geometry.views - geometry.views % 2  # An odd scan repeats its first view.
    directions = 2 * np.pi * np.arange(views) / views
    assert np.allclose(geometry.angles[:views], directions) and size % 2 == 0
    assert geometry.center_offset == 0 and work.grid.center == (0, 0)
    rebinning, spacing = _rebinning(geometry, views), geometry.resolution

    length = fft.next_fast_len(2 * geometry.elements, real=True)
    taps = SheppLogan().exact(length // 2) / spacing
    frequencies = fft.rfftfreq(length, spacing)
    # The squared sinc stands for a backprojector's linear interpolation.
    gains = (2 * fft.rfft(taps, length).real - taps[0]) * np.sinc(frequencies * spacing) ** 2
    gains[1 : (length + 1) // 2] *= 2  # For the negative frequencies, which are left out.
    gains /= 2 * np.pi * views * length
    waves = np.outer(np.exp(1j * directions[: views // 2]), 2 * np.pi * frequencies)
    across, down = pixel * waves.real, -pixel * waves.imag
    # A view's first ray lies beside the axis, and so does an even image's middle pixel.
    phases = np.pi * frequencies * spacing * (geometry.elements - 1) + (across + down) / 2
    factors = (gains * np.exp(1j * phases)).astype(np.complex64)

    transform = finufft.Plan(
        1, (size, size), eps=1e-3, isign=1, dtype="complex64", nthreads=1, upsampfac=1.25
    )
    transform.setpts(*(axis.astype("f4").ravel() for axis in (down, across)))

    def reconstruct(sinogram: Singles) -> Singles:
        spectra = fft.rfft((rebinning @ sinogram.ravel()).reshape(views // 2, -1), length)
        spectra *= factors
        return np.asarray(transform.execute(spectra.ravel()).real)

    return Ready(work.sinogram[:views].astype("f4"), reconstruct)


def _rebinning(geometry: Geometry, views: int) -> Any:
    """The matrix from a turn of fans to half a turn of parallel views, opposite rays added."""
    elements = geometry.elements
    direction, ray = np.divmod(np.arange(views * elements), elements)
    fan_angle = np.arcsin((ray - geometry.center) * geometry.resolution / geometry.source_to_center)
    view, element = (
        direction + fan_angle * views / (2 * np.pi),
        geometry.index_of(np.tan(fan_angle)),
    )
    is_measured = (element >= 0) & (element <= elements - 1)
    is_opposite = direction >= views // 2
    target = (direction % (views // 2)) * elements + np.where(is_opposite, elements - 1 - ray, ray)
    matrix = sparse.csr_array((views // 2 * elements, views * elements), dtype="f4")
    for near_view in (np.floor(view), np.floor(view) + 1):
        for near in (np.floor(element), np.floor(element) + 1):
            share = (1 - np.abs(view - near_view)) * (1 - np.abs(element - near)) * is_measured
            source = near_view % views * elements + near.clip(0, elements - 1)
            places = target.astype(np.int32), source.astype(np.int32)
            matrix += sparse.csr_array((share.astype("f4"), places), shape=matrix.shape)
    return matrix


ASTRA, GRIDDING = "ASTRA's `line_fanflat`", "Gridding with FINUFFT"
RIVALS = {GRIDDING: gridding, ASTRA: astra_line_fanflat}


@cache
def time_and_image(name: str, work: Work) -> tuple[float, Floats]:
    """The least CPU time of several tries, or of one that takes long, and the image."""
    values, reconstruct = RIVALS[name](work)
    times: list[float] = []
    while len(times) < (_MOST_TRIES if sum(times) < _SECONDS_OF_TRIES else _LEAST_TRIES):
        start = time.process_time()
        image = reconstruct(values)
        times.append(time.process_time() - start)
        if times[0] > 10 * _SECONDS_OF_TRIES:
            break
    return min(times), image.astype(np.float64)
