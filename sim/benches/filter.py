"""The whole filter against `model.filter.filter_views`."""

from dataclasses import replace
from typing import Any

import cocotb
import numpy as np

from fanbeam.common.arrays import Ints
from fanbeam.core.formats import GAIN_BITS, SAMPLE_BITS
from fanbeam.core.job import Setup
from fanbeam.model import stimulus
from fanbeam.model.filter import filter_views
from fanbeam.sim.benches.bench import Bench, crossing_stalls
from fanbeam.sim.benches.streams import Receiver, Sender, with_gains


class _Bench(Bench):
    def __init__(self, dut: Any, idle: str = "never", pressure: str = "never") -> None:
        super().__init__(dut, "filter")
        self._sender, self._receiver = Sender(self, "i", idle), Receiver(self, "o", pressure)
        self._overflows = self.count_pulses("overflow")

    async def check(self, setup: Setup, samples: Ints, gains: Ints) -> None:
        self["elements"].value = setup.elements
        self["arc"].value = setup.arc is not None
        self["prefiltered"].value = setup.prefiltered
        await self.load("preweights", setup.preweights)
        if setup.arc is not None:
            await self.load("arc_coefficients", setup.arc.coefficients.ravel())
            if self.core.smooth_term == "matrix":
                self["boost"].value = setup.arc.boost
            await self.load("taper", setup.arc.taper)
        self._overflows.clear()
        self._sender.send(with_gains(samples, gains))
        expected, saturates = filter_views(self.core, setup, samples, gains)
        await self._receiver.expect(
            expected, stimulus.ample_filter_clocks(self.core, *samples.shape)
        )
        assert bool(self._overflows) == saturates, f"overflow should be {saturates}"


@cocotb.test()
@crossing_stalls
async def equals_the_model(dut: Any, idle: str, pressure: str) -> None:
    bench = _Bench(dut, idle, pressure)
    rng = bench.rng
    await bench.reset()
    for mode, elements in zip(rng.permutation(stimulus.MODES), bench.view_lengths(), strict=True):
        views = 7 if elements == 2 else 2
        await bench.check(
            stimulus.random_setup(bench.core, rng, views, elements, mode),
            stimulus.values(rng, SAMPLE_BITS, views, elements),
            stimulus.words(rng, GAIN_BITS, views),
        )


@cocotb.test()
async def the_worst_views_fit_or_saturate(dut: Any) -> None:
    bench = _Bench(dut)
    await bench.reset()
    job = stimulus.worst_job(bench.core, stimulus.random_setup(bench.core, bench.rng, 1, 2, "flat"))
    for setup in (job.setup, replace(job.setup, arc=None)):
        await bench.check(setup, job.samples.astype(np.int64), job.gains)
