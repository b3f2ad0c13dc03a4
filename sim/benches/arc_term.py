"""The arc term against `model.filter.arc_terms`."""

from typing import Any

import cocotb
import numpy as np

from fanbeam.model import stimulus
from fanbeam.model.filter import arc_terms
from fanbeam.model.integers import signed
from fanbeam.sim.benches.bench import Bench, assert_equal, crossing_stalls
from fanbeam.sim.benches.streams import Receiver, Sender, marked


@cocotb.test()
@crossing_stalls
async def equals_the_model(dut: Any, idle: str, pressure: str) -> None:
    bench = Bench(dut, "arc_term")
    core, formats, rng = bench.core, bench.core.formats, bench.rng
    sender, receiver = Sender(bench, "i", idle), Receiver(bench, "o", pressure)
    await bench.reset()
    arc = stimulus.random_arc(core, rng, 2)
    await bench.load("coefficients", arc.coefficients.ravel())
    if core.smooth_term == "matrix":
        bench["boost"].value = arc.boost
    for count, elements in zip((7, 1, 1), bench.view_lengths(), strict=True):
        bench["elements"].value = elements
        await bench.clocks(4)
        steady = stimulus.worst_views(core, elements, formats.value).min(axis=0)
        views = np.vstack([stimulus.values(rng, formats.value, count, elements), steady])
        sender.send(marked(views, formats.value))
        expected = arc_terms(formats, views, arc.coefficients, arc.boost)
        patience = stimulus.ample_filter_clocks(bench.core, *views.shape) + 64 * expected.size
        found = await bench.within(patience, receiver.receive(expected.size))
        assert_equal(signed(found, len(bench["o_payload"])), expected, "terms")
