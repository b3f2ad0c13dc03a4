"""One slice, shared out by its tiles, or in floating point by its rows."""

from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from itertools import pairwise

import numpy as np

from fanbeam.common.arrays import Floats, Progress, keep_freed_memory, no_progress
from fanbeam.core import Core
from fanbeam.core.job import Job, Outcome, Tile
from fanbeam.core.registers import Errors
from fanbeam.geometry import Geometry, Grid
from fanbeam.reconstruction.engines.account import Timings, merged_timings
from fanbeam.reconstruction.engines.choice import Devices
from fanbeam.reconstruction.engines.devices import Device
from fanbeam.reconstruction.engines.spot_check import spot_check
from fanbeam.reconstruction.workers.board_pool import Assignment
from fanbeam.reconstruction.workers.pool import WorkerPool
from fanbeam.reference.backprojection import backproject_rows


def _parts(count: int, pool: WorkerPool) -> list[range]:
    """Few, as each must fill and drain a core, and ever smaller, so that all end together."""
    ends = [0]
    while left := count - ends[-1]:
        ends.append(ends[-1] + -(-left // (2 * pool.slots)))
    return [range(*pair) for pair in pairwise(ends)]


def _rows(
    geometry: Geometry, grid: Grid, rows: range, assignment: Assignment, views: Floats
) -> Floats:
    keep_freed_memory()
    return backproject_rows(views, geometry, grid, rows)


def _compute(
    engine: str, tiles: tuple[Tile, ...], assignment: Assignment, whole: Job
) -> tuple[Outcome, Timings]:
    keep_freed_memory()
    job = replace(whole, tiles=tiles)
    with ExitStack() as resources:
        device = Devices(engine, assignment.port, resources).open(job.core)
        device.load(job.setup)
        outcome = device.compute(job, no_progress)
        errors = outcome.errors | device.late_errors()
    # The run's own check takes only a few tiles, and so would miss some of the boards.
    if not (device.is_trusted or assignment.is_proven or errors):
        spot_check(job, outcome.pixels, 0)
    return replace(outcome, errors=errors), assignment.named(device.timings())


class _SharedDevice(Device):
    def __init__(self, pool: WorkerPool, engine: str) -> None:
        self.is_trusted = not pool.boards
        self._pool, self._engine = pool, engine
        self._timings: Timings = {}

    def compute(self, job: Job, progress: Progress) -> Outcome:
        parts = [job.tiles[part.start : part.stop] for part in _parts(len(job.tiles), self._pool)]
        tasks = (partial(_compute, self._engine, tiles) for tiles in parts)
        errors, pixels = Errors(0), []
        for outcome, timings in self._pool.results(tasks, replace(job, tiles=())):
            errors |= outcome.errors
            pixels.append(outcome.pixels)
            self._timings = merged_timings(self._timings, timings)
            progress(len(pixels), len(parts))
        return Outcome(pixels=np.concatenate(pixels), errors=errors)

    def timings(self) -> Timings:
        return self._timings


class TileHelpers:
    """A pool as an engine's `Helpers`. The engine itself plans, checks and reports."""

    def __init__(self, pool: WorkerPool) -> None:
        self._pool = pool

    def device(self, engine: str, core: Core) -> Device:
        return _SharedDevice(self._pool, engine)

    def backproject(
        self, views: Floats, geometry: Geometry, grid: Grid, progress: Progress
    ) -> Floats:
        parts, bands = _parts(grid.size, self._pool), []
        for band in self._pool.results((partial(_rows, geometry, grid, p) for p in parts), views):
            bands.append(band)
            progress(len(bands), len(parts))
        return np.concatenate(bands)
