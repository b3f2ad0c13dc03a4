"""What every engine is given, and what it does."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

from fanbeam.common.arrays import Floats, Progress
from fanbeam.core import Core
from fanbeam.geometry import Geometry, Grid
from fanbeam.kernels import KernelSpec
from fanbeam.reconstruction.engines.account import Account

_STEPS_IN_A_SLICE = 1000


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


class Engine:
    def __init__(self, options: EngineOptions, run: Run) -> None:
        self._options, self._run = options, run
        self._done = run.first

    def images(self, geometry: Geometry, sinograms: Iterable[Floats]) -> Iterator[Floats]:
        """Each slice's image. Call it again for slices of the same shape but another geometry."""
        for image in self._images(geometry, sinograms):
            self._show(1, 1)
            self._done += 1
            yield image

    def account(self) -> Account:
        """What the report should say, once every image has been taken."""
        raise NotImplementedError

    def _images(self, geometry: Geometry, sinograms: Iterable[Floats]) -> Iterator[Floats]:
        raise NotImplementedError

    def _show(self, done: int, total: int) -> None:
        """The progress of the slice at hand, as a share of the run's."""
        within = _STEPS_IN_A_SLICE * done // max(total, 1)
        self._run.progress(
            _STEPS_IN_A_SLICE * self._done + within, _STEPS_IN_A_SLICE * self._run.slices
        )
