"""The chosen slices of a measurement, and how each becomes line integrals."""

import math
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from fanbeam.common import checks, limits
from fanbeam.common.arrays import Floats, Mask
from fanbeam.errors import FanbeamError
from fanbeam.geometry.coverage import TURN, coverage_of
from fanbeam.measurement.binning import binned_scan
from fanbeam.measurement.opening import Measurement
from fanbeam.measurement.stack import Stack
from fanbeam.prepare.air import AirRange, air_levels, air_range, common_levels, common_range
from fanbeam.prepare.count_range import out_of_range
from fanbeam.prepare.defects.survey import WIDEST_STEP, Motion
from fanbeam.prepare.hardening import checked_hardening
from fanbeam.prepare.integrals import UnusableSliceError, line_integrals
from fanbeam.prepare.miniature import Miniature
from fanbeam.prepare.probes import telling_slices
from fanbeam.prepare.stored import StoredSlice, stored_slices
from fanbeam.prepare.tally import Levels, OutOfRange, Tally
from fanbeam.prepare.values_check import check_are_integrals
from fanbeam.scan import Scan

_RANGE = re.compile(r"-?\d{1,9}|(-?\d{1,9})?(:(-?\d{1,9})?){1,2}")
_ROWS_BESIDE_THE_PLANE = 7
"""Kept on each side, beyond those that a roll takes, for interpolating and for dead rows."""
_EXPECTED_ROLL = 1.0
_MOST_BLANK = 0.1
_ROWS_FOR_AIR = 12


@dataclass(frozen=True, kw_only=True)
class PrepareOptions:
    """What to do to the sinograms before they are reconstructed."""

    slices: int | slice | str | None = None
    scale: float | None = None
    beam_hardening: float | Sequence[float] | str | None = None
    reverse: bool = False
    center: float | str | None = None
    rings: bool = False
    pad: bool = False
    half_fan: bool = False
    mend: bool = True
    air: str | None = None
    bin: int | None = None


@dataclass(frozen=True, kw_only=True, eq=False)
class Conversion:
    """How any slice becomes line integrals. It keeps nothing from one slice to the next."""

    scale: float = 1.0
    motion: Motion | None = None
    """None if no sample is to be judged by its neighbours."""
    levels_air: bool = False
    air: Floats | None = None
    """What to take off each view, without looking for air."""
    blank: Mask | None = None
    """The views that were dropped. With these two, all of a cone's rows are treated alike."""
    has_flat_frames: bool = False

    def __call__(self, stored: StoredSlice) -> tuple[Floats, Tally]:
        try:
            return self.strictly(stored)
        except UnusableSliceError:
            # One dead row of a detector must not cost the rest of the stack.
            return np.zeros(stored.values.shape), Tally(unusable=(stored.index,))

    def strictly(self, stored: StoredSlice) -> tuple[Floats, Tally]:
        """The same, but a slice that is mostly dead is refused."""
        seen = OutOfRange()
        if stored.flat is not None:
            seen = out_of_range(stored.values, stored.flat, stored.dark, self.has_flat_frames)
        values, tally = line_integrals(
            stored.values, stored.flat, stored.dark, self.motion, self.scale, self.blank
        )
        sample = values[:: len(values) // 32 + 1].astype(np.float32).ravel()
        peak = float(np.partition(sample, rank := len(sample) * 199 // 200)[rank])
        air, read = air_levels(values, peak) if self.air is None else self.air, AirRange()
        if air is not None and self.levels_air:
            values -= air[:, None]
            peak -= float(air.mean())
        elif air is not None and self.air is None:
            read = air_range(air)
        airless = (stored.index,) * (self.levels_air and air is None)
        return values, tally.merged(
            Tally(out_of_range=seen, levels=Levels(peak=peak), air=read, airless=airless)
        )

    def air_in(self, stored: StoredSlice) -> Floats | None:
        """What air reads in each view, if this slice sees any."""
        values, tally = replace(self, levels_air=False)(stored)
        return None if tally.unusable else air_levels(values, tally.levels.peak)


class Slices:
    """The chosen slices of a measurement, and what the `judged` one shows without a geometry.

    Of a cone, they are all the rows, and the judged one is that in the source's plane. `--slices`
    picks among the slices of its volume, and nothing that is settled may depend on that.
    """

    def __init__(self, measurement: Measurement, options: PrepareOptions) -> None:
        self.measurement = measurement = binned(measurement, options.bin)
        scale = 1.0 if options.scale is None else checks.number(options.scale, "scale")
        if scale == 0:
            raise FanbeamError("a scale of 0 would erase the sinogram; 1 keeps it as it is")
        if measurement.darks and not measurement.flats:
            raise FanbeamError(
                "a dark needs a flat; give --flat, or the unattenuated count as --i0"
            )
        if options.air is not None:
            checks.choice(options.air, "value for air", ["auto"])
        stack, scan, flats = measurement.stack, measurement.scan, measurement.flats
        is_cone = scan is not None and scan.row_pitch is not None
        self.indices, self.is_stack = choose_slices(None if is_cone else options.slices, stack)
        self.hardening = checked_hardening(options.beam_hardening)
        self.shifts = _shifts(scan, stack, options.center)
        """What brings each view into line, in binned elements."""
        self.conversion = Conversion(
            scale=scale,
            motion=_motion(measurement.scan, stack.views) if options.mend else None,
            levels_air=options.air is not None,
            has_flat_frames=bool(flats and any(array.size > 1 for array in flats.arrays)),
        )
        self.kept: dict[int, StoredSlice] = {}
        """What was read along with the judged slice, as a pass may decode every view."""
        self.air = AirRange()
        """What a cone's air reads, unless it is levelled."""
        self.miniature = Miniature(stack, scale, self.shifts) if is_cone else None
        candidates = self._read_cone(options) if is_cone else self._read_stack()
        self.judged, (self.sample, self.tally) = self._first_usable(candidates, options)
        self.outer = [] if is_cone else [s for s in self.kept.values() if s is not self.judged]
        if self.tally.airless or (is_cone and self.conversion.air is None):
            raise FanbeamError(
                f"--air auto finds no air at either end of the detector in {stack.array.label}; "
                "leave it out, and if the object overflows the detector, give --pad"
            )

    def stored(self, indices: Sequence[int]) -> Iterator[StoredSlice]:
        if all(index in self.kept for index in indices):
            return iter([self.kept[index] for index in indices])
        return stored_slices(self.measurement, indices)

    def _read_stack(self) -> list[int]:
        """Keep the slice to judge by, which is returned, and one from near each end."""
        self.kept = {each.index: each for each in telling_slices(self.indices, self.stored)}
        return list(self.kept)[:1]

    def _read_cone(self, options: PrepareOptions) -> list[int]:
        """Make the miniature, keep the rows around the source's plane, and return the nearest."""
        stack, scan, miniature = self.measurement.stack, self.measurement.scan, self.miniature
        assert scan and miniature
        scan = binned_scan(scan, stack.element_bins, stack.slice_bins)
        assert scan.row_pitch and scan.detector_pitch
        plane = min(max((stack.slices - 1) / 2 + scan.center_row_offset, 0), stack.slices - 1)
        roll = abs(scan.detector_roll) + _EXPECTED_ROLL * (options.center == "auto")
        side = (stack.elements / 2 + abs(scan.center_offset)) * scan.detector_pitch
        reach = side * math.tan(math.radians(roll)) / scan.row_pitch + _ROWS_BESIDE_THE_PLANE
        near = {row for row in self.indices if abs(row - plane) <= reach}
        blank, airs = np.ones(stack.views, dtype=bool), []
        aired = miniature.wanted[:: len(miniature.wanted) // _ROWS_FOR_AIR or 1]
        for each in self.stored(sorted(near.union(miniature.wanted))):
            left = each.values[blank]
            blank[blank] = ~(np.fmax.reduce(left, axis=1) > np.fmin.reduce(left, axis=1))
            if each.index in near:
                self.kept[each.index] = each
            if each.index in miniature.wanted:
                miniature.add(each.index, each.values, each.flat, each.dark)
            if each.index in aired and (levels := self.conversion.air_in(each)) is not None:
                airs.append(levels)
        # A row that grazes a simulated object is blank in some views, but their pictures are not.
        blank &= options.mend and blank.mean() < _MOST_BLANK
        air = common_levels(np.array(airs)) if airs else None
        if not self.conversion.levels_air:
            self.air, air = (
                common_range(np.array(airs)) if airs else AirRange(),
                np.zeros(stack.views),
            )
        self.conversion = replace(self.conversion, blank=blank, air=air)
        return sorted(near, key=lambda row: abs(row - plane))[:_ROWS_BESIDE_THE_PLANE]

    def _first_usable(
        self, candidates: list[int], options: PrepareOptions
    ) -> tuple[StoredSlice, tuple[Floats, Tally]]:
        stack, causes = self.measurement.stack, []
        for stored in (self.kept[index] for index in candidates):
            if stored.flat is None and options.scale is None:
                check_are_integrals(stored.values, overflows=options.half_fan or options.pad)
            try:
                return stored, self.conversion.strictly(stored)
            except UnusableSliceError as error:
                causes.append(error)
        place = f", {'row' if self.miniature else 'slice'} {candidates[0]}" * (stack.slices > 1)
        raise FanbeamError(f"{stack.array.label}{place}: {causes[0]}")


def binned(measurement: Measurement, width: int | None) -> Measurement:
    """With so many elements averaged, and as many of a cone's rows. Its scan stays the file's."""
    stack, scan = measurement.stack.unbinned, measurement.scan
    width = 1 if width is None else checks.whole(width, "--bin", 1, limits.MOST_ELEMENTS)
    is_cone = scan is not None and scan.row_pitch is not None
    if is_cone and stack.slices < 2:
        raise FanbeamError(
            f"row_pitch makes the scan a cone, but {stack.array.label} holds a single row; give a "
            "picture for each view, or for one fan remove row_pitch"
        )
    sides = {"elements": stack.elements} | ({"rows": stack.slices} if is_cone else {})
    for name, count in sides.items():
        if count // width < 2:
            raise FanbeamError(
                f"--bin {width} leaves under 2 of the {count} {name}; give {count // 2} at most"
            )
    return measurement.of(replace(stack, bin=(width if is_cone else 1, width)))


def _shifts(scan: Scan | None, stack: Stack, center: float | str | None) -> Floats | None:
    if scan is None or (shifts := scan.shifts) is None:
        return None
    stack.unbinned.check_fits(scan)
    if center is None or str(center).strip().lower() == "auto":
        scan.geometry(stack.views, stack.element_bins.stored)  # No view's axis may miss it.
        return shifts / stack.element_bins.width
    checks.warn(
        f"--center {center} replaces the scan's center_offset for each view; leave it out to use "
        "those, or give --center auto to move them all alike"
    )
    return None


def _motion(scan: Scan | None, views: int) -> Motion:
    angles = np.radians(scan.view_angles(views)) if scan else np.empty(0)
    if len(angles) != views or views < 2:
        return Motion()
    steps, order = np.diff(angles), None
    is_interlaced = np.ptp(angles) > TURN and np.median(np.abs(steps)) > 2 * WIDEST_STEP
    if is_interlaced or not ((steps >= 0).all() or (steps <= 0).all()):
        order = np.argsort(angles % TURN, kind="stable")
        steps = np.diff(angles[order] % TURN)
    step = float(np.quantile(np.abs(steps), 0.9))
    return Motion(order=order, step=step, span=coverage_of(angles).extent)


def choose_slices(choice: int | slice | str | None, stack: Stack) -> tuple[range, bool]:
    """The slices that `choice` means, as it would in Python, and whether they stay a stack."""
    indices, is_range = choose_among(choice, stack.slices)
    return indices, is_range and "slices" in stack.places


def choose_among(choice: int | slice | str | None, count: int) -> tuple[range, bool]:
    """The same among `count` slices. Only a single number gives no stack."""
    wanted = slice(None) if choice is None else choice
    if isinstance(wanted, str) and _RANGE.fullmatch(wanted):
        parts = [int(part) if part else None for part in wanted.split(":")]
        wanted = slice(*parts) if len(parts) > 1 else int(wanted)
    with suppress(IndexError, TypeError, ValueError):
        if isinstance(wanted, slice) and (indices := range(count)[wanted]):
            return indices, True
        if not isinstance(wanted, slice | str):
            index = range(count)[wanted]
            return range(index, index + 1), False
    raise FanbeamError(
        f"{choice!r} chooses none of the {count} slices; give a number from 0 to {count - 1}, or "
        "START:STOP"
    )
