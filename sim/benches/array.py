"""The accumulator array against `model.backproject.tile_pixels`."""

from typing import Any

import cocotb
import numpy as np
from cocotb.triggers import gather

from fanbeam.core.formats import SAMPLE_BITS
from fanbeam.core.registers import array_header_words
from fanbeam.model import filtered_views, stimulus
from fanbeam.model.backproject import tile_pixels
from fanbeam.sim.benches.bench import Bench, crossing_stalls
from fanbeam.sim.benches.streams import Receiver, Sender, marked


@cocotb.test()
@crossing_stalls
async def equals_the_model(dut: Any, idle: str, pressure: str) -> None:
    bench = Bench(dut, "array")
    core, rng = bench.core, bench.rng
    tile, headers, views = (Sender(bench, name, idle) for name in ("tile", "headers", "views"))
    receiver = Receiver(bench, "pixels", pressure)
    await bench.reset(bench.reset_clocks)
    faults = [bench.count_pulses(port) for port in ("empty_tile", "overflow")]

    elements = int(rng.integers(2, min(core.max_elements, 64) + 1))
    setup = stimulus.random_setup(core, rng, core.lanes + 2, elements, "prefiltered")
    job = stimulus.random_job(core, rng, setup, (6, 1))
    await bench.load_lookup(setup)
    bench["view_count"].value = setup.views

    filtered = [filtered_views(job, each) for each in job.tiles]

    async def send_tiles() -> None:
        for each, values in zip(job.tiles, filtered, strict=True):
            geometry = job.headers_for(each)[:, : array_header_words(core)].astype(np.int64)
            lengths = each.patches.lengths if each.patches else [elements] * setup.views
            rows = [
                marked(row[:length], core.formats.value)
                for row, length in zip(values, lengths, strict=True)
            ]
            await tile.send(marked(each.packet().astype(np.int64), SAMPLE_BITS))
            await gather(headers.send(geometry), views.send(np.concatenate(rows)))

    cocotb.start_soon(send_tiles())
    expected = [
        tile_pixels(core, setup, job.coordinates_for(each), values, each)[0]
        for each, values in zip(job.tiles, filtered, strict=True)
    ]
    await receiver.expect(expected, stimulus.ample_clocks(job))
    assert not any(faults), "empty_tile or overflow pulsed"
