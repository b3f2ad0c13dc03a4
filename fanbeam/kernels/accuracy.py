"""What a binary kernel does to the image of the reference phantom."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from fanbeam.common.arrays import Floats
from fanbeam.geometry import Geometry, Grid
from fanbeam.kernels.binary import BinaryKernel
from fanbeam.kernels.offset import image_offset
from fanbeam.kernels.settings import KernelSettings
from fanbeam.phantom import HEAD, REFERENCE_GRID, WATER, brain, reference_scan
from fanbeam.reference.backprojection import backproject
from fanbeam.reference.filtering import apply_taps

REFERENCE_ELEMENTS = 512


@dataclass(frozen=True, kw_only=True, eq=False)
class KernelAccuracy:
    """A binary kernel's image less the exact kernel's, both in floating point. All are in HU."""

    image: Floats
    rms: float
    """Over the field of view."""
    bias: float
    """The mean in the brain."""
    worst: float
    """The largest magnitude."""


def measure(
    kernel: BinaryKernel, spec: KernelSettings, elements: int, grid: Grid = REFERENCE_GRID
) -> KernelAccuracy:
    """With the phantom scanned by a flat detector of this many elements."""
    sinogram, geometry = _scan(elements)
    image = error_image(kernel, spec, sinogram, geometry, grid) * 1000 / WATER
    inside = grid.within(geometry.fov_radius)
    return KernelAccuracy(
        image=image,
        rms=float(np.sqrt(np.mean(image[inside] ** 2))),
        bias=float(image[brain(grid)].mean()),
        worst=float(np.abs(image).max()),
    )


def error_image(
    kernel: BinaryKernel, spec: KernelSettings, sinogram: Floats, geometry: Geometry, grid: Grid
) -> Floats:
    """The binary kernel's image of any scan less the exact kernel's, as attenuation."""
    wrong = kernel.scaled_taps(geometry.elements) - spec.exact(geometry.elements)
    image = backproject(apply_taps(sinogram, geometry, wrong), geometry, grid)
    image[grid.within(geometry.fov_radius)] += image_offset(kernel, sinogram, geometry)
    return image


@lru_cache(maxsize=2)
def _scan(elements: int) -> tuple[Floats, Geometry]:
    geometry = reference_scan(elements=elements).geometry(360, elements)
    return HEAD.sinogram(geometry), geometry
