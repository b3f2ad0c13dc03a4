"""Bringing views into line when the detector lay elsewhere in each."""

from dataclasses import replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from fanbeam.common.arrays import Floats
from fanbeam.geometry.rays import Geometry

_LOBES = 8
"""Of Lanczos's kernel. With so many, the image is as sharp as that of a detector that stood still.
Linear interpolation would blur it as much again as the backprojection does."""


def shifted(views: Floats, shifts: Floats) -> Floats:
    """Each view, read so many elements further on. Past its ends, the ends are repeated."""
    elements, whole = views.shape[1], np.floor(shifts).astype(np.intp)[:, None]
    fractions = shifts[:, None] - whole
    taps = np.arange(1 - _LOBES, _LOBES + 1) if fractions.any() else np.arange(1)
    weights = np.sinc(taps - fractions) * np.sinc((taps - fractions) / _LOBES)
    weights /= weights.sum(axis=1, keepdims=True)
    places = whole + np.arange(taps[0], elements + taps[-1])
    moved = np.take_along_axis(views, places.clip(0, elements - 1), axis=1)
    return np.asarray(np.einsum("vet,vt->ve", sliding_window_view(moved, len(taps), 1), weights))


def lined_up(sinogram: Floats, geometry: Geometry) -> tuple[Floats, Geometry]:
    """The same rays, as a detector with one offset for all views would have measured them."""
    if geometry.shifts is None:
        return sinogram, geometry
    return shifted(sinogram, geometry.shifts), replace(geometry, shifts=None)
