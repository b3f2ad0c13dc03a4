"""The engine that computes in floating point."""

from collections.abc import Iterable, Iterator

from fanbeam.common.arrays import Floats
from fanbeam.core import Core
from fanbeam.geometry import Geometry
from fanbeam.geometry.cone import Volume
from fanbeam.reconstruction.engines.account import Account
from fanbeam.reconstruction.engines.engine import Engine, EngineOptions, FilteredLayers, Run
from fanbeam.reference.feldkamp import backproject_layer
from fanbeam.reference.methods import Backprojector, reconstruct_with


class FloatEngine(Engine):
    def __init__(
        self, options: EngineOptions, run: Run, core: Core, backproject: Backprojector
    ) -> None:
        super().__init__(options, run)
        self._kernel = options.kernel(core)
        self._backproject = backproject

    def _images(self, geometry: Geometry, sinograms: Iterable[Floats]) -> Iterator[Floats]:
        for sinogram in sinograms:
            yield reconstruct_with(
                self._backproject, sinogram, geometry, self._run.grid, self._kernel,
                self._options.method, self._show,
            )  # fmt: skip

    def _layers(self, volume: Volume, layers: FilteredLayers) -> Iterator[Floats]:
        for layer in layers(self._kernel):
            yield from backproject_layer(volume, layer, self._show)
            del layer  # Its rows can go before the next layer's are made.

    def account(self) -> Account:
        return Account(facts={"filter": self._kernel.filter_name, "filtered_on": "host"})
