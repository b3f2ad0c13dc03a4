"""The self-checking Verilog testbench, with the golden model's vectors inside it."""

import numpy as np

from fanbeam import model
from fanbeam.common.arrays import Ints
from fanbeam.core import Core, registers
from fanbeam.core.formats import SAMPLE_BITS
from fanbeam.core.job import Job
from fanbeam.export.design import Design
from fanbeam.model import stimulus

_ROW_WORDS = 8


def _job(core: Core) -> Job:
    """Two tiles of short views, which are enough to reach every lane."""
    rng, elements = np.random.default_rng(0), min(core.max_elements, 64)
    setup = stimulus.random_setup(core, rng, core.lanes + 2, elements, "arc")
    return stimulus.random_job(core, rng, stimulus.aimed(setup), (6, 2))


def _lasts(lengths: list[int]) -> Ints:
    return np.concatenate([np.arange(length) == length - 1 for length in lengths]).astype(np.int64)


def testbench(design: Design) -> str:
    core = design.core
    job = _job(core)
    outcome, packets, writes = model.run(job), list(job.packets()), job.setup.writes()
    words = np.concatenate(packets) | _lasts([len(packet) for packet in packets]) << SAMPLE_BITS
    pixels = np.column_stack([_lasts([tile.pixels for tile in job.tiles]), outcome.pixels])
    state = {registers.STATUS: 0, registers.ERRORS: int(outcome.errors)}
    reads = [(key.address, word) for key, word in (registers.identity(core) | state).items()]
    vectors = np.concatenate([np.ravel(part) for part in (writes, words, pixels, reads)])
    rows = np.pad(vectors, (0, -len(vectors) % _ROW_WORDS)).astype(">u4").reshape(-1, _ROW_WORDS)
    return design.filled(
        "testbench.v.in",
        writes=len(writes),
        words=len(words),
        pixels=len(pixels),
        reads=len(reads),
        most_clocks=32 * len(writes) + stimulus.ample_clocks(job),
        last_row=len(rows) - 1,
        vectors="\n".join(
            f"    vectors[{place}] = 256'h{row.tobytes().hex('_', 4)};"
            for place, row in enumerate(rows)
        ),
    )
