"""A small rolled cone with a few dead samples, whose volume has three layers."""

import numpy as np

from fanbeam.phantom import HEAD_3D, reference_cone

SCAN = reference_cone(
    views=30, elements=30, rows=28, row_pitch=7, center_offset=0.4, center_row_offset=1.3,
    detector_roll=2,
)  # fmt: skip
PICTURES = HEAD_3D.projections(SCAN)
PICTURES[5, ::3, 20] = np.nan
PICTURES[:, 17] = np.nan
PICTURES.flags.writeable = False
IMAGE = {"size": 12, "pixel_size": 15, "slice_spacing": 1.2, "engine": "float"}
