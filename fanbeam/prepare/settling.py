"""Settling a stack's geometry on a few of its slices, and what those say against it."""

import dataclasses

from fanbeam.common import checks
from fanbeam.errors import FanbeamError
from fanbeam.geometry import Geometry
from fanbeam.prepare import redundancy, tilt
from fanbeam.prepare.axes_check import better_axes, shows_an_object
from fanbeam.prepare.center import CLEAR_MISMATCH, Center, Fit, centered, find_center, rough_fit
from fanbeam.prepare.framing import framing_for
from fanbeam.prepare.geometry_check import DISAGREE, Advice, geometry_warnings, offset_apart
from fanbeam.prepare.panel import Panel
from fanbeam.prepare.preparation import Cleaning, Preparation
from fanbeam.prepare.roll import Roll
from fanbeam.prepare.slices import PrepareOptions, Slices
from fanbeam.scan import Scan

_AGREEING = 1e-3
"""Opposite rays that agree this well leave no doubt about the order of a stack's axes."""


class Settled:
    """A `Preparation`, and the middle slice on which it was judged."""

    def __init__(self, slices: Slices, scan: Scan, options: PrepareOptions) -> None:
        self._slices, self._options = slices, options
        self._shape = slices.sample.shape
        flips = scan.ray_angles is not None and scan.ray_angles[0] > scan.ray_angles[-1]
        if scan.ray_angles is not None and flips:
            scan = dataclasses.replace(scan, ray_angles=scan.ray_angles[::-1])
        slices.measurement.stack.check_fits(scan)
        self._scan = scan.reversed() if options.reverse else scan
        self._cleaning = Cleaning(conversion=slices.conversion, flips=flips, rings=options.rings)
        self.sample, self.tally = self._cleaning.finished(slices.sample), slices.tally

        self._fit: Fit | None = None
        stated = _stated_offset(self._scan, options.center)
        self._is_automatic = stated is None
        if stated is None:
            line = self._fitted_axis()
            runs = line.runs(slices.indices)
            if self._judge_elements([runs[0][1], runs[-1][1]]):
                runs = (line := self._fitted_axis()).runs(slices.indices)
            self._warn_of_doubts(line)
        else:
            runs = [(slices.indices, stated)]
            # A wire on the axis is no bad element, even if the axis is not where it is said to be.
            fit = self._fit = self._rough_fit(self._geometry(stated))
            found = [fit.center_offset] if fit and fit.mismatch < CLEAR_MISMATCH else []
            if self._judge_elements([stated, *found]):
                self._fit = None

        offset = next(offset for indices, offset in runs if slices.middle.index in indices)
        ends = [self._geometry(run[1]) for run in (runs[0], runs[-1]) if len(runs) > 1]
        scan, panel = dataclasses.replace(self._scan, center_offset=offset), None
        if scan.row_pitch:
            cone = scan.cone(self._shape[0], len(slices.indices), self._shape[1])
            panel = Panel(roll=Roll(cone, scan.detector_roll), judges=options.mend)
        self.preparation = Preparation(
            scan=scan,
            panel=panel,
            cleaning=self._cleaning,
            framing=framing_for(
                self._geometry(offset), ends, half_fan=options.half_fan, pad=options.pad
            ),
            runs=tuple(runs),
        )
        _note_what_moved(self.preparation.scan, self.preparation.framing.measured)

    def geometry_warnings(self) -> list[str]:
        """What speaks against the geometry, before any work is spent on it."""
        measured = self.preparation.framing.measured
        found = self._objections(self.preparation.scan, measured) or self._tilt_warnings(measured)
        warning = redundancy.coverage_warning(measured)
        return [*found, warning] if warning else found

    def _geometry(self, offset: float) -> Geometry:
        return dataclasses.replace(self._scan, center_offset=offset).geometry(*self._shape)

    def _rough_fit(self, geometry: Geometry) -> Fit | None:
        return rough_fit(self.sample, geometry) if min(self._shape) > 16 else None

    def _judge_elements(self, offsets: list[float]) -> bool:
        """Now that the axis is known to lie within these offsets; whether that mends more."""
        conversion = self._cleaning.conversion
        if conversion.motion is None:
            return False
        geometry = centered(self._scan, *self._shape)
        places = [geometry.center + offset - geometry.center_offset for offset in offsets]
        if self._cleaning.flips:
            places = [geometry.elements - 1 - place for place in places]
        motion = dataclasses.replace(conversion.motion, axis=(min(places), max(places)))
        conversion = dataclasses.replace(conversion, motion=motion)
        self._cleaning = dataclasses.replace(self._cleaning, conversion=conversion)
        before = self.tally.mended
        self.sample, self.tally = self._cleaning(self._slices.middle)
        return self.tally.mended != before

    def _fitted_axis(self) -> tilt.AxisLine:
        geometry, slices = centered(self._scan, *self._shape), self._slices
        middle = slices.middle.index
        found = {middle: find_center(self.sample, geometry)}
        for stored in slices.outer:
            found[stored.index] = find_center(self._cleaning(stored)[0], geometry)
        others = [index for index in tilt.probes(slices.indices) if index not in found]
        for stored in slices.stored(others) if others and not tilt.is_plain(found) else ():
            found[stored.index] = find_center(self._cleaning(stored)[0], geometry)
        self._centers: dict[int, Center] = {
            index: center for index, center in sorted(found.items()) if center
        }
        if not self._centers:
            # That they disagree about the middle, where the search began, is no news.
            objections = self._objections(self._scan, geometry)
            causes = [text for text in objections if not text.startswith(DISAGREE)] or [
                "it takes more than 180° of views, the right angles and a slice that shows the "
                "object; or give the offset as a number"
            ]
            raise FanbeamError(
                f"--center auto finds no axis about which opposite rays agree; {causes[0]}"
            )
        return tilt.fit_axis(self._centers, middle)

    def _warn_of_doubts(self, line: tilt.AxisLine) -> None:
        if not any(center.is_sure for center in self._centers.values()):
            offset = line.offset + line.slope * self._slices.middle.index
            checks.warn(
                f"the centre offset of {offset:.2f} is uncertain, as there is little detail "
                "above the noise where opposite rays overlap; compare images with --center OFFSET"
            )
        if line.strays:
            own = ", ".join(f"{self._centers[n].offset:.2f} in slice {n}" for n in line.strays)
            checks.warn(
                f"the centre offsets do not lie on one line along the stack ({own}); if those "
                "slices look doubled, take them on their own with --slices"
            )

    def _objections(self, scan: Scan, geometry: Geometry) -> list[str]:
        measurement = self._slices.measurement
        stack = measurement.stack
        reverse = "leave out" if self._options.reverse else "change the sign of the angles, or give"
        advice = Advice(swap=stack.advice(stack.swapped_axes), reverse=f"{reverse} --reverse")
        fit = self._fit or self._rough_fit(geometry)
        found = geometry_warnings(self.sample, scan, geometry, advice, fit)
        if stack.slices > 1 and min(self._shape) > 1:
            mismatch = fit.mismatch if fit and shows_an_object(self.sample) else 1.0
            is_doubtful = mismatch > (_AGREEING if found else CLEAR_MISMATCH)
            if is_doubtful and (other := better_axes(measurement, scan, mismatch)):
                return [other]
        return found

    def _tilt_warnings(self, geometry: Geometry) -> list[str]:
        if self._is_automatic or geometry.lists_rays:
            return []
        for stored in self._slices.outer:
            offset = offset_apart(self._cleaning(stored)[0], geometry)
            if offset is not None:
                return [
                    f"slice {stored.index} fits center_offset = {offset:.2f} better than "
                    f"{geometry.center_offset:g}, as when the axis is tilted; give --center auto"
                ]
        return []


def _note_what_moved(scan: Scan, geometry: Geometry) -> None:
    """Opposite rays agree equally well whether the detector or the turntable was moved."""
    if (
        scan.detector == "flat"
        and not scan.axis_shift
        and abs(scan.center_offset) > geometry.elements / 10
    ):
        shift = scan.center_offset * geometry.step * geometry.source_to_center
        checks.guess(
            f"the offset of {scan.center_offset:g} elements is taken for a detector that was "
            f"moved; if the turntable was, set axis_shift = {shift:.4g} in its place"
        )


def _stated_offset(scan: Scan, choice: float | str | None) -> float | None:
    """None if it is to be found."""
    if choice is None:
        return scan.center_offset
    if scan.listed_rays is not None:
        raise FanbeamError(
            "the scan's listed rays already say where the axis is; leave out --center"
        )
    if not isinstance(choice, str):
        return checks.number(choice, "center")
    if choice.strip().lower() == "auto":
        return None
    try:
        return checks.number(float(choice), "center")
    except ValueError:
        raise FanbeamError(
            f"the centre must be 'auto' or an offset in elements, not {choice!r}"
        ) from None
