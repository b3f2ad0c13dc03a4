"""A stack, shared out as batches of neighbouring slices."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import islice

from fanbeam import checks
from fanbeam.arrays import Floats, Progress, keep_freed_memory
from fanbeam.measurement.opening import Measurement
from fanbeam.measurement.source import Source, source_of
from fanbeam.prepare.slices import StoredSlice, frame_means, stored_slices, with_frames
from fanbeam.recipe import Recipe, Results, open_maker
from fanbeam.sharing.crew import TASKS_FOR_EACH_HAND, Crew, Turn

_UPDATES = {"board": 12 * 10**9, "sim": 10**8}
_UPDATES_ON_A_CPU = 3 * 10**8
"""In a batch: a few seconds' work, beside which planning it and opening its engine count little."""
_BATCH_BYTES, _BYTES_UNDER_WAY = 2**27, 2**31
_LEAST_BATCHES_FOR_EACH_HAND = 4


@dataclass
class Finished:
    images: list[Floats] = field(default_factory=list)
    results: Results = field(default_factory=Results)
    warnings: list[str] = field(default_factory=list)
    """For the report."""
    remarks: list[str] = field(default_factory=list)
    """Warnings that are only told."""


def batch_length(recipe: Recipe, hands: int) -> int:
    measured = recipe.preparation.framing.measured
    size = 8 * max(recipe.grid.size**2, measured.views * measured.elements)
    limits = (
        _UPDATES.get(recipe.engine, _UPDATES_ON_A_CPU) // recipe.updates,
        min(_BATCH_BYTES, _BYTES_UNDER_WAY // (TASKS_FOR_EACH_HAND * hands)) // size,
        len(recipe.indices) // (_LEAST_BATCHES_FOR_EACH_HAND * hands),
    )
    return max(min(limits), 1)


def make_batch(
    recipe: Recipe, places: range, stored: Iterable[StoredSlice], turn: Turn
) -> Finished:
    keep_freed_memory()
    recipe, finished = recipe.on(port=turn.port), Finished()
    told = finished.results, finished.warnings.append
    with (
        checks.recording() as record,
        open_maker(recipe, places, *told, is_board_proven=turn.is_proven) as make,
    ):
        finished.images += make(map(recipe.preparation.cleaning, stored))
    account = finished.results.account
    finished.results.account = replace(account, timings=turn.named(account.timings))
    finished.remarks = record.warnings
    return finished


def _read_and_make(
    recipe: Recipe,
    places: range,
    source: Source,
    frames: list[tuple[Floats | None, Floats | None]],
    turn: Turn,
) -> Finished:
    indices = recipe.indices[places.start : places.stop]
    with source.open() as stack:
        return make_batch(recipe, places, with_frames(stack, indices, frames), turn)


def _tasks(
    crew: Crew, recipe: Recipe, measurement: Measurement
) -> Iterator[Callable[[Turn], Finished]]:
    length, places = batch_length(recipe, crew.hands), range(len(recipe.indices))
    batches = (places[first : first + length] for first in places[::length])
    source = source_of(measurement)
    if source and all(crew.client.run(source.is_seen).values()):
        frames = frame_means(measurement, recipe.indices)
        for batch in batches:
            yield partial(_read_and_make, recipe, batch, source, list(islice(frames, len(batch))))
    else:
        stored = stored_slices(measurement, recipe.indices)
        for batch in batches:
            yield partial(make_batch, recipe, batch, list(islice(stored, len(batch))))


def shared_stack(
    crew: Crew,
    recipe: Recipe,
    measurement: Measurement,
    results: Results,
    warn: Callable[[str], None],
    progress: Progress,
) -> Iterator[Floats]:
    """Each slice's image in turn."""
    done, told = 0, set[str]()
    progress(done, len(recipe.indices))
    for finished in crew.results(_tasks(crew, recipe, measurement)):
        results.add(finished.results)
        for remark in (remark for remark in finished.remarks if remark not in told):
            told.add(remark)
            checks.warn(remark)
        for warning in finished.warnings:
            warn(warning)
        done += len(finished.images)
        progress(done, len(recipe.indices))
        yield from finished.images
