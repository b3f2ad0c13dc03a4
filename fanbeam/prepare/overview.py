"""A measurement in words, as `fanbeam inspect` prints it."""

import dataclasses
import math

import numpy as np

from fanbeam.common import checks
from fanbeam.files.formats import describe
from fanbeam.files.stored import Contents, Indexable
from fanbeam.geometry import Geometry
from fanbeam.geometry.cone import Cone, Volume
from fanbeam.measurement.frames import Frames
from fanbeam.measurement.opening import Measurement
from fanbeam.prepare import redundancy
from fanbeam.prepare.alignment import Alignment
from fanbeam.prepare.center import find_center
from fanbeam.prepare.geometry_check import Advice, looks_transposed
from fanbeam.prepare.grid import choose_grid
from fanbeam.prepare.preparation import framed
from fanbeam.prepare.settling import Settled
from fanbeam.prepare.slices import PrepareOptions, Slices
from fanbeam.prepare.values_check import MissingFlatError

Row = tuple[str, str]

_MOST_LISTED = 40


def of_contents(contents: Contents) -> list[Row]:
    """The format and the arrays, without the single numbers that structs are full of."""
    arrays = [describe(name, array) for name, array in contents.arrays.items() if array.size > 1]
    if len(arrays) > _MOST_LISTED:
        arrays[_MOST_LISTED:] = [f"and {len(arrays) - _MOST_LISTED} more"]
    rows = [("" if index else "holds", text) for index, text in enumerate(arrays)]
    return [("format", contents.kind), *rows]


def of_measurement(measurement: Measurement) -> list[Row]:
    stack, found = measurement.stack, measurement.found
    rows = of_contents(found.contents) if found.contents else []
    if found.layout:
        rows.append(("layout", found.layout))
    is_cone = bool(measurement.scan and measurement.scan.row_pitch)
    sides = " × ".join(f"{stack.array.shape[stack.places[name]]} {name}" for name in stack.axes)
    label, sides = ("pictures", sides.replace("slices", "rows")) if is_cone else ("sinogram", sides)
    rows.append((label, f"{found.name}: {sides}" if found.name else sides))
    if measurement.scanner:
        rows += measurement.scanner.account.items()
    return rows


class Study:
    """A stack's judged slice, or the source's plane of a cone, prepared as far as is possible."""

    def __init__(self, measurement: Measurement, options: PrepareOptions) -> None:
        try:
            self._slices = Slices(measurement, options)
        except MissingFlatError as error:
            checks.warn(f"{error}. What follows takes {error.air:.5g} for the flat")
            flats = Frames([Indexable("the flat", np.array(error.air))], measurement.stack)
            measurement = dataclasses.replace(measurement, flats=flats)
            self._slices = Slices(measurement, options)
        scan = measurement.scan
        self.miniature = self._slices.miniature
        self.settled = Settled(self._slices, scan, options) if scan else None
        self.sinogram = (self.settled or self._slices).sample

    def rows(self) -> list[Row]:
        slices = self._slices
        values = f"line integrals from {self.sinogram.min():.4g} to {self.sinogram.max():.4g}"
        values += ", made from counts" * (slices.judged.flat is not None)
        if self.miniature:
            values += ", in the source's plane"
        elif slices.is_stack:
            values += f", in slice {slices.judged.index}"
        if self.settled is None:
            return [
                ("values", values),
                ("geometry", "not in the file; give a scan file with --scan"),
            ]
        return [("values", values), *_of_geometry(self.settled)]

    def findings(self) -> list[str]:
        """What `reconstruct` would warn of in that slice."""
        if self.settled is None:
            stack = self._slices.measurement.stack
            swapped = Advice(swap=stack.advice(stack.swapped_axes)).swapped.warning
            return self._slices.tally.warnings() + [swapped] * looks_transposed(self.sinogram)
        prepared = self.settled.preparation
        _, tally = framed(self.sinogram, self.settled.tally, prepared.framing)
        return self.settled.geometry_warnings() + prepared.warnings(tally)


def _of_geometry(settled: Settled) -> list[Row]:
    prepared = settled.preparation
    scan, geometry, imaged = prepared.scan, prepared.framing.measured, prepared.framing.imaged

    def length(value: float | None) -> str:
        return f"{value:.6g} {scan.length_unit or ''}".strip()

    fan = np.degrees(geometry.fan_angles[[0, -1]])
    detector = scan.detector + (
        f", pitch {length(scan.detector_pitch)}" if scan.detector_pitch else ""
    )
    if scan.row_pitch:
        detector += f", rows {length(scan.row_pitch)} apart"
    if prepared.bins.width > 1:
        detector += f", before binning by {prepared.bins.width}"
    rows = [("detector", detector)]
    if scan.detector != "parallel":
        distances = f"{length(scan.source_to_center)} from the axis"
        if scan.source_to_detector:
            distances += f", {length(scan.source_to_detector)} from the detector"
        rows += [("source", distances), ("fan", f"{fan[0]:.4g}° to {fan[1]:.4g}°")]
    cone, aligned = prepared.panel.roll.cone if prepared.panel else None, settled.panel_fit()
    if cone:
        rows.append(("cone", _of_cone(cone)))
    if scan.axis_shift:
        where = f"the axis projects on element {geometry.center:.2f}"
        rows.append(("axis_shift", f"{length(scan.axis_shift)}; {where}"))
    if scan.listed_rays is None:
        found = aligned or find_center(settled.sample, geometry)
        fit = ""
        if found and (isinstance(found, Alignment) or found.is_sure):
            fit = f"; the data fit {prepared.bins.stored_offset(found.offset):.2f} best"
        stated = f"{scan.common_offset:g} elements"
        if scan.view_offsets:
            low, high = min(scan.view_offsets), max(scan.view_offsets)
            stated = f"{low:g} to {high:g} elements, one for each view; lined up at {stated}"
        rows.append(("center_offset", stated + fit))
    if cone:
        fit = f"; the data fit {aligned.roll:.2f}° best" if aligned else ""
        rows.append(("detector_roll", f"{scan.detector_roll:g}°{fit}"))
    if len(prepared.runs) > 1:
        (first, start), (last, end) = prepared.runs[0], prepared.runs[-1]
        start, end = map(prepared.bins.stored_offset, (start, end))
        rows.append(("tilt", f"from {start:g} in slice {first[0]} to {end:g} in slice {last[-1]}"))
    grid = choose_grid(imaged)
    rows += [
        ("angles", _of_angles(geometry)),
        ("field of view", f"{length(2 * imaged.fov_radius)} across"),
    ]
    square, pixel = f"{grid.size} × {grid.size}", length(grid.pixel_size)
    if cone is None:
        return [*rows, ("default image", f"{square} pixels of {pixel}")]
    volume = Volume(cone=cone, grid=grid, spacing=grid.pixel_size, fov_radius=imaged.fov_radius)
    top, bottom = volume.height_of(np.array([0.0, volume.slices - 1]))
    heights = f"from z = {length(top)} down to {length(bottom)}"
    return [*rows, ("default volume", f"{volume.slices} × {square} voxels of {pixel}, {heights}")]


def _of_cone(cone: Cone) -> str:
    top, bottom = (
        math.degrees(math.atan((cone.plane_row - row) * cone.row_step))
        for row in (0, cone.rows - 1)
    )
    return f"{bottom:.4g}° to {top:.4g}°; the source's plane meets row {cone.plane_row:g}"


def _of_angles(geometry: Geometry) -> str:
    degrees = np.degrees(geometry.angles)
    steps = np.diff(degrees)
    text = f"{degrees[0]:.6g}° to {degrees[-1]:.6g}°"
    if len(steps):
        is_even = np.ptp(steps) <= 0.01 * abs(steps.mean())
        text += f" in steps of {steps.mean():.6g}°" if is_even else " in uneven steps"
    covered, needed = redundancy.degrees_covered(geometry), redundancy.degrees_needed(geometry)
    if covered > 359.99:
        return f"{text}: a full turn"
    kind = "a short scan, " * redundancy.is_short_scan(geometry)
    return f"{text}: {kind}covering {covered:.1f}° where {needed:.1f}° are needed"
