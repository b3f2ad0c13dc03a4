"""The reconstruction methods, by name."""

from collections.abc import Callable

import numpy as np

from fanbeam.common import checks
from fanbeam.common.arrays import Floats, Progress, no_progress
from fanbeam.common.filters import ExactFilter, SheppLogan
from fanbeam.errors import FanbeamError
from fanbeam.geometry import Geometry, Grid
from fanbeam.geometry.shifts import lined_up
from fanbeam.reference.backprojection import backproject
from fanbeam.reference.filtering import differentiate_views, filter_views
from fanbeam.reference.fourier import fourier_reconstruct
from fanbeam.reference.rebinning import rebin

METHODS = ("fbp", "derivative", "rebin", "rebin-cubic", "fourier")
_SHEPP_LOGAN = SheppLogan()

Backprojector = Callable[[Floats, Geometry, Grid, Progress], Floats]


def reconstruct(
    sinogram: Floats,
    geometry: Geometry,
    grid: Grid,
    *,
    kernel: ExactFilter = _SHEPP_LOGAN,
    method: str = "fbp",
    progress: Progress = no_progress,
) -> Floats:
    """Attenuation on the grid, with the kernel's exact taps; 0 outside the field of view.

    The sinogram holds finite line integrals, already multiplied by any short-scan weights.
    """
    return reconstruct_with(backproject, sinogram, geometry, grid, kernel, method, progress)


def reconstruct_with(
    backproject: Backprojector,
    sinogram: Floats,
    geometry: Geometry,
    grid: Grid,
    kernel: ExactFilter,
    method: str,
    progress: Progress,
) -> Floats:
    method = checks.choice(method, "method", METHODS)
    sinogram = np.asarray(sinogram, dtype=np.float64)
    if sinogram.shape != (geometry.views, geometry.elements):
        raise FanbeamError(
            f"the sinogram's shape is {sinogram.shape}, but the geometry has {geometry.views} "
            f"views of {geometry.elements} elements; they must agree"
        )
    sinogram, geometry = lined_up(sinogram, geometry)
    if method == "fbp":
        return backproject(filter_views(sinogram, geometry, kernel), geometry, grid, progress)
    if method == "derivative":
        views = differentiate_views(sinogram, geometry, kernel)
        return backproject(views, geometry, grid, progress)

    if method == "fourier":
        image = fourier_reconstruct(sinogram, geometry, grid, kernel, progress)
    else:
        views, parallel = rebin(sinogram, geometry, cubic=method == "rebin-cubic")
        image = backproject(filter_views(views, parallel, kernel), parallel, grid, progress)
    # Rebinned rays reach a little farther than the measured ones.
    image[~grid.within(geometry.fov_radius)] = 0
    return image
