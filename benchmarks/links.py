"""The two ends of an Ethernet link, each timed alone: emulated pins, and a host with no board."""

import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path

import numpy as np
import stand_in
from workloads import FANBEAM, Timed, Work, timed_command

from fanbeam import model
from fanbeam.boards import load_board
from fanbeam.common.arrays import Floats
from fanbeam.core import load_core
from fanbeam.host.session import tile_work
from fanbeam.model.spots import pixels_at
from fanbeam.planning.planner import plan_scan
from fanbeam.reconstruction.engines.spot_check import spots

FASTEST = "ecpix5-85f"
ETHERNET = (FASTEST, "colorlight-i9", "colorlight-5a-75b")
EMULATED_SLICES, HOST_SLICES = 2, 200
_MOST_UPDATES_IN_THE_MODEL = 10**9


@contextmanager
def emulated(board: str, *options: str) -> Iterator[str]:
    command = [*FANBEAM, "emulate", board, *options]
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True
    ) as process:
        try:
            assert process.stdout is not None
            yield process.stdout.readline().strip()
        finally:
            process.terminate()


@cache
def model_images(work: Work, slices: int, board: str | None, filter_on: str | None) -> Floats:
    return work.reconstruct(work.stack(slices), core=board, filter_on=filter_on).image


@cache
def board_seconds(
    work: Work, slices: int, board: str, *options: str, filter_on: str | None = None
) -> float:
    """For each slice, through the emulated pins. No time is given for a wrong image."""
    with emulated(board, *options) as port:
        found = work.reconstruct(work.stack(slices), engine="board", port=port, filter_on=filter_on)
    if not np.array_equal(found.image, model_images(work, slices, board, filter_on)):
        sys.exit(f"the emulated {board} and the model disagree")
    return float(found.report["board_seconds"]) / slices


@cache
def host_run(work: Work, slices: int, board: str, filter_on: str | None = None) -> Timed:
    """The whole command, from file to file, against a stand-in that answers at once."""
    core = load_core(board)
    plan = plan_scan(core, work.geometry, work.grid, filter_on=filter_on)
    job, _ = plan.job(work.sinogram.astype(np.float32).astype(np.float64))
    sizes = [tile.pixels for tile in job.tiles]
    if work.updates <= _MOST_UPDATES_IN_THE_MODEL:
        pixels = np.split(model.run(job).pixels, np.cumsum(sizes)[:-1])
    else:
        # The model would take many minutes, and only the pixels that are checked must be right.
        pixels = [np.zeros(size, dtype=np.int32) for size in sizes]
        for tile, places in (spot for number in range(slices) for spot in spots(job, number)):
            pixels[tile][places] = pixels_at(job, job.tiles[tile], places)
    with tempfile.TemporaryDirectory() as scratch:
        folder, clock_hz = Path(scratch), round(load_board(board).pll.mhz * 10**6)
        tiles = list(zip(tile_work(job), pixels, strict=True))
        stand_in.save_tiles(folder / "tiles.npz", core, clock_hz, tiles)
        options = ["--engine", "board", *["--filter-on", filter_on or ""] * bool(filter_on)]

        def once() -> Timed:
            with stand_in.running(folder / "tiles.npz") as port:
                return timed_command(work, slices, folder, *options, "--port", port)

        return min((once() for _ in range(3)), key=lambda run: run.seconds)


def file_to_image(work: Work, board: str, filter_on: str | None = None) -> float:
    """The seconds for each slice of a stack: through the pins or on the host, whichever is more."""
    on_host = host_run(work, HOST_SLICES, board, filter_on).seconds / HOST_SLICES
    return max(on_host, board_seconds(work, EMULATED_SLICES, board, filter_on=filter_on))
