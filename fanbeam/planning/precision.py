"""How far a core's image lies from floating point."""

import numpy as np

from fanbeam.common.arrays import Floats
from fanbeam.geometry.rays import evenly_spaced
from fanbeam.kernels import image_offset
from fanbeam.planning.filtering import CoreFilter
from fanbeam.planning.plan import Plan
from fanbeam.reference.filtering import apply_taps

NOTICEABLE = 0.0025
"""The `rounding_error` of which a run warns: 5 HU in a head."""

_PIXELS = 400


def rounding_error(plan: Plan, sinogram: Floats, image: Floats) -> float:
    """RMS over some of the pixels, as a share of the peak.

    The core's own kernel is used for both, so that one which is coarse by choice does not count.
    """
    geometry, layout, kernel = plan.geometry, plan.rays.layout, plan.core.binary_kernel
    offset = 0.0
    if not isinstance(plan.filter, CoreFilter):
        views = plan.filter(sinogram)
    elif evenly_spaced(geometry):
        views = apply_taps(sinogram, geometry, kernel.scaled_taps(geometry.elements))
        offset = image_offset(kernel, sinogram, geometry)
    else:
        views = apply_taps(sinogram, geometry, plan.kernel.exact(geometry.elements))

    wanted = np.flatnonzero(layout.wanted)
    chosen = np.random.default_rng(0).choice(wanted, min(_PIXELS, len(wanted)), replace=False)
    rows, columns = np.divmod(chosen, layout.grid.size)
    a, b = geometry.view_frame(
        geometry.angles[:, None], layout.grid.x[columns], layout.grid.y[rows]
    )
    index = geometry.index_of(a / b)
    left = index.astype(np.int64).clip(0, geometry.elements - 2)
    low, high = (np.take_along_axis(views, left + side, axis=1) for side in (0, 1))
    distance = 1.0 if geometry.detector == "parallel" else geometry.source_to_center
    terms = (low + (high - low) * (index - left)) * (distance / b) ** 2
    exact = np.einsum("v,vp->p", geometry.view_weights, terms) / (4 * np.pi**2) + offset

    # A region that holds only air is judged against the object's mean along its longest ray.
    peak = max(np.abs(image).max(), np.abs(sinogram).max() / (2 * geometry.fov_radius))
    return float(np.sqrt(np.mean((image[rows, columns] - exact) ** 2)) / peak) if peak else 0.0
