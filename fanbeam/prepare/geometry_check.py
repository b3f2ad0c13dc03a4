"""Whether another geometry than the stated one fits a sinogram better."""

import dataclasses
from collections.abc import Mapping

import numpy as np

from fanbeam.arrays import Floats
from fanbeam.coverage import coverage_of
from fanbeam.errors import FanbeamError
from fanbeam.geometry import Geometry
from fanbeam.prepare.center import CLEAR_MISMATCH, Fit, refine, rough_fit
from fanbeam.scan import Scan

SWAPPED = "swapped axes fit the data better: the rows look like elements; give --transpose"

_SMALLEST_SIDE = 32
_NEGLIGIBLE = 2e-4
"""A mismatch that sampling alone can cause."""
_BETTER = 2.5
_WORTH_SAYING = 1.0
"""Elements by which the axis must be off."""


def geometry_warnings(sinogram: Floats, scan: Scan, geometry: Geometry) -> list[str]:
    """A sentence for each setting that the data speak against."""
    if min(sinogram.shape) < _SMALLEST_SIDE or np.ptp(sinogram) == 0:
        return []
    stated = rough_fit(sinogram, geometry)
    if stated.mismatch > _NEGLIGIBLE:
        rivals = _rivals(sinogram, scan, geometry)
        advice = min(rivals, key=lambda name: rivals[name].mismatch, default=None)
        if advice is not None:
            mismatch = rivals[advice].mismatch + _NEGLIGIBLE
            if mismatch < min(stated.mismatch / _BETTER, CLEAR_MISMATCH):
                return [advice]
    if looks_transposed(sinogram):
        return [SWAPPED]
    is_off = abs(stated.center_offset - geometry.center_offset) > _WORTH_SAYING / 2
    if is_off and stated.mismatch < CLEAR_MISMATCH / 2 and not geometry.lists_rays:
        found = refine(sinogram, geometry, stated)
        if abs(found.offset - geometry.center_offset) >= max(_WORTH_SAYING, 10 * found.spread):
            return [
                f"the data fit center_offset = {found.offset:.2f} better than "
                f"{geometry.center_offset:g}; set that, or give --center auto"
            ]
    return []


def _rivals(sinogram: Floats, scan: Scan, geometry: Geometry) -> dict[str, Fit]:
    """Other readings of the sinogram, each under the advice that would lead to it."""
    views, elements = sinogram.shape
    rivals = {}
    if geometry.detector != "parallel":
        advice = (
            "the opposite direction of rotation fits the data better; change the sign of the "
            "angles, or give --reverse"
        )
        rivals[advice] = rough_fit(sinogram, dataclasses.replace(geometry, angles=-geometry.angles))
    if not isinstance(scan.angles, Mapping) and views != elements:
        return rivals
    try:
        swapped = dataclasses.replace(scan, views=None, elements=None).geometry(elements, views)
        rivals[SWAPPED] = rough_fit(sinogram.T, swapped)
    except FanbeamError:
        pass  # The scan cannot have that shape, so it is no rival.
    if isinstance(scan.angles, Mapping):
        step = float(np.copysign(360 / views, scan.angles["step"]))
        if abs(step / scan.angles["step"] - 1) > 0.02 and _has_opposites(geometry):
            turn = dataclasses.replace(geometry, angles=np.radians(step) * np.arange(views))
            advice = f"one whole turn fits the data better; check whether the step is {step:.6g}"
            rivals[advice] = rough_fit(sinogram, turn)
    return rivals


def _has_opposites(geometry: Geometry) -> bool:
    """A round object fits any angles, so too short a scan must not lose by having no pairs."""
    return coverage_of(geometry.angles).extent > np.pi


def looks_transposed(sinogram: Floats) -> bool:
    """Every view sees the same mass, but the elements at the detector's ends see little."""
    rows, columns = sinogram.mean(axis=1), sinogram.mean(axis=0)
    return bool(
        columns.min() > 0.5 * columns.max() > 0
        and max(rows[0], rows[-1]) < 0.2 * rows.max()
        and rows.std() > 3 * columns.std()
    )
