"""Rings in the image are stripes in the sinogram: elements that read a little off in every view."""

import numpy as np
from scipy import ndimage

from fanbeam.common.arrays import Floats

_WINDOW = 11


def without_stripes(sinogram: Floats) -> Floats:
    """Remove offsets up to about four elements wide that last through the scan.

    Medians pass over both the object's moving detail and its real edges. They are taken of the
    slope across the detector, because a median of the values misses a stripe on a steep flank.
    """
    slope = np.median(np.diff(sinogram, axis=1), axis=0)
    excess = slope - ndimage.median_filter(slope, _WINDOW, mode="nearest")
    stripes = np.concatenate([[0.0], np.cumsum(excess)])
    return np.asarray(sinogram - (stripes - ndimage.median_filter(stripes, _WINDOW, mode="mirror")))
