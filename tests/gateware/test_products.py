"""Every product fits one multiplier block, so synthesis joins no two without a register."""

import re

import pytest
from amaranth import Module, Signal, signed, unsigned
from amaranth.back import rtlil
from amaranth.sim import Simulator
from small_cores import SMALL_CORES

from fanbeam.core.accelerator import Accelerator
from fanbeam.gateware import AxiCore, Filter
from fanbeam.gateware.memory.accelerator import MemoryCore
from fanbeam.gateware.parts.pipeline import Pipeline

_WIDE = SMALL_CORES["networked"].replace(word_bits=20, sum_bits=None)


def operand_bits(component):
    """The narrower and the wider of each product's operands, with their signs."""
    cells = re.findall(r"cell \$mul .*?\n *end\n", rtlil.convert(component), re.S)
    found = [{k: int(v) for k, v in re.findall(r"parameter \\(\w+) (\d+)", c)} for c in cells]
    return [sorted(c[f"{n}_WIDTH"] + 1 - c[f"{n}_SIGNED"] for n in "AB") for c in found]


@pytest.mark.parametrize(
    ("kind", "parameters", "widest"),
    [
        (Filter, _WIDE, 18),
        (Filter, _WIDE.replace(word_bits=19, smooth_term="arc"), 18),
        (AxiCore, SMALL_CORES["cone"].replace(word_bits=20), 25),
        pytest.param(MemoryCore, Accelerator(core=_WIDE), 25, marks=pytest.mark.slow),
    ],
    ids=["filter", "arc-filter", "cone", "accelerator"],
)
def test_no_product_needs_two_blocks(kind, parameters, widest):
    """A DSP48 takes 18 × 25 bits. The filter also keeps to the 18 × 18 of an ECP5."""
    narrower, wider = zip(*operand_bits(kind(parameters)), strict=True)
    assert max(narrower) <= 18 and max(wider) <= widest


def _corners(shape):
    low = -(1 << shape.width - 1) * shape.signed
    high = low + (1 << shape.width) - 1
    return [low, low + 1, low + 3, 0, 2, high // 3, high - 2, high, *[-1] * shape.signed]


@pytest.mark.parametrize("bits", [18, 19, 20])
@pytest.mark.parametrize("signs", [(True, True), (True, False), (False, False)])
def test_a_product_of_words_is_exact_and_on_time(bits, signs):
    m = Module()
    value, factor = (Signal(signed(bits) if sign else unsigned(bits - 1)) for sign in signs)
    product = Pipeline(m).multiply_words(value, factor, "product")
    pairs = [(a, b) for a in _corners(value.shape()) for b in _corners(factor.shape())]
    steps, found = Pipeline.word_product_steps(bits), []

    async def bench(context):
        for a, b in pairs + [(0, 0)] * steps:
            context.set(value, a)
            context.set(factor, b)
            found.append(context.get(product))
            await context.tick()

    simulator = Simulator(m)
    simulator.add_clock(1e-6)
    simulator.add_testbench(bench)
    simulator.run()
    assert found[steps:] == [a * b for a, b in pairs]
