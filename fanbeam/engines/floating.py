"""The engine that computes in floating point."""

from collections.abc import Iterable, Iterator

from fanbeam import reference
from fanbeam.arrays import Floats
from fanbeam.core import Core
from fanbeam.engines.engine import Engine, EngineOptions, Report, Run
from fanbeam.geometry import Geometry


class FloatEngine(Engine):
    def __init__(self, options: EngineOptions, run: Run, core: Core) -> None:
        super().__init__(options, run)
        self._kernel = options.kernel(core)

    def _images(self, geometry: Geometry, sinograms: Iterable[Floats]) -> Iterator[Floats]:
        for sinogram in sinograms:
            yield reference.reconstruct(
                sinogram, geometry, self._run.grid, kernel=self._kernel,
                method=self._options.method, progress=self._show,
            )  # fmt: skip

    def report(self) -> Report:
        return {"filter": self._kernel.filter_name, "filtered_on": "host"}
