"""What a cone's whole pictures say of its offset, its roll and its direction of rotation."""

import math
from dataclasses import replace

import numpy as np

from fanbeam.common import checks
from fanbeam.common.arrays import Floats
from fanbeam.geometry.cone import Cone
from fanbeam.prepare import tilt
from fanbeam.prepare.alignment import (
    Alignment,
    OppositePictures,
    can_align,
    is_clearly_better,
    summed,
    summed_fit,
)
from fanbeam.prepare.center import CLEAR_MISMATCH, Center, Fit, refine, rough_fit
from fanbeam.prepare.epipolar import epipolar_roll
from fanbeam.prepare.findings import Finding
from fanbeam.prepare.geometry_check import SMALLEST_SIDE, Advice, misalignment, motion_findings
from fanbeam.prepare.opposites import Blurred
from fanbeam.prepare.panel import Panel
from fanbeam.prepare.redundancy import is_short_scan
from fanbeam.prepare.roll import Roll
from fanbeam.prepare.slices import Slices
from fanbeam.scan import Scan

_WORTH_SAYING, _WORTH_TURNING = 0.75, 0.05
"""Elements by which a wrong roll moves the ends of the axis."""
_LEAST_ROLL_SAID = 0.15
_SURE_ROLL = 0.2
"""Both in degrees; the second is a standard error."""
_OTHER_WAY, _OTHER_PLACE = 1.15, 1.03
"""How many times better another direction, and another offset or roll, must fit to be advised."""
_EMPTY = 0.1
"""A plane whose line integrals stay below this share of the pictures' holds no object."""


class PanelCheck:
    """The scans that it takes and gives count in binned elements and rows."""

    def __init__(self, slices: Slices) -> None:
        assert slices.miniature
        self._stack, self._miniature = slices.measurement.stack, slices.miniature
        self._judges = slices.conversion.motion is not None
        self._offset_spread = math.inf

    def panel(self, scan: Scan) -> Panel:
        return Panel(roll=Roll(self._cone(scan), scan.detector_roll), judges=self._judges)

    def is_telling(self, scan: Scan, plane: Floats) -> bool:
        """Whether the source's plane meets the panel and the object, as a fan's checks need."""
        cone = self._cone(scan)
        if not (-1 <= cone.plane_row <= cone.rows and self._miniature.rows):
            return False
        return bool(np.ptp(plane) > _EMPTY * self._miniature.span)

    def aligned(self, scan: Scan, middle: Floats) -> Scan | None:
        """With the offset and the roll that fit best, or None if the pictures show no axis.

        `middle` is the stored row nearest to the source's plane.
        """
        cone = self._cone(scan)
        fits = [rough_fit(middle, cone.fan)]
        fits += [summed_fit(self._miniature, cone)] if can_align(self._miniature) else []
        rough = min(fits, key=lambda fit: fit.mismatch)
        if rough.mismatch >= CLEAR_MISMATCH:
            return None
        scan = replace(scan, center_offset=rough.center_offset)
        found = self._alignment(scan, is_check=False)
        if found is None or found.roll_spread > _SURE_ROLL:
            seen = (
                "cannot be found" if found is None else f"is uncertain by {found.roll_spread:.1g}°"
            )
            checks.warn(
                f"the detector's roll {seen}, as opposite rays show too little detail at "
                "different heights; compare the top and bottom slices with another detector_roll"
            )
        if found is None:
            return scan
        self._offset_spread = found.offset_spread
        turn = abs(found.roll - scan.detector_roll)
        if turn > 2 * found.roll_spread and _shift(cone, turn) > _WORTH_TURNING:
            scan = replace(scan, detector_roll=round(found.roll, 3) + 0.0)
        return replace(scan, center_offset=found.offset)

    def refined(self, scan: Scan, plane: Floats) -> float:
        """The offset of an `aligned` scan, from its upright plane if that is surer of it."""
        best, bins = Center(scan.center_offset, self._offset_spread), self._stack.element_bins
        if self.is_telling(scan, plane):
            fan = self._cone(scan).fan
            own = refine(plane, fan, Fit(scan.center_offset, 0))
            # In a short scan, the errors of rays that only cross do not cancel.
            best = own if own.spread < best.spread or (own.is_sure and is_short_scan(fan)) else best
        offset = round(bins.stored_offset(best.offset), 3) + 0.0
        if not best.is_sure:
            checks.warn(tilt.doubt(offset))
        return bins.offset(offset)

    def motion_findings(self, scan: Scan, advice: Advice) -> list[Finding]:
        """What all the rows together show of the views' motion, where the plane shows nothing."""
        if not can_align(self._miniature):
            return []
        sinogram, fan = summed(self._miniature, self._cone(scan))
        width, stride = self._miniature.bins.width, self._miniature.views.step
        coarse = replace(advice, coarseness=(stride, advice.coarseness[1] * width))
        return motion_findings(Blurred(sinogram), fan, rough_fit(sinogram, fan), coarse)

    def objections(self, scan: Scan, advice: Advice, *, is_found: bool) -> list[Finding]:
        """`is_found` if the scan's offset and roll came from `aligned`."""
        if (
            not can_align(self._miniature)
            or min(self._stack.views, self._stack.elements) < SMALLEST_SIDE
        ):
            return []
        start = scan if is_found else self._near_the_axis(scan)
        if self._fits_better(start.reversed(), start, _OTHER_WAY):
            return [advice.reversed]
        # Only what a hasty search holds against the scan is worth a careful one.
        found = None if is_found else self._alignment(start, is_check=True)
        if not (found and self._differences(scan, found, advice)):
            return []
        if not (found := self._alignment(_moved(scan, found), is_check=False)):
            return []
        best = _moved(scan, found)
        if self._fits_better(best.reversed(), best, _OTHER_WAY):
            return [advice.reversed]
        better = self._differences(scan, found, advice)
        if not (better and self._fits_better(best, scan, _OTHER_PLACE)):
            return []
        return [misalignment(better)]

    def best_fit(self, scan: Scan) -> Alignment | None:
        """The offset and the roll that the pictures show, if they show the roll surely."""
        if not can_align(self._miniature):
            return None
        found = self._alignment(self._near_the_axis(scan), is_check=False)
        return found if found and found.roll_spread <= _SURE_ROLL else None

    def _near_the_axis(self, scan: Scan) -> Scan:
        rough = summed_fit(self._miniature, self._cone(scan))
        is_far = abs(rough.center_offset - scan.center_offset) > 2 * self._miniature.bins.width
        is_clear = rough.mismatch < CLEAR_MISMATCH
        return replace(scan, center_offset=rough.center_offset) if is_far and is_clear else scan

    def _differences(self, scan: Scan, found: Alignment, advice: Advice) -> list[str]:
        """Those that are sure, and large enough to show."""
        better, turn = [], abs(found.roll - scan.detector_roll)
        if abs(found.offset - scan.center_offset) > max(1, 5 * found.offset_spread):
            better.append(advice.offset(found.offset, scan.center_offset))
        is_sure = turn > max(_LEAST_ROLL_SAID, 4 * found.roll_spread)
        if is_sure and _shift(self._cone(scan), turn) > _WORTH_SAYING:
            better.append(f"detector_roll = {found.roll:.2f} better than {scan.detector_roll:g}")
        return better

    def _fits_better(self, scan: Scan, other: Scan, factor: float) -> bool:
        def mismatches(each: Scan) -> Floats:
            pairs = OppositePictures(self._miniature, self._cone(each), is_check=True)
            return pairs.mismatches(each.center_offset, each.detector_roll)

        return is_clearly_better(mismatches(scan), mismatches(other), factor)

    def _alignment(self, scan: Scan, *, is_check: bool) -> Alignment | None:
        if not can_align(self._miniature):
            return None
        cone = self._cone(scan)
        pairs = OppositePictures(self._miniature, cone, is_check=is_check)
        found = pairs.alignment(scan.detector_roll)
        if found is None or is_check or not is_short_scan(cone.fan):
            return found
        other = epipolar_roll(self._miniature, Roll(self._cone(_moved(scan, found)), found.roll))
        return found.with_roll(*other) if other else found

    def _cone(self, scan: Scan) -> Cone:
        return scan.cone(self._stack.views, self._stack.slices, self._stack.elements)


def _moved(scan: Scan, found: Alignment) -> Scan:
    return replace(scan, center_offset=found.offset, detector_roll=found.roll)


def _shift(cone: Cone, degrees: float) -> float:
    """How far a roll moves the panel's farthest edge, in elements or rows."""
    return math.radians(degrees) * max(cone.rows, cone.fan.elements) / 2
