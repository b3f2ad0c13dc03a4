"""What computes a job's integers: the model, the simulator, or a board."""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future
from contextlib import ExitStack
from typing import NamedTuple

import numpy as np

from fanbeam.common.arrays import Floats, Progress
from fanbeam.compiled.choice import model_loops
from fanbeam.core import registers
from fanbeam.core.job import Job, Outcome, Pixels, Setup
from fanbeam.core.registers import Errors
from fanbeam.geometry.cone import LAYER_SLICES
from fanbeam.host.session import CorePort, FlowingPort, read_results, run_job, tile_work
from fanbeam.reconstruction.engines.account import Timing, Timings
from fanbeam.reconstruction.engines.read_ahead import ahead

_TILES_AHEAD = 6
"""Enough to keep the wire full while a slice is checked and written."""
_SAMPLES_AHEAD = 2**21
"""Small slices are over too soon for that, so more of them are under way at once."""
_MOST_SLICES_AHEAD = 5


class Slice(NamedTuple):
    job: Job
    unit: float
    exact: Floats
    """What its image is judged against: a fan's sinogram, or a few voxels of a cone's layer."""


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
        """What each slice's job gives. Whatever runs ahead ends with `resources`."""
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
        jobs = -(-self._slices // LAYER_SLICES) if job.core.cone else self._slices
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
        self._slices_ahead = 1

    def load(self, setup: Setup) -> None:
        super().load(setup)
        # Windows are cut from longer views, whose length the set-up does not give.
        fitting = 1 if setup.prefiltered else _SAMPLES_AHEAD // (setup.views * setup.elements)
        self._slices_ahead = min(max(fitting, 1), _MOST_SLICES_AHEAD)

    def compute(self, job: Job, progress: Progress) -> Outcome:
        futures = [self._submit(work) for work in tile_work(job)]
        return _gathered(job, iter(futures).__next__, progress)

    def outcomes(
        self, slices: Iterable[Slice], progress: Progress, resources: ExitStack
    ) -> Iterator[tuple[Slice, Outcome]]:
        ready = resources.enter_context(ahead(slices, self._slices_ahead))

        def sent() -> Iterator[Slice | Future[Pixels]]:
            for each in ready:
                yield each
                yield from map(self._submit, tile_work(each.job))

        under_way = resources.enter_context(ahead(sent(), _TILES_AHEAD * self._slices_ahead))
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
