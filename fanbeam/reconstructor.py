"""From a measurement, through an engine, to images and a report."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from os import PathLike
from typing import TYPE_CHECKING, Any

from fanbeam import checks
from fanbeam.arrays import Floats, Progress, no_progress
from fanbeam.engines import EngineOptions, Run, open_engine
from fanbeam.errors import FanbeamError
from fanbeam.measurement.opening import Measurement
from fanbeam.prepare.grid import choose_grid
from fanbeam.prepare.preparation import Preparation
from fanbeam.prepare.redundancy import degrees_covered
from fanbeam.prepare.slices import PrepareOptions, Slices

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
        self._slices = Slices(measurement, preparing)
        self._prepared = Preparation(self._slices, measurement.scan, preparing)
        self.scan = self._prepared.scan
        self.grid = choose_grid(
            self._prepared.imaged, imaging.size, imaging.pixel_size, imaging.image_center
        )
        depth = [len(self._slices.indices)] * self._slices.is_stack
        self.shape = (*depth, self.grid.size, self.grid.size)
        self._engine_report: dict[str, Any] = {}
        self._warnings: list[str] = []

    def images(self, progress: Progress = no_progress) -> Iterator[Floats]:
        """Each slice's image in turn. Only a few slices are in memory at a time."""
        imaging, prepared, count = self._imaging, self._prepared, len(self._slices.indices)
        outside = ~self.grid.within(prepared.imaged.fov_radius)
        self._warn(prepared.geometry_warnings())
        options = EngineOptions(
            core=imaging.core, filter=imaging.filter, method=imaging.method, port=imaging.port,
            filter_on=imaging.filter_on,
        )  # fmt: skip
        run = Run(self.grid, count, progress, lambda message: self._warn([message]))
        with open_engine(imaging.engine, options, run) as engine:
            for image in engine.images(prepared.geometry, prepared.sinograms()):
                # Padding widens the engine's field of view over data that were only guessed.
                image[outside] = 0
                yield image
            self._engine_report = engine.report()

    def _warn(self, messages: list[str]) -> None:
        self._warnings += messages
        for message in messages:
            checks.warn(message)

    def finish(self) -> dict[str, Any]:
        """Once `images` has run to its end: warn of what the slices showed, and report."""
        self._warn(self._prepared.data_warnings())
        measured = self._prepared.measured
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
            "fov_radius": self._prepared.imaged.fov_radius,
            "degrees_covered": round(degrees_covered(measured), 6),
            "short_scan": self._prepared.is_short_scan,
            "mended_samples": self._slices.mended.samples,
            "warnings": self._warnings,
        }
