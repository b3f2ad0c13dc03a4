"""From line integrals to what an engine takes: a settled geometry and weighted sinograms."""

import dataclasses
from collections.abc import Iterator

import numpy as np

from fanbeam import checks
from fanbeam.arrays import Floats
from fanbeam.errors import FanbeamError
from fanbeam.prepare import overflow, redundancy
from fanbeam.prepare.center import centered, find_center
from fanbeam.prepare.geometry_check import geometry_warnings
from fanbeam.prepare.rings import without_stripes
from fanbeam.prepare.slices import PrepareOptions, Slices
from fanbeam.scan import Scan


class Preparation:
    """A measurement's geometry, settled on its middle slice, and its slices made ready."""

    def __init__(self, slices: Slices, scan: Scan, options: PrepareOptions) -> None:
        self._slices, self._options = slices, options
        self._flip = scan.ray_angles is not None and scan.ray_angles[0] > scan.ray_angles[-1]
        if scan.ray_angles is not None and self._flip:
            scan = dataclasses.replace(scan, ray_angles=scan.ray_angles[::-1])
        if options.reverse:
            scan = scan.reversed()
        self.sample = self._cleaned(slices.sample)
        if options.center is not None:
            scan = dataclasses.replace(scan, center_offset=self._center(scan, options.center))
        self.scan = scan
        self.measured = scan.geometry(*self.sample.shape)
        """The rays that the detector has."""
        self._zeros, self._half_fan = overflow.Widening(), None
        if options.half_fan:
            self._zeros, self._half_fan = overflow.half_fan_for(self.measured)
        self.imaged = self._zeros.geometry(self.measured)
        """The rays whose field of view the image has."""
        self._padding = overflow.padding_for(self.imaged) if options.pad else overflow.Widening()
        self.geometry = self._padding.geometry(self.imaged)
        """The rays that the engine is given."""
        self._weights = redundancy.short_scan_weights(self.geometry)
        self.is_short_scan = redundancy.is_short_scan(self.measured)
        self._levels = np.zeros(3)

    def geometry_warnings(self) -> list[str]:
        """What speaks against the geometry, before any work is spent on it."""
        found = geometry_warnings(self.sample, self.scan, self.measured)
        warning = redundancy.coverage_warning(self.measured)
        return [*found, warning] if warning else found

    def sinograms(self) -> Iterator[Floats]:
        for values in self._slices:
            yield self.ready(self._cleaned(values))

    def ready(self, values: Floats) -> Floats:
        """A cleaned slice, weighted and widened to fit `geometry`."""
        if self._half_fan is not None:
            values = np.pad(values * self._half_fan, ((0, 0), dataclasses.astuple(self._zeros)))
        self._levels = np.maximum(self._levels, overflow.levels(values))
        if self._options.pad:
            values = overflow.padded(values, self._padding)
        return values if self._weights is None else values * self._weights

    def data_warnings(self) -> list[str]:
        """What the slices so far have shown."""
        warning = overflow.overflow_warning(self._levels, self.imaged)
        notes = self._slices.data_warnings()
        return [*notes, warning] if warning and not self._options.pad else notes

    def _cleaned(self, values: Floats) -> Floats:
        values = np.ascontiguousarray(values[:, ::-1]) if self._flip else values
        return without_stripes(values) if self._options.rings else values

    def _center(self, scan: Scan, choice: float | str) -> float:
        if scan.listed_rays is not None:
            raise FanbeamError(
                "the scan's listed rays already say where the axis is; leave out --center"
            )
        if not isinstance(choice, str):
            return checks.number(choice, "center")
        if choice.strip().lower() != "auto":
            try:
                return float(choice)
            except ValueError:
                raise FanbeamError(
                    f"the centre must be 'auto' or an offset in elements, not {choice!r}"
                ) from None
        geometry = centered(scan, *self.sample.shape)
        found = find_center(self.sample, geometry)
        if found is None:
            causes = geometry_warnings(self.sample, scan, geometry) or [
                "it takes more than 180° of views, the right angles and a slice that shows the "
                "object; or give the offset as a number"
            ]
            raise FanbeamError(
                f"--center auto finds no axis about which opposite rays agree; {causes[0]}"
            )
        if not found.is_sure:
            checks.warn(
                f"the centre offset of {found.offset:.2f} is uncertain, as there is little detail "
                "above the noise where opposite rays overlap; compare images with --center OFFSET"
            )
        return round(found.offset, 3) + 0.0
