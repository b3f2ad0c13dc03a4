"""A stack or a volume, shared out as batches of neighbouring slices."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial

from fanbeam.common import checks
from fanbeam.common.arrays import Floats, Progress, keep_freed_memory
from fanbeam.common.sliding import reading_order, sliding
from fanbeam.measurement.opening import Measurement
from fanbeam.measurement.source import Source, source_of
from fanbeam.prepare.stored import StoredSlice, frame_means, stored_slices, with_frames
from fanbeam.reconstruction.settings import RunSettings
from fanbeam.reconstruction.slice_loop import Totals, open_slice_loop
from fanbeam.reconstruction.workers.board_pool import Assignment
from fanbeam.reconstruction.workers.pool import TASKS_FOR_EACH_SLOT, WorkerPool

_UPDATES = {"board": 12 * 10**9, "model": 15 * 10**8, "sim": 10**8, "float": 3 * 10**8}
"""In a batch: a few seconds' work, beside which planning it and opening its engine count little."""
_BATCH_BYTES, _BYTES_UNDER_WAY = 2**27, 2**31
_LEAST_BATCHES_FOR_EACH_SLOT = 4


@dataclass
class Finished:
    images: list[Floats] = field(default_factory=list)
    totals: Totals = field(default_factory=Totals)
    warnings: list[str] = field(default_factory=list)
    """For the report."""
    remarks: list[str] = field(default_factory=list)
    """Warnings that are only told."""


def batch_length(settings: RunSettings, slots: int) -> int:
    measured = settings.preparation.framing.measured
    size = 8 * max(settings.grid.size**2, measured.views * measured.elements)
    limits = (
        _UPDATES[settings.engine] // settings.updates,
        min(_BATCH_BYTES, _BYTES_UNDER_WAY // (TASKS_FOR_EACH_SLOT * slots)) // size,
        len(settings.indices) // (_LEAST_BATCHES_FOR_EACH_SLOT * slots),
    )
    return max(min(limits), 1)


def make_batch(
    settings: RunSettings, places: range, stored: Iterable[StoredSlice], assignment: Assignment
) -> Finished:
    keep_freed_memory()
    settings, finished = settings.on(port=assignment.port), Finished()
    told = finished.totals, finished.warnings.append
    with (
        checks.recording() as record,
        open_slice_loop(settings, places, *told, is_board_proven=assignment.is_proven) as make,
    ):
        finished.images += make(map(settings.preparation.cleaning, stored))
    account = finished.totals.account
    finished.totals.account = replace(account, timings=assignment.named(account.timings))
    finished.remarks = record.warnings
    return finished


def _read_and_make(
    settings: RunSettings,
    places: range,
    source: Source,
    frames: list[tuple[Floats | None, Floats | None]],
    assignment: Assignment,
) -> Finished:
    with source.open() as stack:
        stored = with_frames(stack, settings.stored(places), frames)
        return make_batch(settings, places, stored, assignment)


def _tasks(
    pool: WorkerPool, settings: RunSettings, measurement: Measurement
) -> Iterator[Callable[[Assignment], Finished]]:
    batches = settings.batches(batch_length(settings, pool.slots))
    needs = [settings.stored(batch) for batch in batches]
    source = source_of(measurement)
    if source and all(pool.client.run(source.is_seen).values()):
        frames = sliding(needs, frame_means(measurement, reading_order(needs)))
        for batch, means in zip(batches, frames, strict=True):
            yield partial(_read_and_make, settings, batch, source, list(means.values()))
    else:
        stored = sliding(needs, stored_slices(measurement, reading_order(needs)))
        for batch, slices in zip(batches, stored, strict=True):
            yield partial(make_batch, settings, batch, list(slices.values()))


def shared_stack(
    pool: WorkerPool,
    settings: RunSettings,
    measurement: Measurement,
    totals: Totals,
    warn: Callable[[str], None],
    progress: Progress,
) -> Iterator[Floats]:
    """Each slice's image in turn."""
    done, told = 0, set[str]()
    progress(done, len(settings.indices))
    for finished in pool.results(_tasks(pool, settings, measurement)):
        totals.add(finished.totals)
        for remark in (remark for remark in finished.remarks if remark not in told):
            told.add(remark)
            checks.warn(remark)
        for warning in finished.warnings:
            warn(warning)
        done += len(finished.images)
        progress(done, len(settings.indices))
        yield from finished.images
