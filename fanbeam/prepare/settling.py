"""Settling the geometry on a few slices or rows, and what those say against it."""

import dataclasses

import numpy as np

from fanbeam.common import checks
from fanbeam.common.arrays import Floats
from fanbeam.errors import FanbeamError
from fanbeam.files.scanners.description import Description
from fanbeam.geometry import Geometry
from fanbeam.measurement.binning import Bins, binned_scan
from fanbeam.prepare import redundancy, tilt
from fanbeam.prepare.alignment import Alignment
from fanbeam.prepare.axes_check import better_axes, shows_an_object
from fanbeam.prepare.center import CLEAR_MISMATCH, Center, Fit, centered, find_center, rough_fit
from fanbeam.prepare.cone_check import cone_warning, has_pictures, may_be_cone, trusted_rows
from fanbeam.prepare.findings import Doubt, Finding, doubts_in
from fanbeam.prepare.framing import framing_for
from fanbeam.prepare.geometry_check import Advice, geometry_findings, offset_apart, shows_a_cone
from fanbeam.prepare.panel_check import PanelCheck
from fanbeam.prepare.preparation import Cleaning, Preparation
from fanbeam.prepare.probes import contrast, telling_slices
from fanbeam.prepare.slices import PrepareOptions, Slices
from fanbeam.scan import Scan

_AGREEING = 1e-3
"""Opposite rays that agree this well leave no doubt about the order of a stack's axes."""

_Runs = list[tuple[range, float]]


class Settled:
    """A `Preparation`, and the `sample` on which it was judged.

    That is a slice of a stack that holds something, or the fan in the source's plane of a cone.
    """

    def __init__(self, slices: Slices, scan: Scan, options: PrepareOptions) -> None:
        self._slices, self._options = slices, options
        self._shape, stack = slices.sample.shape, slices.measurement.stack
        self._bins = bins = stack.element_bins
        if scan.listed_rays is not None:
            # They have no offset that the elements left over could change.
            self._bins = Bins(bins.count * bins.width, bins.width)
        flips = scan.ray_angles is not None and scan.ray_angles[0] > scan.ray_angles[-1]

        def as_used(scan: Scan) -> Scan:
            if scan.ray_angles is not None and flips:
                scan = dataclasses.replace(scan, ray_angles=scan.ray_angles[::-1])
            return scan.reversed() if options.reverse else scan

        stack.unbinned.check_fits(as_used(scan))
        self._unbinned = as_used(scan)
        if scan.row_pitch:
            # So that a message counts in the file's own rows.
            dataclasses.replace(scan, center_offset=0, axis_shift=0).cone(
                stack.views, stack.slice_bins.stored, bins.stored
            )
        self._scan = as_used(binned_scan(scan, bins, stack.slice_bins))
        self._cleaning = Cleaning(
            conversion=slices.conversion, flips=flips, rings=options.rings,
            hardening=slices.hardening, shifts=slices.shifts,
        )  # fmt: skip
        self.sample, self.tally = self._cleaning.finished(slices.sample), slices.tally
        self._check = PanelCheck(slices) if slices.miniature else None

        self._is_empty = not self._check and contrast(slices.judged) <= 0
        self._fit: Fit | None = None
        stated = _stated_offset(self._unbinned, options.center)
        self._is_automatic = stated is None
        stated = None if stated is None else self._bins.offset(stated)
        if scanner := slices.measurement.scanner:
            self._settle_signs(scanner)
        if self._check:
            runs = self._settle_cone(self._check, stated)
        else:
            runs = self._settle_stack() if stated is None else self._accept(stated)

        self._runs = runs
        offset = self._offset_of(slices.indices[len(slices.indices) // 2])
        ends = [self._geometry(run[1]) for run in (runs[0], runs[-1]) if len(runs) > 1]
        self._scan = dataclasses.replace(self._scan, center_offset=offset)
        self.preparation = Preparation(
            scan=dataclasses.replace(
                self._unbinned,
                center_offset=self._as_stated(offset),
                detector_roll=self._scan.detector_roll,
            ),
            bins=self._bins,
            panel=self._check.panel(self._scan) if self._check else None,
            air=slices.air,
            cleaning=self._cleaning,
            framing=framing_for(
                self._geometry(offset), ends, half_fan=options.half_fan, pad=options.pad
            ),
            runs=tuple(runs),
            judged=slices.indices.index(slices.judged.index),
            is_empty=self._is_empty,
        )
        _note_what_moved(self.preparation.scan, self.preparation.framing.measured)
        slices.kept.clear()

    def geometry_warnings(self) -> list[str]:
        """What speaks against the geometry, before any work is spent on it."""
        if self.tally.out_of_range.wrapped_at:
            return []  # Such counts contradict any geometry.
        measured = self.preparation.framing.measured
        judged = dataclasses.replace(
            measured, center_offset=self._offset_of(self._slices.judged.index)
        )
        found = self._objections(self._scan, judged) or self._tilt_findings(measured)
        if may_be_cone(self._slices.measurement.stack, self._scan):
            found = self._with_cone(found)
        warnings = [each.warning for each in found]
        return [*warnings, *filter(None, [redundancy.coverage_warning(measured)])]

    def panel_fit(self) -> Alignment | None:
        """Of a cone, in binned elements."""
        return self._check.best_fit(self._scan) if self._check else None

    def _settle_signs(self, scanner: Description) -> None:
        """A scanner's file leaves the offset and the direction of the rotation to the data."""
        if self._options.center is None:
            scanner.warn_of_signs()
        if not (self._check and scanner.leaves_direction_open) or self._options.reverse:
            return
        advice = self._advice
        if self._check.objections(self._scan, advice, is_found=False) == [advice.reversed]:
            self._scan, self._unbinned = self._scan.reversed(), self._unbinned.reversed()
            checks.warn(
                f"the pictures turn the other way than {scanner.path} was taken to mean, so the "
                "sign of every angle was changed; --reverse does the same without this warning"
            )

    def _as_stated(self, offset: float) -> float | Floats:
        """In the file's own elements, and for each view if the scan has them so."""
        scan, common = self._unbinned, self._bins.stored_offset(offset)
        if self._slices.shifts is None:
            return common
        return np.array(scan.view_offsets) + round(common - scan.common_offset, 8)

    def _offset_of(self, index: int) -> float:
        return next(offset for indices, offset in self._runs if index in indices)

    def _geometry(self, offset: float) -> Geometry:
        return dataclasses.replace(self._scan, center_offset=offset).geometry(*self._shape)

    def _rough_fit(self, geometry: Geometry) -> Fit | None:
        return rough_fit(self.sample, geometry) if min(self._shape) > 16 else None

    def _accept(self, stated: float) -> _Runs:
        if self._judge_elements(self._likely_offsets(stated)):
            self._fit = None
        return [(self._slices.indices, stated)]

    def _likely_offsets(self, stated: float) -> list[float]:
        """A wire on the axis is no bad element, even if the axis is not where it is said to be."""
        fit = self._fit = self._rough_fit(self._geometry(stated))
        return [stated, fit.center_offset] if fit and fit.mismatch < CLEAR_MISMATCH else [stated]

    def _settle_stack(self) -> _Runs:
        line = self._fitted_axis()
        runs = line.runs(self._slices.indices)
        if self._judge_elements([runs[0][1], runs[-1][1]]):
            runs = (line := self._fitted_axis()).runs(self._slices.indices)
        self._warn_of_doubts(line)
        return runs

    def _settle_cone(self, check: PanelCheck, stated: float | None) -> _Runs:
        if stated is None:
            geometry = centered(self._scan, *self._shape)
            start = dataclasses.replace(self._scan, center_offset=geometry.center_offset)
            if not (found := check.aligned(start, self.sample)):
                raise self._no_axis(start, geometry)
            self._scan, offsets = found, [found.center_offset]
        else:
            self._scan = dataclasses.replace(self._scan, center_offset=stated)
            offsets, self._fit = self._likely_offsets(stated), None
        panel = check.panel(self._scan)
        cone = panel.roll.cone
        _, ends = panel.roll.stored_place(np.array([0, cone.rows - 1]), np.array(cone.fan.center))
        self._place_axis([each + end - cone.fan.center for each in offsets for end in ends])
        rows = [min(max(cone.plane_row, 0), cone.rows - 1)]
        cleaned = map(self._cleaning, self._slices.stored(panel.stored_rows(rows)))
        ((plane, self.tally),) = panel.upright(rows, cleaned)
        self.sample = plane.astype(np.float64, order="C")
        offset = check.refined(self._scan, self.sample) if stated is None else stated
        return [(self._slices.indices, offset)]

    def _judge_elements(self, offsets: list[float]) -> bool:
        """Now that the axis is known to lie within these offsets; whether that mends more."""
        if self._cleaning.conversion.motion is None:
            return False
        self._place_axis(offsets)
        before = self.tally.mended
        self.sample, self.tally = self._cleaning(self._slices.judged)
        return self.tally.mended != before

    def _place_axis(self, offsets: list[float]) -> None:
        conversion = self._cleaning.conversion
        if conversion.motion is None:
            return
        geometry = centered(self._scan, *self._shape)
        places = [geometry.center + offset - geometry.center_offset for offset in offsets]
        if self._cleaning.flips:
            places = [geometry.elements - 1 - place for place in places]
        motion = dataclasses.replace(conversion.motion, axis=(min(places), max(places)))
        conversion = dataclasses.replace(conversion, motion=motion)
        self._cleaning = dataclasses.replace(self._cleaning, conversion=conversion)

    def _fitted_axis(self) -> tilt.AxisLine:
        geometry, slices = centered(self._scan, *self._shape), self._slices
        middle = slices.judged.index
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
            raise self._no_axis(self._scan, geometry)
        return tilt.fit_axis(self._centers, middle)

    def _no_axis(self, scan: Scan, geometry: Geometry) -> FanbeamError:
        # That they disagree about the middle, where the search began, is no news.
        objections = self._objections(scan, geometry)
        causes = [text for doubt, text in objections if doubt is not Doubt.DISAGREEMENT] or [
            "it takes more than 180° of views, the right angles and a slice that shows the "
            "object; or give the offset as a number"
        ]
        return FanbeamError(
            f"--center auto finds no axis about which opposite rays agree; {causes[0]}"
        )

    def _warn_of_doubts(self, line: tilt.AxisLine) -> None:
        as_stated = self._bins.stored_offset
        if not any(center.is_sure for center in self._centers.values()):
            checks.warn(tilt.doubt(as_stated(line.offset + line.slope * self._slices.judged.index)))
        if line.strays:
            offsets = ((n, as_stated(self._centers[n].offset)) for n in line.strays)
            own = ", ".join(f"{offset:.2f} in slice {n}" for n, offset in offsets)
            checks.warn(
                f"the centre offsets do not lie on one line along the stack ({own}); if those "
                "slices look doubled, take them on their own with --slices"
            )

    @property
    def _advice(self) -> Advice:
        stack = self._slices.measurement.stack
        reverse = "leave out" if self._options.reverse else "change the sign of the angles, or give"
        return Advice(
            swap=stack.advice(stack.swapped_axes),
            reverse=f"{reverse} --reverse",
            as_stated=self._bins.stored_offset,
            coarseness=(1, self._bins.width),
            is_cone=self._check is not None,
            lists_offsets=self._slices.shifts is not None,
        )

    def _objections(self, scan: Scan, geometry: Geometry) -> list[Finding]:
        check = self._check
        if check and not check.is_telling(scan, self.sample):
            found = check.motion_findings(scan, self._advice)
            return found or check.objections(scan, self._advice, is_found=self._is_automatic)
        fit = self._fit or self._rough_fit(geometry)
        found = geometry_findings(self.sample, scan, geometry, self._advice, fit)
        # A wrong roll tilts the plane, so what the whole pictures show comes before these two.
        if check and doubts_in(found) <= {Doubt.ALIGNMENT, Doubt.DISAGREEMENT}:
            found = check.objections(scan, self._advice, is_found=self._is_automatic) or found
        is_explained = doubts_in(found) <= {Doubt.MOTION, Doubt.TURNS}
        other = self._other_axes(geometry, fit, CLEAR_MISMATCH if is_explained else _AGREEING)
        return [Finding(Doubt.AXES, other)] if other else found

    def _other_axes(self, geometry: Geometry, fit: Fit | None, doubtful: float) -> str | None:
        """The advice for a stack whose `fit` is worse than `doubtful`, if another order helps."""
        slices, sample = self._slices, self.sample
        every = range(slices.measurement.stack.slices)
        if len(every) < 2 or min(self._shape) < 2:
            return None
        if self._is_empty and len(slices.indices) < len(every):
            sample = self._cleaning(telling_slices(every, slices.stored)[0])[0]
            fit = fit and rough_fit(sample, geometry)
        if not (fit and shows_an_object(sample)):
            fit = Fit(geometry.center_offset, 1.0)
        if fit.mismatch <= doubtful:
            return None
        return better_axes(slices.measurement, self._unbinned, geometry, fit)

    def _with_cone(self, found: list[Finding]) -> list[Finding]:
        """These objections and the warning of a cone, without whichever would lead astray."""
        slices, framing = self._slices, self.preparation.framing
        stack = slices.measurement.stack
        cone = Finding(Doubt.CONE, cone_warning(stack, self._scan, framing.imaged, slices.indices))
        rows = trusted_rows(stack, framing.imaged)
        if Doubt.TURNS in doubts_in(found):
            return found
        if slices.judged.index in rows:
            if not (found or self._is_empty or has_pictures(stack)):
                outer = (self._cleaning(each)[0] for each in slices.outer if each.index not in rows)
                return [cone] * shows_a_cone(self.sample, outer, framing.measured)
        elif Doubt.DISAGREEMENT in doubts_in(found):
            (middle,) = slices.stored([stack.slices // 2])
            is_known = has_pictures(stack) or contrast(middle) > 0
            if is_known and shows_a_cone(
                self._cleaning(middle)[0], [self.sample], framing.measured
            ):
                return [cone]
        elif found and slices.indices[len(slices.indices) // 2] in rows:
            return found  # The rows that could be trusted hold nothing.
        return found + [cone] * has_pictures(stack)

    def _tilt_findings(self, geometry: Geometry) -> list[Finding]:
        if self._is_automatic or geometry.lists_rays:
            return []
        for stored in self._slices.outer:
            offset = offset_apart(self._cleaning(stored)[0], geometry)
            if offset is not None:
                better = self._advice.offset(offset, geometry.center_offset)
                cause = f"slice {stored.index} fits {better}, as when the axis is tilted"
                return [Finding(Doubt.ALIGNMENT, f"{cause}; give --center auto")]
        return []


def _note_what_moved(scan: Scan, geometry: Geometry) -> None:
    """Opposite rays agree equally well whether the detector or the turntable was moved."""
    if (
        scan.detector == "flat"
        and not scan.axis_shift
        and not scan.view_offsets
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
        return scan.common_offset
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
            f"the centre must be 'auto' or an offset in elements, not {choice!r}; a file with one "
            "for each view is named by center_offset in the scan file"
        ) from None
