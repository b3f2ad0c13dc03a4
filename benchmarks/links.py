"""The two ends of an Ethernet link, each timed alone: emulated pins, and a host with no board."""

import subprocess
import sys
import tempfile
from contextlib import AbstractContextManager
from functools import cache
from pathlib import Path

import numpy as np
import stand_in
from workloads import FANBEAM, Timed, Work, timed_command

from fanbeam.boards import load_board
from fanbeam.common.arrays import Floats, no_progress
from fanbeam.compiled.choice import model_loops
from fanbeam.core import load_core
from fanbeam.planning.planner import plan_scan
from fanbeam.reconstruction.engines.spot_check import spots

FASTEST = "ecpix5-85f"
ETHERNET = (FASTEST, "colorlight-i9", "colorlight-5a-75b")
EMULATED_SLICES, HOST_SLICES = 2, 200
ROUND_TRIP_US = 300
"""Of the published speeds. It leaves room for a real host to wake up."""
_MOST_UPDATES_IN_THE_MODEL = 10**10


def emulated(board: str, *options: str) -> AbstractContextManager[str]:
    return stand_in.serving([*FANBEAM, "emulate", board, *options], stderr=subprocess.DEVNULL)


@cache
def model_images(work: Work, slices: int, board: str | None, fast: bool) -> Floats:
    return work.reconstruct(work.stack(slices), core=board, fast=fast).image


@cache
def board_seconds(work: Work, slices: int, board: str, *options: str, fast: bool = False) -> float:
    """For each slice, through the emulated pins. No time is given for a wrong image."""
    with emulated(board, "--round-trip-us", str(ROUND_TRIP_US), *options) as port:
        found = work.reconstruct(work.stack(slices), engine="board", port=port, fast=fast)
    if not np.array_equal(found.image, model_images(work, slices, board, fast)):
        sys.exit(f"the emulated {board} and the model disagree")
    return float(found.report["board_seconds"]) / slices


@cache
def host_run(work: Work, slices: int, board: str, fast: bool = False) -> Timed:
    """The whole command, from file to file, against a stand-in that answers at once."""
    core = load_core(board)
    plan = plan_scan(core, work.geometry, work.grid, fast=fast)
    job, _ = plan.job(work.sinogram.astype(np.float32).astype(np.float64))
    sizes, loops = [tile.pixels for tile in job.tiles], model_loops(work.updates)
    if work.updates <= _MOST_UPDATES_IN_THE_MODEL:
        pixels = np.split(loops.run(job, no_progress).pixels, np.cumsum(sizes)[:-1])
    else:
        # The model would take long, and only the pixels that are checked must be right.
        pixels = [np.zeros(size, dtype=np.int32) for size in sizes]
        for tile, places in (spot for number in range(slices) for spot in spots(job, number)):
            pixels[tile][places] = loops.pixels_at(job, job.tiles[tile], places)
    tiles = [(1 + job.setup.views, each) for each in pixels]
    with (
        tempfile.TemporaryDirectory() as scratch,
        stand_in.running(load_board(board), core, tiles) as port,
    ):
        options = ["--engine", "board", "--port", port, *["--fast"] * fast]
        return timed_command(work, slices, Path(scratch), *options, tries=3)


def file_to_image(work: Work, board: str, fast: bool = False) -> float:
    """The seconds for each slice of a stack: through the pins or on the host, whichever is more."""
    on_host = host_run(work, HOST_SLICES, board, fast).seconds / HOST_SLICES
    return max(on_host, board_seconds(work, EMULATED_SLICES, board, fast=fast))
