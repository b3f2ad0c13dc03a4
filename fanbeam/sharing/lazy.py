"""A run as a Dask array, whose blocks are batches of slices."""

import os
import secrets
import threading
import time
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from itertools import repeat
from pathlib import Path
from typing import Any

import dask
import dask.array
import distributed
import h5py
import numpy as np

from fanbeam import checks
from fanbeam.arrays import Floats
from fanbeam.errors import FanbeamError, FanbeamWarning, LinkError
from fanbeam.files.stored import Array, Indexable
from fanbeam.measurement.opening import Measurement
from fanbeam.measurement.stack import SINOGRAMS, Stack
from fanbeam.prepare.slices import StoredSlice, frame_means
from fanbeam.recipe import Recipe
from fanbeam.sharing.batches import Finished, batch_length, make_batch
from fanbeam.sharing.boards import core_at, one_core
from fanbeam.sharing.crew import Board, Turn

_LOOK_SECONDS = 0.05
_locks: defaultdict[str, threading.Lock] = defaultdict(threading.Lock)
_lost: dict[tuple[str, str], LinkError] = {}
"""Why each board was lost, by run and port, so that no later block waits for it again."""
_proven: set[tuple[str, str]] = set()
"""The runs and ports whose boards have passed the thorough check of a first slice."""


class _Dataset:
    """An HDF5 dataset that another process opens again, since an open one cannot be sent."""

    def __init__(self, dataset: h5py.Dataset) -> None:
        self.shape, self.dtype, self.ndim = dataset.shape, dataset.dtype, dataset.ndim
        self._dataset: h5py.Dataset | None = dataset
        self._path, self._name = Path(dataset.file.filename).absolute(), dataset.name

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_dataset": None}

    def __getitem__(self, part: Any) -> Array:
        if self._dataset:
            return np.asarray(self._dataset[part])
        with h5py.File(self._path, "r", locking=False) as file:
            return np.asarray(file[self._name][part])


def _is_on_a_worker() -> bool:
    with suppress(ValueError):
        return bool(distributed.get_worker())
    return False


@dataclass(frozen=True, eq=False)
class _Blocks:
    recipe: Recipe
    ports: Sequence[str]
    name: str

    def images(self, block: Array, *frames: Floats, block_info: Any) -> Floats:
        places = range(*block_info[None]["array-location"][0])
        flats, darks, *_ = *(means[:, 0] for means in frames), repeat(None), repeat(None)
        indices = self.recipe.indices[places.start : places.stop]
        sinograms = Indexable("the sinogram", block).planes(0, range(len(block)))
        stored = list(map(StoredSlice, indices, sinograms, flats, darks))
        if self.ports:
            finished = self._on_a_free_board(places, stored)
        else:
            finished = make_batch(self.recipe, places, stored, Turn())
        messages = finished.warnings + self.recipe.preparation.warnings(finished.results.tally)
        if _is_on_a_worker():
            for message in finished.remarks + messages:
                distributed.warn(message, FanbeamWarning)
        else:
            for message in messages:
                checks.warn(message)
        return np.stack(finished.images)

    def _on_a_free_board(self, places: range, stored: list[StoredSlice]) -> Finished:
        while ports := [port for port in self.ports if (self.name, port) not in _lost]:
            for port in ports:
                lock = distributed.Lock(f"fanbeam {port}") if _is_on_a_worker() else _locks[port]
                if lock.acquire(blocking=False):
                    try:
                        return self._on_board(port, places, stored)
                    except LinkError as error:
                        _lost[self.name, port] = error
                    finally:
                        lock.release()
            time.sleep(_LOOK_SECONDS)
        raise FanbeamError(f"no board is left: {_lost[self.name, self.ports[-1]]}")

    def _on_board(self, port: str, places: range, stored: list[StoredSlice]) -> Finished:
        turn = Turn(Board(port), (self.name, port) in _proven)
        finished = make_batch(self.recipe, places, stored, turn)
        _proven.add((self.name, port))
        return finished


def _sinograms(stack: Stack, length: int) -> dask.array.Array:
    """As (slices, views, elements). What is not chunked yet is read `length` slices at a time."""
    assert isinstance(stack.array, Indexable)
    data, places = stack.array.data, stack.places
    if not isinstance(data, dask.array.Array):
        chunks = [length if axis == places.get("slices") else -1 for axis in range(data.ndim)]
        source = _Dataset(data) if isinstance(data, h5py.Dataset) else data
        data = dask.array.from_array(source, chunks, name=False, asarray=False, meta=np.ndarray)
    kept = sorted(places.values())
    data = data[tuple(slice(None) if axis in kept else 0 for axis in range(data.ndim))]
    data = data.transpose([kept.index(places[name]) for name in SINOGRAMS if name in places])
    return data if "slices" in places else data[None]


def lazy_images(recipe: Recipe, measurement: Measurement, ports: Sequence[str]) -> dask.array.Array:
    """As (slices, size, size)."""
    if ports:
        cores = dask.compute(*(dask.delayed(partial(core_at, port, recipe))() for port in ports))
        recipe = recipe.on(core=one_core(ports, cores))
    indices, size = recipe.indices, recipe.grid.size
    length = batch_length(recipe, len(ports) or os.cpu_count() or 1)
    chosen = slice(indices.start, indices.stop if indices.stop >= 0 else None, indices.step)
    sinograms = _sinograms(measurement.stack, length)[chosen].rechunk((length, -1, -1))
    frames = [
        dask.array.from_array(np.stack(means)[:, None], (sinograms.chunks[0], 1, -1), name=False)
        for means in zip(*frame_means(measurement, indices), strict=True)
        if means[0] is not None
    ]
    name = f"fanbeam-{secrets.token_hex(16)}"
    return dask.array.map_blocks(
        _Blocks(recipe, ports, name).images, sinograms, *frames, name=name,
        chunks=(sinograms.chunks[0], size, size), meta=np.empty((0, 0, 0)),
    )  # fmt: skip
