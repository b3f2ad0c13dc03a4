"""What the manual and the docstrings promise of the exported components."""

import re
import runpy
from pathlib import Path

import numpy as np
import pytest
from amaranth import Fragment
from amaranth.sim import Simulator
from small_cores import SMALL_CORES

from fanbeam import Core, gateware, model
from fanbeam.gateware.blocks import BLOCKS
from fanbeam.model import stimulus

PAGE = (Path(__file__).parents[2] / "docs/reference/components.md").read_text("utf-8")
EXAMPLES = re.findall(r"```python\n(.*?)```", PAGE, re.S)


@pytest.mark.parametrize("number", range(4))
def test_the_pages_examples_run(number, tmp_path):
    assert len(EXAMPLES) == 4 and "assert" in EXAMPLES[number]
    (tmp_path / "example.py").write_text(EXAMPLES[number])
    runpy.run_path(str(tmp_path / "example.py"))


@pytest.mark.parametrize("block", BLOCKS)
def test_every_block_is_exported_and_its_docstring_names_every_port(block):
    component = BLOCKS[block](SMALL_CORES["folded-windows"])
    Fragment.get(component, None)
    name, text = type(component).__name__, type(component).__doc__
    assert name in gateware.__all__ and f"`{name}`" in PAGE and f"`{block}`" in PAGE
    assert "core : Core" in text
    ports = {re.sub(r"s_axil_.*", "s_axil_*", port) for port in component.signature.members}
    assert ports <= set(re.findall(r"[\w*]+", text.partition("Members")[2]))


def simulate(component, bench):
    simulator = Simulator(component)
    simulator.add_clock(1e-6)
    simulator.add_testbench(bench)
    simulator.run()


async def load(context, port, words):
    context.set(port.enable, 1)
    for address, word in enumerate(words.tolist()):
        context.set(port.address, address)
        context.set(port.data, word)
        await context.tick()
    context.set(port.enable, 0)


@pytest.mark.parametrize(("convolver", "latency", "pace"), [("parallel", 7, 1), ("folded", 66, 22)])
def test_the_preweighter_keeps_its_stated_times(convolver, latency, pace):
    block, times = gateware.Preweighter(Core(max_elements=16, convolver=convolver)), []

    async def bench(context):
        context.set(block.o.ready, 1)
        context.set(block.i.valid, 1)
        taken = []
        for clock in range(150):
            *_, takes, gives = await context.tick().sample(block.i.ready, block.o.valid)
            taken += [clock] * takes
            times.extend([clock - taken[0]] if gives else [])

    simulate(block, bench)
    assert abs(times[0] - latency) <= pace - 1 and times[2] - times[1] == pace


def test_the_public_models_are_those_of_the_interpolator_and_the_lookup():
    core, rng = Core(max_elements=16), np.random.default_rng(0)
    setup = stimulus.random_setup(core, rng, 1, 2, "flat")
    view, interpolator, lookup = (
        rng.integers(-999, 999, 16),
        gateware.Interpolator(core),
        gateware.Lookup(core),
    )

    async def interpolate(context):
        await load(context, interpolator.view, view)
        context.set(interpolator.position, 333)
        await context.tick().repeat(interpolator.latency)
        assert [context.get(interpolator.value)] == model.interpolate(core, view, [333]).tolist()

    async def look_up(context):
        await load(context, lookup.reciprocal, setup.reciprocal)
        await load(context, lookup.detector_map, setup.detector_map)
        context.set(lookup.depth, 70_000)
        context.set(lookup.lateral, -5000)
        await context.tick().repeat(13)
        found = context.get(lookup.index), context.get(lookup.weight)
        assert found == model.look_up(core, setup, 70_000, -5000)

    simulate(interpolator, interpolate)
    simulate(lookup, look_up)
