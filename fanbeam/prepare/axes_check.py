"""Whether a stack makes more sense with its axes in another order."""

import warnings

import numpy as np

from fanbeam.common.arrays import Floats
from fanbeam.errors import FanbeamError, FanbeamWarning
from fanbeam.geometry import Geometry
from fanbeam.measurement.opening import Measurement
from fanbeam.prepare.center import CLEAR_MISMATCH, Fit, centered, rough_fit
from fanbeam.prepare.geometry_check import BETTER, SMALLEST_SIDE
from fanbeam.prepare.integrals import rough_integrals
from fanbeam.prepare.redundancy import coverage_warning
from fanbeam.prepare.stored import stored_slices
from fanbeam.scan import Scan

_ROWS_AVERAGED = 8
_NEAR = 0.1
"""Of the detector: an axis that is misplaced by no more is a common slip."""


def shows_an_object(sinogram: Floats) -> bool:
    """A cut along the axis instead of across it is much the same from end to end."""
    sample = sinogram[:: len(sinogram) // 64 + 1]
    return bool(sample.var(axis=1).mean() > 0.2 * sample.var())


def better_axes(measurement: Measurement, scan: Scan, geometry: Geometry, own: Fit) -> str | None:
    """The advice for an order in which opposite rays agree far better than in the stack's `own`."""
    best, advice = min(own.mismatch / BETTER, CLEAR_MISMATCH / 2), None
    for stack in measurement.stack.unbinned.rearranged(scan):
        if min(stack.views, stack.elements) < SMALLEST_SIDE:
            continue
        try:
            with warnings.catch_warnings(action="ignore", category=FanbeamWarning):
                stored = list(stored_slices(measurement.of(stack), _middle(stack.slices, scan)))
            values = np.mean([rough_integrals(s.values, s.flat, s.dark) for s in stored], axis=0)
            if not shows_an_object(values) or not np.ptp(values, axis=0).any():
                continue
            rivals = [centered(turning, *values.shape) for turning in (scan, scan.reversed())]
            fit = min((rough_fit(values, rival) for rival in rivals), key=lambda f: f.mismatch)
        except FanbeamError:
            continue  # The scan or the flats cannot have that shape, so it is no rival.
        # Many an object is its own mirror image in other cuts too. So if the stack shows an axis
        # as it is, another order must not need a stranger offset, or leave views missing.
        aside = abs(fit.center_offset - scan.common_offset) / stack.elements
        own_aside = abs(own.center_offset - geometry.center_offset) / geometry.elements
        is_stranger = aside > max(own_aside, _NEAR) or bool(
            coverage_warning(rivals[0]) and not coverage_warning(geometry)
        )
        if fit.mismatch < best and not (is_stranger and own.mismatch < CLEAR_MISMATCH):
            best, advice = fit.mismatch, measurement.stack.advice(stack.axes)
    return advice and f"another order of the stack's axes fits the data better; {advice}"


def _middle(slices: int, scan: Scan) -> list[int]:
    """The middle slice, or the rows around a cone's plane, whose mean forgives a roll."""
    if not scan.row_pitch:
        return [slices // 2]
    plane = (slices - 1) / 2 + scan.center_row_offset
    return sorted(sorted(range(slices), key=lambda row: abs(row - plane))[:_ROWS_AVERAGED])
