import sys

import numpy as np
import pytest
import stand_in

from fanbeam.boards import load_board
from fanbeam.core import load_core, registers
from fanbeam.geometry import Grid
from fanbeam.host.session import identify, tile_work
from fanbeam.host.udp import open_udp
from fanbeam.phantom import HEAD, reference_scan
from fanbeam.planning.planner import plan_scan


@pytest.mark.skipif(sys.platform != "linux", reason="the stand-in needs Linux")
@pytest.mark.parametrize(
    ("name", "fast"), [("ecpix5-85f", True), ("colorlight-i9", False), ("colorlight-5a-75b", False)]
)
def test_the_benchmarks_stand_in_plays_a_board_and_serves_its_tiles_in_rotation(name, fast):
    board, core, geometry = load_board(name), load_core(name), reference_scan().geometry(360, 512)
    plan = plan_scan(core, geometry, Grid(size=300, pixel_size=0.7), fast=fast)
    job, _ = plan.job(HEAD.sinogram(geometry))
    rng = np.random.default_rng(0)
    answers = [rng.integers(-30_000, 30_000, tile.pixels, np.int32) for tile in job.tiles]
    with stand_in.running(board, core, [(1 + job.setup.views, each) for each in answers]) as url:
        for _ in range(2):
            with open_udp(url) as port:
                assert (identify(port), port.ring_bytes) == (core, board.ring)
                assert port.clock_hz == round(board.pll.mhz * 10**6)
                port.write(job.setup.writes())
                futures = [port.submit(work) for _ in range(2) for work in tile_work(job)]
                for future, pixels in zip(futures, answers * 2, strict=True):
                    np.testing.assert_array_equal(future.result(60), pixels)
                assert port.read([registers.ERRORS.address]) == [0]
