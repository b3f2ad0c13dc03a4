"""What computes a job's integers: the model, the simulator, or a board."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, wait
from contextlib import ExitStack
from typing import NamedTuple

import numpy as np

from fanbeam.common.arrays import Floats, Progress
from fanbeam.compiled.choice import model_loops
from fanbeam.core import Core, registers
from fanbeam.core.job import Job, Outcome, Pixels, Setup, Tile
from fanbeam.core.registers import Errors
from fanbeam.geometry.cone import LAYER_SLICES
from fanbeam.host.session import CorePort, FlowingPort, TileForm, read_results, run_job, tile_work
from fanbeam.reconstruction.engines.account import Timing, Timings
from fanbeam.reconstruction.engines.read_ahead import ahead

_BYTES_READY = 8 << 20
"""Of slices that wait to be sent."""
_BYTES_UNDER_WAY = 32 << 20
"""Of slices and their pixels. They keep the wire full while an image is checked and written."""
_BYTES_UNANSWERED = 24 << 20
"""Of the commands of tiles that the board has yet to finish."""
_MOST_AHEAD, _LEAST_UNDER_WAY = 64, 4
"""Slices and tiles, however small or large they are."""


class Slice(NamedTuple):
    job: Job
    unit: float
    exact: Floats
    """What its image is judged against: a fan's sinogram, or voxels of a cone's middle layer."""
    chosen: range = range(0)
    """Of a cone's layer: the slices that are wanted."""

    @property
    def nbytes(self) -> int:
        return self.job.samples.nbytes + self.exact.nbytes


def jobs_in(slices: int, core: Core) -> int:
    """A cone's job is a whole layer."""
    return -(-slices // LAYER_SLICES) if core.cone else slices


class Device:
    """Every kind gives the golden model's pixels."""

    is_trusted = True

    def load(self, setup: Setup) -> None:
        """Before the first job with this set-up."""

    def compute(self, job: Job, progress: Progress) -> Outcome:
        raise NotImplementedError

    def outcomes(
        self, slices: Iterable[Slice], progress: Progress, resources: ExitStack
    ) -> Iterator[tuple[Slice, Outcome]]:
        """What each job of one plan gives. Whatever runs ahead ends with `resources`."""
        return ((each, self.compute(each.job, progress)) for each in slices)

    def late_errors(self) -> Errors:
        """After the last outcome: the flags that did not come with theirs."""
        return Errors(0)

    def timings(self) -> Timings:
        return {}


class ModelDevice(Device):
    """`slices` is the run's, since a long one is worth the compiled loops."""

    def __init__(self, slices: int) -> None:
        self._slices = slices

    def compute(self, job: Job, progress: Progress) -> Outcome:
        jobs = jobs_in(self._slices, job.core)
        return model_loops(jobs * job.pixels * job.setup.views).run(job, progress)


class SimulatedDevice(Device):
    """Each job starts from a reset, so that its cycles are its own."""

    def __init__(self, port: CorePort) -> None:
        self._port = port
        self._cycles = 0

    def compute(self, job: Job, progress: Progress) -> Outcome:
        outcome = run_job(self._port, job, progress)
        self._cycles += outcome.cycles or 0
        return outcome

    def timings(self) -> Timings:
        return {None: Timing(self._cycles)}


class BoardDevice(Device):
    """The board is reset only once, so that its cycles count the waits between slices too."""

    is_trusted = False

    def __init__(self, port: CorePort, name: str) -> None:
        self._port, self._name = port, name
        self._cycles = 0
        port.write([(registers.CONTROL.address, registers.Control.RESET)])
        # A bitstream of the first release has no such register, and reads as 0.
        (self._clock_hz,) = port.read([registers.CLOCK_HZ.address])

    def load(self, setup: Setup) -> None:
        self._port.write(setup.writes())

    def compute(self, job: Job, progress: Progress) -> Outcome:
        pixels = self._port.stream(job.packets(), job.words, job.pixels, progress)
        return Outcome(pixels=pixels, errors=self.late_errors())

    def late_errors(self) -> Errors:
        errors, self._cycles = read_results(self._port)
        return errors

    def timings(self) -> Timings:
        return {self._name: Timing(self._cycles, self._clock_hz)}


class FlowingDevice(BoardDevice):
    """Reading and scaling, sending, and finishing images each have a thread, and so overlap."""

    def __init__(self, port: FlowingPort, name: str) -> None:
        super().__init__(port, name)
        self._submit = port.submit

    def compute(self, job: Job, progress: Progress) -> Outcome:
        futures = [self._submit(work) for work in tile_work(job)]
        return _gathered(job, iter(futures).__next__, progress)

    def outcomes(
        self, slices: Iterable[Slice], progress: Progress, resources: ExitStack
    ) -> Iterator[tuple[Slice, Outcome]]:
        ready = resources.enter_context(
            ahead(slices, _BYTES_READY, lambda each: max(each.nbytes, _BYTES_READY // _MOST_AHEAD))
        )

        def sent() -> Iterator[tuple[Slice | Future[Pixels], int]]:
            forms: dict[Tile, TileForm] = {}
            latest: deque[tuple[Future[Pixels], int]] = deque()
            for each in ready:
                yield each, each.nbytes
                for work in tile_work(each.job, forms):
                    while latest and latest[0][0].done():
                        latest.popleft()
                    if len(latest) >= _LEAST_UNDER_WAY and (
                        sum(size for _, size in latest) > _BYTES_UNANSWERED
                    ):
                        wait([latest[0][0]])
                    future = self._submit(work)
                    latest.append((future, sum(words.nbytes for words in work.commands)))
                    yield future, work.pixels * np.int32().itemsize

        def counted(entry: tuple[object, int]) -> int:
            least, most = _BYTES_UNDER_WAY // _MOST_AHEAD, _BYTES_UNDER_WAY // _LEAST_UNDER_WAY
            return min(max(entry[1], least), most)

        entries = resources.enter_context(ahead(sent(), _BYTES_UNDER_WAY, counted))
        under_way = (item for item, _ in entries)
        for each in under_way:
            assert isinstance(each, Slice)
            yield each, _gathered(each.job, under_way.__next__, progress)


def _gathered(job: Job, following: Callable[[], object], progress: Progress) -> Outcome:
    tiles = []
    for done in range(len(job.tiles)):
        progress(done, len(job.tiles))
        future = following()
        assert isinstance(future, Future)
        tiles.append(future.result())
    return Outcome(pixels=np.concatenate(tiles), errors=Errors(0))
