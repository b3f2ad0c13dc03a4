"""Backprojection first, and then a filter in two dimensions (Gilbert I-B)."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from scipy import fft, ndimage

from fanbeam.common.arrays import Floats, Progress
from fanbeam.common.blas import one_thread
from fanbeam.common.filters import ExactFilter
from fanbeam.errors import FanbeamError
from fanbeam.geometry import Geometry, Grid
from fanbeam.reference.backprojection import backproject
from fanbeam.reference.filtering import filter_views
from fanbeam.reference.rebinning import rebin

_PADDING = 1.5
"""The unfiltered image's radius over the detector's."""
_MOMENTS = 8
_MOST_RAYS = 4200
_BLOCK = 256


def fourier_reconstruct(
    sinogram: Floats, geometry: Geometry, grid: Grid, kernel: ExactFilter, progress: Progress
) -> Floats:
    """The image in the field of view of the rebinned rays.

    An unfiltered backprojection falls off as 1/r, so no finite grid holds it, and the ramp loses
    its mean. Both faults lie in the views' lowest moments. These are therefore taken out as a
    smooth curve and filtered view by view, and what is left dies away within the padding.
    """
    views, parallel = rebin(sinogram, geometry, cubic=True)
    radius = parallel.step * ((parallel.elements + 1) / 2 + abs(parallel.center_offset))
    if 2 * radius > _MOST_RAYS * parallel.step:
        raise FanbeamError(
            f"the fourier method holds the whole field at the detector's resolution, which is "
            f"{2 * radius / parallel.step:.0f} rays across, and its limit is {_MOST_RAYS}; bin the "
            "detector, or use the fbp method"
        )
    smooth = _lowest_moments(views)
    image = backproject(filter_views(smooth, parallel, kernel), parallel, grid)

    size = fft.next_fast_len(int(2 * _PADDING * radius / parallel.step) + 4, real=True)
    padded = Grid(size=size, pixel_size=parallel.step)
    margin = int(np.ceil((padded.x[-1] - parallel.fov_radius) / parallel.step))
    rest = np.pad(views - smooth, ((0, 0), (margin, margin)))
    blurred = backproject(rest, replace(parallel, elements=rest.shape[1]), padded, progress)
    _fade_out(blurred, padded, radius)
    spectrum = fft.rfft2(blurred)
    del blurred  # At the largest size, each of these arrays takes 300 MB.
    _apply_response(spectrum, kernel.exact(4 * size + 1) / parallel.step)
    spectrum = fft.ifft(spectrum, axis=0, overwrite_x=True)
    _add_resampled(image, grid, fft.irfft(spectrum, size), padded)
    return image


def _lowest_moments(views: Floats) -> Floats:
    """Smooth curves that end at 0 with the detector and have the views' first few moments."""
    place = np.linspace(-1, 1, views.shape[1] + 2)[1:-1]
    polynomials = np.polynomial.legendre.legvander(place, min(_MOMENTS, len(place)) - 1)
    shapes = polynomials * (1 - place[:, None] ** 2) ** 2
    with one_thread():
        return np.asarray(views @ polynomials @ np.linalg.solve(shapes.T @ polynomials, shapes.T))


def _fade_out(image: Floats, grid: Grid, radius: float) -> None:
    """From `radius` to the rim. Streaks that were cut off sharply there would ring."""
    for row, y in zip(image, grid.y, strict=True):
        outwards = (np.hypot(grid.x, y) - radius) / (grid.x[-1] - radius)
        row *= np.cos(np.pi / 2 * outwards.clip(0, 1)) ** 2


def _apply_response(spectrum: NDArray[np.complex128], taps: Floats) -> None:
    """The taps' frequency response, turned about the origin."""
    size = len(spectrum)
    response = fft.dct(taps, type=1)
    known = np.linspace(0, 0.5, len(response))
    for row, down in zip(spectrum, fft.fftfreq(size), strict=True):
        frequency = np.hypot(fft.rfftfreq(size), down)
        row *= np.interp(np.minimum(frequency, 1 - frequency), known, response)


def _add_resampled(image: Floats, grid: Grid, source: Floats, source_grid: Grid) -> None:
    spline = ndimage.spline_filter(source, output=source)
    rows = (source_grid.y[0] - grid.y) / source_grid.pixel_size
    columns = (grid.x - source_grid.x[0]) / source_grid.pixel_size
    for top in range(0, grid.size, _BLOCK):
        places = np.meshgrid(rows[top : top + _BLOCK], columns, indexing="ij")
        image[top : top + _BLOCK] += ndimage.map_coordinates(spline, places, prefilter=False)
