"""Hard jobs for a board, of which every pixel is held to the golden model."""

import time
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator

from fanbeam import model
from fanbeam.core import Core, registers
from fanbeam.core.formats import SAMPLE_BITS
from fanbeam.core.job import Job, Outcome, Tile
from fanbeam.host.session import CorePort, FlowingPort, read_results, run_job, tile_work
from fanbeam.model import cone_stimulus, stimulus
from fanbeam.planning.schedule import schedule_for

_FULL_SCALE = 2 ** (SAMPLE_BITS - 1)
_SHORT_VIEW = 64
_QUICK_ROWS = 4
_STREAMED_WORDS = 1 << 22
"""Of the link's case: about 70 ms of a gigabit wire."""


@dataclass(frozen=True, kw_only=True)
class Finding:
    case: str
    pixels: int
    fault: str | None
    cycles: int
    words: int
    seconds: float
    """By the host's clock."""


def findings(port: CorePort, core: Core, seed: int, *, quick: bool = False) -> Iterator[Finding]:
    """What each case shows. `quick` ones have small tiles and few views."""
    rng = np.random.default_rng(seed)
    for case, job in _cases(core, rng, quick):
        outcome, seconds = _run(port, job)
        yield _finding(case, job, outcome, model.run(job), seconds)
    if isinstance(port, FlowingPort):
        yield _stream(port, core, rng, quick)


def _run(port: CorePort, job: Job, repeats: int = 1) -> tuple[Outcome, float]:
    """A flowing port gets each tile by itself, as in a reconstruction, and all of them so often."""
    if not isinstance(port, FlowingPort):
        started = time.monotonic()
        return run_job(port, job), time.monotonic() - started
    works = list(tile_work(job)) * repeats
    port.write([(registers.CONTROL.address, registers.Control.RESET), *job.setup.writes()])
    started = time.monotonic()
    futures = [port.submit(work) for work in works]
    pixels = np.concatenate([future.result() for future in futures])
    seconds = time.monotonic() - started
    errors, cycles = read_results(port)
    return Outcome(pixels=pixels, errors=errors, cycles=cycles), seconds


def _cases(core: Core, rng: Generator, quick: bool) -> Iterator[tuple[str, Job]]:
    rows = min(core.tile_height, _QUICK_ROWS) if quick else core.tile_height
    short = min(core.max_elements, _SHORT_VIEW)
    # Short views come faster than the lanes use them, even over a slow link. So every lane works
    # in every clock, and the filter is stalled again and again.
    for mode in ("prefiltered",) if core.cone else stimulus.MODES:
        job = _dense_job(core, rng, 2 * core.lanes + 2, short, mode)
        tiles = (_paced(job, rows, core.strips), _paced(job, -(-rows // 2), 1))
        yield f"all lanes, {mode}", replace(job, tiles=tiles)
    job = _dense_job(core, rng, 2 if quick else core.lanes + 2, core.max_elements, "arc")
    yield "longest views", replace(job, tiles=(_paced(job, rows, 1), *job.tiles))
    yield "full-scale views", stimulus.worst_job(core, job.setup)
    if core.cone:
        yield "edges of patches", cone_stimulus.edge_job(core, rng, job.setup)
    views = min(core.max_views, 8 if quick else 600)
    for name, sample in (("largest", _FULL_SCALE - 1), ("least", -_FULL_SCALE)):
        yield f"{name} sums", stimulus.heaviest_job(core, job.setup, views, sample)


def _dense_job(core: Core, rng: Generator, views: int, elements: int, mode: str) -> Job:
    setup = stimulus.aimed(stimulus.random_setup(core, rng, views, elements, mode))
    return stimulus.random_job(core, rng, setup, [core.strips])


def _paced(job: Job, rows: int, strips: int) -> Tile:
    """A rectangle in place of the job's tile, on a schedule that keeps the lanes busy."""
    (drawn,) = job.tiles
    tile = replace(drawn, outline=stimulus.block_tile(job.core, rows, strips).outline)
    if tile.schedule is None:
        return tile
    return replace(
        tile, schedule=replace(schedule_for(job.core, job.setup, tile), shift=tile.shift)
    )


def _stream(port: FlowingPort, core: Core, rng: Generator, quick: bool) -> Finding:
    """One small tile of long views again and again, which fills the wire."""
    job = _dense_job(core, rng, 8 if quick else 1000, core.max_elements, "flat")
    job = replace(job, tiles=(_paced(job, min(core.tile_height, _QUICK_ROWS), 1),))
    repeats = 2 if quick else min(max(_STREAMED_WORDS // job.words, 2), 256)
    once = model.run(job)
    outcome, seconds = _run(port, job, repeats)
    return _finding(
        "full wire",
        replace(job, tiles=job.tiles * repeats),
        outcome,
        replace(once, pixels=np.tile(once.pixels, repeats)),
        seconds,
    )


def _finding(case: str, job: Job, found: Outcome, expected: Outcome, seconds: float) -> Finding:
    faults = []
    if len(wrong := np.flatnonzero(found.pixels != expected.pixels)):
        first, bits = wrong[0], np.bitwise_or.reduce(found.pixels ^ expected.pixels)
        faults.append(
            f"{len(wrong)} pixels differ, in bits {int(bits) % 2**job.core.pixel_bits:#x}; "
            f"number {first} is {found.pixels[first]}, not {expected.pixels[first]}"
        )
    if found.errors != expected.errors:
        faults.append(f"the flags are {found.errors.value:#x}, not {expected.errors.value:#x}")
    return Finding(
        case=case, pixels=job.pixels, fault="; ".join(faults) or None, cycles=found.cycles or 0,
        words=job.words, seconds=seconds,
    )  # fmt: skip
