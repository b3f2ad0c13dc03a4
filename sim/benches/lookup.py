"""The index and weight lookup against `model.lookup.look_up`."""

from typing import Any

import cocotb

from fanbeam.model import stimulus
from fanbeam.model.integers import unsigned
from fanbeam.model.lookup import look_up
from fanbeam.sim.benches.bench import Bench, assert_equal


@cocotb.test()
async def equals_the_model(dut: Any) -> None:
    bench = Bench(dut, "lookup")
    formats, rng = bench.core.formats, bench.rng
    await bench.reset()
    setup = stimulus.random_setup(bench.core, rng, 1, 2, "flat")
    await bench.load_lookup(setup)
    depth, lateral = (
        stimulus.words(rng, formats.word, 1000),
        stimulus.values(rng, formats.word, 1000),
    )
    found = await bench.pipe({"depth": depth, "lateral": lateral}, ["index", "weight"])
    index, weight = look_up(formats, setup, depth, lateral)
    assert_equal(found[0], unsigned(index, len(bench["index"])), "indices")
    assert_equal(found[1], weight, "weights")
