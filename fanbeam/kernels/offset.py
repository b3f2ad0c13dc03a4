"""Gilbert's last step: the constant that restores an image's average grey level."""

from dataclasses import replace

import numpy as np

from fanbeam.common.arrays import Floats
from fanbeam.geometry import Geometry
from fanbeam.geometry.rays import evenly_spaced
from fanbeam.kernels.binary import BinaryKernel


def with_offset(kernel: BinaryKernel, exact: Floats) -> BinaryKernel:
    """The same hardware, with what `image_offset` needs."""
    lacking = exact - kernel.scaled_taps(len(exact))
    return replace(kernel, offset_taps=tuple(lacking.tolist()))


def image_offset(kernel: BinaryKernel, sinogram: Floats, geometry: Geometry) -> float:
    """What to add in the field of view for the mean there to be that of the exact kernel.

    The field of view looks the same from every angle, so the mean depends only on the sum of the
    views, and costs one convolution. It is 0 for a kernel with no offset correction, and for
    rays that are not evenly spaced.
    """
    if not kernel.offset_taps or not evenly_spaced(geometry):
        return 0.0
    half = np.array(kernel.offset_taps[: geometry.elements])
    view = np.einsum("v,ve->e", geometry.view_weights, sinogram) * np.cos(geometry.fan_angles)
    filtered = np.convolve(view, np.concatenate([half[:0:-1], half]))
    filtered = filtered[len(half) - 1 :][: geometry.elements]

    # Each ray counts by the backprojection's weight, integrated along its chord.
    radius = geometry.fov_radius
    distance = geometry.ray_distance(np.arange(geometry.elements, dtype=float))
    half_chord = np.sqrt(np.maximum(radius**2 - distance**2, 0))
    if geometry.detector != "parallel":
        middle = geometry.source_to_center * np.cos(geometry.fan_angles)
        half_chord = geometry.source_to_center * np.arctanh(half_chord / middle)
    return float(2 * half_chord @ filtered / (4 * np.pi**2) / (np.pi * radius**2))
