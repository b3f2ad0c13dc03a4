import runpy
from pathlib import Path

import numpy as np
from ethernet_boards import summed_tile

from fanbeam.core import load_core
from fanbeam.host.session import identify
from fanbeam.host.udp import open_udp


def test_the_benchmarks_stand_in_serves_its_tiles_in_rotation(tmp_path):
    stand_in = runpy.run_path(str(Path(__file__).parents[3] / "benchmarks" / "stand_in.py"))
    core = load_core("ulx3s-25f")
    shapes = (200_000, 60_000), (1, 32), (728, 4000)
    tiles = [summed_tile(1, *shape, core.pixel_bits) for shape in shapes]
    stand_in["save_tiles"](tmp_path / "tiles.npz", core, 165_000_000, tiles)
    with stand_in["running"](tmp_path / "tiles.npz") as url, open_udp(url) as port:
        assert (identify(port), port.clock_hz) == (core, 165_000_000)
        port.write([(0x1000 + 4 * index, index) for index in range(1000)])
        futures = [port.submit(work) for work, _ in tiles * 3]
        for future, (_, pixels) in zip(futures, tiles * 3, strict=True):
            np.testing.assert_array_equal(future.result(60), pixels)
