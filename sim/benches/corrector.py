"""The corrector against `model.correct`."""

from typing import Any

import cocotb
import numpy as np
from numpy.random import Generator

from fanbeam import model
from fanbeam.common.arrays import Ints, Mask
from fanbeam.core.correction import (
    BAD,
    COUNT_BITS,
    DARK_BITS,
    DARK_FRACTION,
    LOG_BITS,
    SCALE_BITS,
    Correction,
)
from fanbeam.core.formats import SAMPLE_BITS
from fanbeam.model import stimulus
from fanbeam.model.integers import signed
from fanbeam.sim.benches.bench import Bench, assert_equal, crossing_stalls
from fanbeam.sim.benches.streams import Receiver, Sender, marked

_LATENCY = 32
_LONGEST_RUN = 256


class _Rig:
    def __init__(self, dut: Any, idle: str = "never", pressure: str = "never") -> None:
        self.bench = bench = Bench(dut, "corrector")
        self.sender, self.receiver = Sender(bench, "i", idle), Receiver(bench, "o", pressure)
        self.rng, self.elements = bench.rng, bench.core.max_elements
        bench["clear"].value = 0

    async def load(self, correction: Correction) -> None:
        self.correction = correction
        self.bench["scale"].value = correction.scale
        await self.bench.load("darks", correction.darks)
        await self.bench.load("flats", correction.flats)

    def views(self, lengths: list[int]) -> list[Ints]:
        """Counts in every octave above the dark, and on it, below it and at both ends."""
        darks, views = self.correction.darks >> DARK_FRACTION, []
        for length in lengths:
            above = stimulus.words(self.rng, COUNT_BITS, length)
            above >>= self.rng.integers(COUNT_BITS, size=length)
            views.append(np.clip(darks[:length] + above - 1, 0, (1 << COUNT_BITS) - 1))
        return views

    async def check(self, views: list[Ints], blocked: int = 0) -> None:
        """The output takes nothing for the first `blocked` clocks."""
        bench = self.bench
        expected = [model.correct(self.correction, view) for view in views]
        samples, clamped, saturated = (np.hstack(part)[0] for part in zip(*expected, strict=True))
        payloads = np.concatenate([marked(view, COUNT_BITS) for view in views])
        self.sender.send(payloads)
        if blocked:
            await bench.clocks(blocked)
            assert not bench["i_ready"].value, "the input was never made to wait"
        found = await bench.within(8000 + 16 * len(payloads), self.receiver.receive(len(payloads)))
        assert_equal(signed(found, SAMPLE_BITS), samples, "values")
        flags = {"last": payloads >> COUNT_BITS, "clamped": clamped, "saturated": saturated}
        for bit, (name, wanted) in enumerate(flags.items(), SAMPLE_BITS):
            assert_equal(found >> bit & 1, wanted, f"`{name}` flags")
        await bench.clocks(64)
        assert not bench["o_valid"].value, "more values came than the model has"
        assert_equal(int(bench["clamped"].value), clamped.sum(), "counts of clamped samples")
        bench["clear"].value = 1
        await bench.edge
        bench["clear"].value = 0


def _runs(rng: Generator, elements: int) -> Mask:
    """About a third are bad, in runs of any length up to eight."""
    lengths = rng.integers(1, 9, elements)
    return np.repeat(rng.random(elements) < 1 / 3, lengths)[:elements]


def _detector(rng: Generator, is_bad: Mask) -> Correction:
    """Half of its darks are whole counts, so that a count can equal them."""
    dark = rng.integers(1, 2000, len(is_bad)) + rng.random(len(is_bad)) * (_runs(rng, len(is_bad)))
    return model.correction_for(dark, rng.uniform(3000, 65535, len(is_bad)), is_bad, largest=9)


@cocotb.test()
@crossing_stalls
async def equals_the_model(dut: Any, idle: str, pressure: str) -> None:
    """Views of all lengths follow each other, so that some end inside a run."""
    rig = _Rig(dut, idle, pressure)
    rng, elements = rig.rng, rig.elements
    await rig.bench.reset()
    is_bad = _runs(rng, elements)
    is_bad[[0, elements // 2, -1]] = True, False, True
    any_words = Correction(
        darks=stimulus.words(rng, DARK_BITS, elements),
        flats=stimulus.words(rng, LOG_BITS, elements) | BAD * _runs(rng, elements),
        scale=int(rng.integers(1 << SCALE_BITS) >> rng.integers(8)),
    )
    for correction in (_detector(rng, is_bad), any_words):
        await rig.load(correction)
        short = rng.integers(1, min(elements, 40) + 1, 12).tolist()
        await rig.check(rig.views([elements, 1, *short, *rig.bench.view_lengths()]))


@cocotb.test()
async def a_blocked_output_loses_nothing(dut: Any) -> None:
    rig = _Rig(dut)
    await rig.bench.reset()
    await rig.load(_detector(rig.rng, np.arange(rig.elements) == 1))
    await rig.check(rig.views([rig.elements] * (1 + 700 // rig.elements)), blocked=700)


@cocotb.test()
@cocotb.parametrize(run=["none", "first", "middle", "last"])
async def takes_a_count_each_clock(dut: Any, run: str) -> None:
    rig = _Rig(dut)
    elements = rig.elements
    length = 0 if run == "none" else min(elements - 2, _LONGEST_RUN)
    first = {"middle": 1, "last": elements - length}.get(run, 0)
    await rig.bench.reset()
    await rig.load(_detector(rig.rng, np.isin(np.arange(elements), range(first, first + length))))
    await rig.check(rig.views([elements] * 4))
    taken, given = np.array(rig.sender.times), np.array(rig.receiver.times)
    assert (np.diff(taken) == 1).all(), "the input had to wait"
    assert (np.diff(given[elements:]) == 1).all(), "the output has a gap after the first view"
    # The last element of a view waits for no other.
    wait = length - (run == "last")
    assert_equal((given - taken).max(), _LATENCY + wait, "clocks of latency")


@cocotb.test()
async def a_reset_drops_what_is_inside_and_keeps_the_tables(dut: Any) -> None:
    rig = _Rig(dut)
    await rig.bench.reset()
    await rig.load(_detector(rig.rng, np.arange(rig.elements) % 4 != 2))
    await rig.sender.send(np.zeros(rig.elements - 3, np.int64))
    await rig.bench.clocks(_LATENCY - 8)
    await rig.bench.reset()
    await rig.check(rig.views([rig.elements] * 2))
