"""What every engine is given, and what it does."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

from fanbeam.common.arrays import Floats, Progress, Singles
from fanbeam.common.sliding import reading_order, sliding
from fanbeam.core import Core
from fanbeam.geometry import Geometry, Grid
from fanbeam.geometry.cone import Layer, Volume
from fanbeam.kernels import KernelSpec
from fanbeam.reconstruction.engines.account import Account
from fanbeam.reference.feldkamp import RowFilter

_STEPS_IN_A_SLICE = 1000

FilteredLayers = Callable[[KernelSpec], Iterator[Layer]]
"""Gives a cone's layers, with their rows filtered by this kernel."""


@dataclass(frozen=True, kw_only=True)
class EngineOptions:
    core: Core | None = None
    filter: str | None = None
    method: str = "fbp"
    port: str | None = None
    filter_on: str | None = None
    fast: bool = False

    def kernel(self, core: Core) -> KernelSpec:
        return core.kernel if self.filter is None else core.kernel.with_filter(self.filter)


@dataclass(frozen=True)
class Run:
    """What all slices of one reconstruction share."""

    grid: Grid
    slices: int
    progress: Progress
    warn: Callable[[str], None]
    first: int = 0
    """The slices before this engine's first, which other engines take."""
    is_board_proven: bool = False
    """Whether one of those has already checked this board thoroughly."""
    is_batch: bool = False
    """Whether there are other engines, of which the next in this process may need the same plan."""
    judged: int = 0
    """The place of the slice of a stack on which the rounding is measured."""
    is_empty: bool = False
    """Whether even that holds only noise, beside which any rounding looks large."""


class Engine:
    def __init__(self, options: EngineOptions, run: Run) -> None:
        self._options, self._run = options, run
        self._done = run.first
        self._at_hand = range(run.first, run.first + 1)
        """The places in the run of the slice or the layer that is being computed."""

    def images(self, geometry: Geometry, sinograms: Iterable[Floats]) -> Iterator[Floats]:
        """Each slice's image. Call it again for slices of the same shape but another geometry."""
        for image in self._images(geometry, sinograms):
            self._show(1, 1)
            self._done += 1
            self._at_hand = range(self._done, self._done + 1)
            yield image

    def volume_slices(
        self, volume: Volume, rows: Iterable[Floats | Singles], chosen: range
    ) -> Iterator[Floats]:
        """The chosen slices of a cone's volume.

        `rows` are framed line integrals, in the `reading_order` of `Volume.rows_by_layer`.
        """
        parts, needs = volume.by_layer(chosen), volume.rows_by_layer(chosen)

        def layers(kernel: KernelSpec) -> Iterator[Layer]:
            shared = sliding(needs, map(RowFilter(volume.cone, kernel), reading_order(needs), rows))
            for part in parts:
                yield _layer(volume, part, next(shared))

        def numbers() -> Iterator[int]:
            for part in parts:
                self._at_hand = range(self._done, self._done + len(part))
                yield from part

        for number, image in zip(numbers(), self._layers(volume, layers), strict=True):
            image[~volume.seen(number)] = 0
            self._done += 1
            if self._done == self._at_hand.stop:
                self._show(1, 1)
            yield image

    def account(self) -> Account:
        """What the report should say, once every image has been taken."""
        raise NotImplementedError

    def _images(self, geometry: Geometry, sinograms: Iterable[Floats]) -> Iterator[Floats]:
        raise NotImplementedError

    def _layers(self, volume: Volume, layers: FilteredLayers) -> Iterator[Floats]:
        """The image of each layer's chosen slices, in which the caller clears the unseen voxels.

        Any one thread may draw on the layers, also ahead of the images.
        """
        raise NotImplementedError

    def _show(self, done: int, total: int) -> None:
        """The progress of the slice or the layer at hand, as a share of the run's."""
        within = _STEPS_IN_A_SLICE * len(self._at_hand) * done // max(total, 1)
        self._run.progress(
            _STEPS_IN_A_SLICE * self._at_hand.start + within, _STEPS_IN_A_SLICE * self._run.slices
        )


def _layer(volume: Volume, chosen: range, filtered: dict[int, Singles]) -> Layer:
    slices = volume.layer_of(chosen[0])
    rows = volume.rows_of(slices)
    return Layer(slices=slices, chosen=chosen, rows=rows, pictures=[filtered[row] for row in rows])
