"""From a measurement, through an engine, to images and a report."""

from collections.abc import Generator, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from os import PathLike
from typing import Any

import numpy as np

from fanbeam.common import checks
from fanbeam.common.arrays import Floats, Progress, keep_freed_memory, no_progress
from fanbeam.core import Core, load_core
from fanbeam.errors import FanbeamError
from fanbeam.files.images import Style
from fanbeam.measurement.opening import Measurement
from fanbeam.prepare.grid import choose_grid
from fanbeam.prepare.redundancy import degrees_covered, is_short_scan
from fanbeam.prepare.settling import Settled
from fanbeam.prepare.slices import PrepareOptions, Slices
from fanbeam.prepare.volume import choose_volume, refuse_too_large
from fanbeam.reconstruction.engines.choice import check_choices
from fanbeam.reconstruction.engines.engine import EngineOptions
from fanbeam.reconstruction.settings import RunSettings
from fanbeam.reconstruction.slice_loop import Cleaned, Totals, open_slice_loop
from fanbeam.reconstruction.workers.options import Sharing

REPORT_FORMAT = 1


@dataclass(frozen=True, kw_only=True)
class ImageOptions:
    """Which image to make, and with what."""

    engine: str = "model"
    core: Core | str | PathLike[str] | None = None
    size: int | None = None
    pixel_size: float | None = None
    image_center: Sequence[float] = (0.0, 0.0)
    slice_spacing: float | None = None
    filter: str | None = None
    method: str = "fbp"
    port: str | Sequence[str] | None = None
    filter_on: str | None = None
    fast: bool = False
    jobs: int | None = None
    scheduler: str | None = None


class Reconstructor:
    """One reconstruction. Making it checks the settings; `images` does the work."""

    def __init__(
        self, measurement: Measurement, preparing: PrepareOptions, imaging: ImageOptions
    ) -> None:
        if measurement.scan is None:
            raise FanbeamError(
                f"{measurement.stack.array.label} does not say how it was scanned; give a scan "
                "file with --scan (docs/guides/scan.md shows one)"
            )
        self._imaging = imaging
        self.sharing = Sharing.checked(imaging.port, imaging.jobs, imaging.scheduler)
        options = EngineOptions(
            core=None if imaging.core is None else load_core(imaging.core), filter=imaging.filter,
            method=imaging.method, filter_on=imaging.filter_on, fast=imaging.fast,
        )  # fmt: skip
        # A cluster's workers may bring their own boards.
        may_have = imaging.engine == "board" and imaging.scheduler is not None
        check_choices(imaging.engine, options, has_boards=bool(self.sharing.ports) or may_have)
        spacing = imaging.slice_spacing
        spacing = None if spacing is None else checks.positive(spacing, "the slices' spacing")
        grid_for = partial(
            choose_grid, size=imaging.size, pixel_size=imaging.pixel_size,
            center=imaging.image_center,
        )  # fmt: skip
        if measurement.scan.row_pitch:
            _check_takes_cones(imaging.method)
            refuse_too_large(measurement, preparing, grid_for, spacing)
        keep_freed_memory()
        with checks.recording() as record:
            self._slices = Slices(measurement, preparing)
            self._settled = Settled(self._slices, measurement.scan, preparing)
            self._prepared = self._settled.preparation
            self.grid = grid_for(self._prepared.framing.imaged)
        self.scan, self.measurement = self._prepared.scan, self._slices.measurement
        volume, indices, is_stack = None, self._slices.indices, self._slices.is_stack
        if panel := self._prepared.panel:
            volume, indices, is_stack = choose_volume(
                panel.roll.cone, self._prepared.framing, self.grid, spacing, preparing
            )
        self.style = Style(
            pixel_size=self.grid.pixel_size,
            length_unit=self.scan.length_unit,
            center=self.grid.center,
            slice_spacing=volume.spacing if volume else spacing,
            heights=volume.height_of(np.array(indices, float)).tolist() if volume else None,
        )
        """Where the images lie, as their files state it."""
        depth = [len(indices)] * is_stack
        self.shape = (*depth, self.grid.size, self.grid.size)
        self.settings = RunSettings(
            preparation=self._prepared, grid=self.grid, indices=indices, engine=imaging.engine,
            options=options, volume=volume,
        )  # fmt: skip
        self._totals = Totals()
        self._warnings = measurement.warnings + record.warnings

    def images(self, progress: Progress = no_progress) -> Generator[Floats, None, None]:
        """Each slice's image in turn. Only a few slices are in memory at a time."""
        self._totals = Totals()
        if self.sharing.takes_workers:
            yield from self._shared_images(progress)
            return
        settings = self.settings.on(port=next(iter(self.sharing.ports), None))
        places = range(len(settings.indices))
        with open_slice_loop(settings, places, self._totals, self.warn_once, progress) as make:
            self.warn_of_geometry()
            yield from make(self._cleaned())

    def _shared_images(self, progress: Progress) -> Iterator[Floats]:
        with self.sharing.workers(self.settings, self.warn_once) as (pool, settings):
            from fanbeam.reconstruction.workers.batches import shared_stack
            from fanbeam.reconstruction.workers.tiles import TileHelpers

            self.warn_of_geometry()
            told = self._totals, self.warn_once, progress
            if len(settings.indices) > 1 or settings.volume:
                yield from shared_stack(pool, settings, self.measurement, *told)
                return
            with open_slice_loop(settings, range(1), *told, helpers=TileHelpers(pool)) as make:
                yield from make(self._cleaned())

    def _cleaned(self) -> Iterator[Cleaned]:
        places = range(len(self.settings.indices))
        if len(places) == 1 and not self.settings.volume:
            return iter([(self._settled.sample, self._settled.tally)])
        return map(self._prepared.cleaning, self._slices.stored(self.settings.stored(places)))

    def warn_of_geometry(self) -> None:
        for message in self._settled.geometry_warnings():
            self.warn_once(message)

    def warn_once(self, message: str) -> None:
        if message not in self._warnings:
            self._warnings.append(message)
            checks.warn(message)

    def finish(self) -> dict[str, Any]:
        """Once `images` has run to its end: warn of what the slices showed, and report."""
        for message in self._prepared.warnings(self._totals.tally):
            self.warn_once(message)
        measured, scanner = self._prepared.framing.measured, self.measurement.scanner
        hardening = self._prepared.cleaning.hardening
        return {
            "format": REPORT_FORMAT,
            "engine": self._imaging.engine,
            "method": self._imaging.method,
            **self._totals.account.report(),
            "views": measured.views,
            "elements": measured.elements,
            "bin": self._prepared.bins.width,
            "slices": len(self.settings.indices),
            "size": self.grid.size,
            "pixel_size": self.grid.pixel_size,
            "image_center": list(self.grid.center),
            "center_offset": self.scan.common_offset,
            **({"view_offsets": list(self.scan.view_offsets)} if self.scan.view_offsets else {}),
            **self._along_the_axis(),
            "fov_radius": self._prepared.framing.imaged.fov_radius,
            "degrees_covered": round(degrees_covered(measured), 6),
            "short_scan": is_short_scan(measured),
            "mended_samples": self._totals.tally.mended.samples,
            **({"beam_hardening": list(hardening.coefficients)} if hardening else {}),
            **({"scanner_file": scanner.account} if scanner else {}),
            "warnings": self._warnings,
        }

    def _along_the_axis(self) -> dict[str, Any]:
        """The report's fields that only a cone or a stack has."""
        if volume := self.settings.volume:
            return {
                "detector_roll": self.scan.detector_roll,
                "rows": volume.cone.rows,
                "slice_spacing": volume.spacing,
                "slice_heights": self.style.heights,
            }
        return {"center_offsets": self._prepared.center_offsets} if self._slices.is_stack else {}


def _check_takes_cones(method: str) -> None:
    if method != "fbp":
        raise FanbeamError(
            f"the {method} method takes only fans, and row_pitch makes this scan a cone; leave "
            "out --method"
        )
