"""A cone that is small enough for simulated gateware, and has two layers."""

import numpy as np

from fanbeam.phantom import reference_cone

CONE_SCAN = reference_cone(views=40, elements=15, rows=9)
FINE_SLICES = {"size": 9, "pixel_size": 4, "slice_spacing": 3}


def wire_pictures():
    """A wire along the axis adds every view's peak to the same voxels, so its brick overflows."""
    pictures = np.zeros((CONE_SCAN.views, CONE_SCAN.rows, CONE_SCAN.elements), np.float32)
    pictures[..., CONE_SCAN.elements // 2] = 1
    return pictures
