"""Either convolver against `model.filter.convolve`."""

from typing import Any

import cocotb

from fanbeam.common.arrays import Ints
from fanbeam.model import stimulus
from fanbeam.model.filter import convolve
from fanbeam.sim.benches.bench import Bench, crossing_stalls
from fanbeam.sim.benches.streams import Receiver, Sender, marked


class _Bench(Bench):
    def __init__(self, dut: Any, idle: str = "never", pressure: str = "never") -> None:
        super().__init__(dut, "convolver")
        self.sender, self.receiver = Sender(self, "i", idle), Receiver(self, "o", pressure)

    async def send(self, views: Ints) -> None:
        self["elements"].value = views.shape[1]
        await self.clocks(4)
        self.sender.send(marked(views, self.core.formats.value))

    async def check(self, views: Ints) -> None:
        await self.send(views)
        expected = convolve(self.core.binary_kernel, views)
        await self.receiver.expect(expected, stimulus.ample_filter_clocks(self.core, *views.shape))


@cocotb.test()
@crossing_stalls
async def equals_the_model(dut: Any, idle: str, pressure: str) -> None:
    bench = _Bench(dut, idle, pressure)
    await bench.reset()
    # The short views are more than the delay line may hold at once.
    for views, elements in zip((7, 2, 2), bench.view_lengths(), strict=True):
        await bench.check(stimulus.values(bench.rng, bench.core.formats.value, views, elements))


@cocotb.test()
async def the_worst_views_fit(dut: Any) -> None:
    bench = _Bench(dut)
    await bench.reset()
    core = bench.core
    await bench.check(stimulus.worst_views(core, core.max_elements, core.formats.value))


@cocotb.test()
async def keeps_its_stated_latency(dut: Any) -> None:
    bench = _Bench(dut)
    await bench.reset()
    core = bench.core
    await bench.check(stimulus.values(bench.rng, core.formats.value, 1, core.max_elements))
    taken = bench.receiver.times[0] - bench.sender.times[0]
    assert taken == bench.latency, f"the first value took {taken} clocks, not {bench.latency}"
