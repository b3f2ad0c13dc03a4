"""What both kinds of interpolator are held to: `model.backproject.interpolate`."""

import numpy as np

from fanbeam.core.formats import INDEX_FRACTION
from fanbeam.model import stimulus
from fanbeam.model.backproject import interpolate, memory_reader, upsample
from fanbeam.model.integers import signed
from fanbeam.sim.benches.bench import Bench, assert_equal


async def check_interpolator(bench: Bench) -> None:
    """Two views in turn, each read at a new position every clock."""
    core, rng = bench.core, bench.rng
    await bench.reset()
    for _ in range(2):
        view = stimulus.values(rng, core.formats.value, 1, 1 << core.formats.element)
        await bench.load("view", upsample(view, core.upsampling)[0])
        positions = stimulus.words(rng, core.formats.element + core.fraction_bits, 400)
        found = await bench.pipe({"position": positions}, ["value"])
        index = (positions << (INDEX_FRACTION - core.fraction_bits)).astype(np.int32)
        expected = interpolate(core, memory_reader(view), index[None])
        assert_equal(signed(found, core.formats.value), expected, "values")
