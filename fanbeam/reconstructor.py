"""From a measurement, through an engine, to images and a report."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from os import PathLike
from typing import TYPE_CHECKING, Any

from fanbeam import checks
from fanbeam.arrays import Floats, Progress, keep_freed_memory, no_progress
from fanbeam.engines import EngineOptions, Run, open_engine
from fanbeam.errors import FanbeamError
from fanbeam.measurement.opening import Measurement
from fanbeam.prepare.framing import Framing
from fanbeam.prepare.grid import choose_grid
from fanbeam.prepare.preparation import framed
from fanbeam.prepare.redundancy import degrees_covered, is_short_scan
from fanbeam.prepare.settling import Settled
from fanbeam.prepare.slices import PrepareOptions, Slices, StoredSlice
from fanbeam.prepare.tally import Tally

if TYPE_CHECKING:
    from fanbeam.core import Core

REPORT_FORMAT = 1


@dataclass(frozen=True, kw_only=True)
class ImageOptions:
    """Which image to make, and with what."""

    engine: str = "model"
    core: "Core | str | PathLike[str] | None" = None
    size: int | None = None
    pixel_size: float | None = None
    image_center: Sequence[float] = (0.0, 0.0)
    filter: str | None = None
    method: str = "fbp"
    port: str | None = None
    filter_on: str | None = None


class Reconstructor:
    """One reconstruction. Making it checks the settings; `images` does the work."""

    def __init__(
        self, measurement: Measurement, preparing: PrepareOptions, imaging: ImageOptions
    ) -> None:
        if measurement.scan is None:
            raise FanbeamError(
                f"{measurement.stack.array.label} does not say how it was scanned; give a scan "
                "file with --scan (docs/your-scan.md shows one)"
            )
        self._imaging = imaging
        keep_freed_memory()
        with checks.recording() as record:
            self._slices = Slices(measurement, preparing)
            self._settled = Settled(self._slices, measurement.scan, preparing)
            self._prepared = self._settled.preparation
            self.grid = choose_grid(
                self._prepared.framing.imaged, imaging.size, imaging.pixel_size,
                imaging.image_center,
            )  # fmt: skip
        self.scan = self._prepared.scan
        depth = [len(self._slices.indices)] * self._slices.is_stack
        self.shape = (*depth, self.grid.size, self.grid.size)
        self._engine_report: dict[str, Any] = {}
        self._tally = Tally()
        self._warnings = measurement.warnings + record.warnings

    def images(self, progress: Progress = no_progress) -> Iterator[Floats]:
        """Each slice's image in turn. Only a few slices are in memory at a time."""
        imaging, prepared, indices = self._imaging, self._prepared, self._slices.indices
        options = EngineOptions(
            core=imaging.core, filter=imaging.filter, method=imaging.method, port=imaging.port,
            filter_on=imaging.filter_on,
        )  # fmt: skip
        run = Run(self.grid, len(indices), progress, lambda message: self._warn([message]))
        self._tally, stored = Tally(), self._slices.stored(indices)
        with open_engine(imaging.engine, options, run) as engine:
            self._warn(self._settled.geometry_warnings())
            for part, offset in prepared.runs:
                framing = prepared.framing.at_offset(offset)
                outside = ~self.grid.within(framing.imaged.fov_radius)
                sinograms = self._sinograms(islice(stored, len(part)), framing)
                for image in engine.images(framing.geometry, sinograms):
                    # Padding widens the engine's field of view over data that were only guessed.
                    image[outside] = 0
                    yield image
            self._engine_report = engine.report()

    def _sinograms(self, stored: Iterator[StoredSlice], framing: Framing) -> Iterator[Floats]:
        if len(self._slices.indices) == 1:
            ready = iter([framed(self._settled.sample, self._settled.tally, framing)])
        else:
            ready = (self._prepared.sinogram(one, framing) for one in stored)
        for sinogram, tally in ready:
            self._tally = self._tally.merged(tally)
            yield sinogram

    def _warn(self, messages: list[str]) -> None:
        self._warnings += messages
        for message in messages:
            checks.warn(message)

    def finish(self) -> dict[str, Any]:
        """Once `images` has run to its end: warn of what the slices showed, and report."""
        self._warn(self._prepared.warnings(self._tally))
        measured = self._prepared.framing.measured
        offsets = {"center_offsets": self._prepared.center_offsets} if self._slices.is_stack else {}
        return {
            "format": REPORT_FORMAT,
            "engine": self._imaging.engine,
            "method": self._imaging.method,
            **self._engine_report,
            "views": measured.views,
            "elements": measured.elements,
            "slices": len(self._slices.indices),
            "size": self.grid.size,
            "pixel_size": self.grid.pixel_size,
            "image_center": list(self.grid.center),
            "center_offset": measured.center_offset,
            **offsets,
            "fov_radius": self._prepared.framing.imaged.fov_radius,
            "degrees_covered": round(degrees_covered(measured), 6),
            "short_scan": is_short_scan(measured),
            "mended_samples": self._tally.mended.samples,
            "warnings": self._warnings,
        }
