"""A run as a Dask array, whose blocks are batches of slices."""

import os
import secrets
import threading
import time
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain, repeat
from typing import Any

import dask
import dask.array
import distributed
import numpy as np

from fanbeam.common import checks
from fanbeam.common.arrays import Floats
from fanbeam.errors import FanbeamWarning
from fanbeam.files.stored import Array, Indexable, Mapped
from fanbeam.measurement.opening import Measurement
from fanbeam.measurement.stack import SINOGRAMS, Stack
from fanbeam.prepare.stored import StoredSlice, frame_means
from fanbeam.reconstruction.settings import RunSettings
from fanbeam.reconstruction.workers.batches import Finished, batch_length, make_batch
from fanbeam.reconstruction.workers.board_pool import Assignment, Board, BoardPool, Lock
from fanbeam.reconstruction.workers.boards import core_at, one_core
from fanbeam.reconstruction.workers.portable import portable

_LOOK_SECONDS = 0.05
_AS_SINOGRAMS = {name: place for place, name in enumerate(SINOGRAMS)}
_locks: defaultdict[str, threading.Lock] = defaultdict(threading.Lock)
_board_pools: dict[str, BoardPool] = {}
"""This process's, by run, so that no later block waits again for a board that was lost."""


def _is_on_a_worker() -> bool:
    with suppress(ValueError):
        return bool(distributed.get_worker())
    return False


@dataclass(frozen=True, eq=False)
class _Blocks:
    settings: RunSettings
    ports: Sequence[str]
    name: str
    bin: tuple[int, int]

    def images(self, block: Array, *frames: Floats, block_info: Any) -> Floats:
        places = range(*block_info[None]["array-location"][0])
        flats, darks, *_ = *(means[:, 0] for means in frames), repeat(None), repeat(None)
        stack = Stack(Indexable("the sinogram", block), _AS_SINOGRAMS, bin=self.bin)
        sinograms = stack.sinograms(range(stack.slices))
        stored = list(map(StoredSlice, self.settings.stored(places), sinograms, flats, darks))
        if self.ports:
            finished = self._on_a_free_board(places, stored)
        else:
            finished = make_batch(self.settings, places, stored, Assignment())
        messages = finished.warnings + self.settings.preparation.warnings(finished.totals.tally)
        if _is_on_a_worker():
            for message in finished.remarks + messages:
                distributed.warn(message, FanbeamWarning)
        else:
            for message in messages:
                checks.warn(message)
        return np.stack(finished.images)

    def _on_a_free_board(self, places: range, stored: list[StoredSlice]) -> Finished:
        pool = _board_pools.setdefault(self.name, BoardPool(list(map(Board, self.ports)), _lock_of))
        warnings: list[str] = []
        while True:
            while not (assignment := pool.lend()):
                time.sleep(_LOOK_SECONDS)
            assert assignment.board
            try:
                finished = make_batch(self.settings, places, stored, assignment)
            except BaseException as error:
                pool.take_back(assignment.board, error, warnings.append)
            else:
                pool.take_back(assignment.board, None, warnings.append)
                finished.warnings += warnings
                return finished


def _lock_of(board: Board) -> Lock:
    """Dask runs the blocks in threads or on workers, and no one process hands them out."""
    return distributed.Lock(f"fanbeam {board.port}") if _is_on_a_worker() else _locks[board.port]


def _sinograms(stack: Stack, length: int) -> dask.array.Array:
    """As (slices, views, elements). What is not chunked yet is read `length` slices at a time."""
    array, places = stack.array, stack.places
    if isinstance(array, Mapped):
        stored = _sinograms(replace(stack, array=array.stored), length)
        return stored.map_blocks(array.function, meta=np.empty((0, 0, 0), array.dtype))
    assert isinstance(array, Indexable)
    data = array.data
    if not isinstance(data, dask.array.Array):
        chunks = [length if axis == places.get("slices") else -1 for axis in range(data.ndim)]
        source = portable(array)
        data = dask.array.from_array(source, chunks, name=False, asarray=False, meta=np.ndarray)
    kept = sorted(places.values())
    data = data[tuple(slice(None) if axis in kept else 0 for axis in range(data.ndim))]
    data = data.transpose([kept.index(places[name]) for name in SINOGRAMS if name in places])
    return data if "slices" in places else data[None]


def _index(numbers: Sequence[int]) -> slice | list[int]:
    """A slice if they make one, which keeps Dask's graph small."""
    step = numbers[1] - numbers[0] if len(numbers) > 1 else 1
    stop = numbers[-1] + step
    if step and list(numbers) == list(range(numbers[0], stop, step)):
        return slice(numbers[0], stop if stop >= 0 else None, step)
    return list(numbers)


def lazy_images(
    settings: RunSettings, measurement: Measurement, ports: Sequence[str]
) -> dask.array.Array:
    """As (slices, size, size)."""
    if ports:
        cores = dask.compute(*(dask.delayed(partial(core_at, port, settings))() for port in ports))
        settings = settings.on(core=one_core(ports, cores))
    stack, size = measurement.stack, settings.grid.size
    length = batch_length(settings, len(ports) or os.cpu_count() or 1)
    batches = settings.batches(length)
    needs = [settings.stored(batch) for batch in batches]
    indices, counts = list(chain(*needs)), tuple(map(len, needs))
    # The blocks of a cone overlap, so that each has all the rows that its layers see.
    stored = _sinograms(stack, max(counts) * stack.bin[0])[
        _index(stack.slice_bins.members(indices))
    ]
    sinograms = stored.rechunk((tuple(count * stack.bin[0] for count in counts), -1, -1))
    frames = [
        dask.array.from_array(np.stack(means)[:, None], (counts, 1, -1), name=False)
        for means in zip(*frame_means(measurement, indices), strict=True)
        if means[0] is not None
    ]
    name = f"fanbeam-{secrets.token_hex(16)}"
    return dask.array.map_blocks(
        _Blocks(settings, ports, name, stack.bin).images, sinograms, *frames, name=name,
        chunks=(tuple(map(len, batches)), size, size), meta=np.empty((0, 0, 0)),
    )  # fmt: skip
