"""A measurement in words, as `fanbeam inspect` prints it."""

import dataclasses

import numpy as np

from fanbeam.files.formats import describe
from fanbeam.files.stored import Contents, Indexable
from fanbeam.measurement.frames import Frames
from fanbeam.measurement.opening import Measurement
from fanbeam.prepare import redundancy
from fanbeam.prepare.center import find_center
from fanbeam.prepare.geometry_check import SWAPPED, looks_transposed
from fanbeam.prepare.grid import choose_grid
from fanbeam.prepare.integrals import MissingFlatError
from fanbeam.prepare.preparation import Preparation
from fanbeam.prepare.slices import PrepareOptions, Slices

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
    sides = " × ".join(f"{stack.array.shape[stack.places[name]]} {name}" for name in stack.axes)
    rows.append(("sinogram", f"{found.name}: {sides}" if found.name else sides))
    return rows


class Study:
    """The middle slice of a measurement, prepared as far as what is known allows."""

    def __init__(self, measurement: Measurement, options: PrepareOptions) -> None:
        self._notes: list[str] = []
        try:
            self._slices = Slices(measurement, options)
        except MissingFlatError as error:
            self._notes.append(f"{error}. What follows takes {error.air:.5g} for the flat")
            flats = Frames([Indexable("the flat", np.array(error.air))], measurement.stack)
            measurement = dataclasses.replace(measurement, flats=flats)
            self._slices = Slices(measurement, options)
        self._are_counts = measurement.flats is not None
        scan = measurement.scan
        self.prepared = Preparation(self._slices, scan, options) if scan else None
        self.sinogram = self.prepared.sample if self.prepared else self._slices.sample

    def rows(self) -> list[Row]:
        values = f"line integrals from {self.sinogram.min():.4g} to {self.sinogram.max():.4g}"
        values += ", made from counts" * self._are_counts
        values += f", in slice {self._slices.middle}" * self._slices.is_stack
        if self.prepared is None:
            rows = [("geometry", "not in the file; give a scan file with --scan")]
            notes = self._slices.data_warnings() + [SWAPPED] * looks_transposed(self.sinogram)
        else:
            rows = _of_geometry(self.prepared)
            self.prepared.ready(self.sinogram)
            notes = self.prepared.geometry_warnings() + self.prepared.data_warnings()
        findings = self._notes + notes or ["nothing found amiss"]
        return [("values", values), *rows, *(("check", note) for note in findings)]


def _of_geometry(prepared: Preparation) -> list[Row]:
    scan, geometry = prepared.scan, prepared.measured

    def length(value: float | None) -> str:
        return f"{value:.6g} {scan.length_unit or ''}".strip()

    fan = np.degrees(geometry.fan_angles[[0, -1]])
    detector = scan.detector + (
        f", pitch {length(scan.detector_pitch)}" if scan.detector_pitch else ""
    )
    rows = [("detector", detector)]
    if scan.detector != "parallel":
        distances = f"{length(scan.source_to_center)} from the axis"
        if scan.source_to_detector:
            distances += f", {length(scan.source_to_detector)} from the detector"
        rows += [("source", distances), ("fan", f"{fan[0]:.4g}° to {fan[1]:.4g}°")]
    if scan.axis_shift:
        where = f"the axis projects on element {geometry.center:.2f}"
        rows.append(("axis_shift", f"{length(scan.axis_shift)}; {where}"))
    if scan.listed_rays is None:
        found = find_center(prepared.sample, geometry)
        fit = f"; the data fit {found.offset:.2f} best" if found and found.is_sure else ""
        rows.append(("center_offset", f"{scan.center_offset:g} elements{fit}"))
    grid = choose_grid(prepared.imaged)
    return [
        *rows,
        ("angles", _of_angles(prepared)),
        ("field of view", f"{length(2 * prepared.imaged.fov_radius)} across"),
        ("default image", f"{grid.size} × {grid.size} pixels of {length(grid.pixel_size)}"),
    ]


def _of_angles(prepared: Preparation) -> str:
    geometry = prepared.measured
    degrees = np.degrees(geometry.angles)
    steps = np.diff(degrees)
    text = f"{degrees[0]:.6g}° to {degrees[-1]:.6g}°"
    if len(steps):
        is_even = np.ptp(steps) <= 0.01 * abs(steps.mean())
        text += f" in steps of {steps.mean():.6g}°" if is_even else " in uneven steps"
    covered, needed = redundancy.degrees_covered(geometry), redundancy.degrees_needed(geometry)
    if covered > 359.99:
        return f"{text}: a full turn"
    kind = "a short scan, " * prepared.is_short_scan
    return f"{text}: {kind}covering {covered:.1f}° where {needed:.1f}° are needed"
