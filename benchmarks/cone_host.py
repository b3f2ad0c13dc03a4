"""The host's part in a cone: the whole command, against a stand-in that answers at once."""

import tempfile
import warnings
from pathlib import Path
from unittest.mock import patch

import numpy as np
import stand_in
from bricks import CONE_BOARDS, OPEN_BEAM, PANEL, SIZE, UPDATES, VOLUME, counts_file
from workloads import FANBEAM, Timed, table, timed

from fanbeam.boards import load_board
from fanbeam.common.arrays import Progress
from fanbeam.compiled.choice import model_loops
from fanbeam.core import load_core
from fanbeam.core.job import Job, Outcome, Pixels
from fanbeam.core.registers import Errors
from fanbeam.measurement.opening import ReadOptions, open_measurement
from fanbeam.prepare.slices import PrepareOptions
from fanbeam.reconstruction.engines.devices import ModelDevice
from fanbeam.reconstruction.engines.spot_check import spots
from fanbeam.reconstruction.reconstructor import ImageOptions, Reconstructor

_NOISE = 1000
"""Of the voxels that nobody checks. They then take as long to unpack as a noisy volume's."""


def _answers(path: Path, board: str, fast: bool) -> list[tuple[int, Pixels]]:
    """For each brick. The model would take minutes, and only the checked voxels must be right."""
    answers: list[tuple[int, Pixels]] = []
    rng, loops, layers = np.random.default_rng(0), model_loops(UPDATES), iter(range(SIZE))

    def compute(device: ModelDevice, job: Job, progress: Progress) -> Outcome:
        pixels = [rng.integers(-_NOISE, _NOISE, tile.pixels, np.int32) for tile in job.tiles]
        for tile, places in spots(job, next(layers)):
            pixels[tile][places] = loops.pixels_at(job, job.tiles[tile], places)
        answers.extend((1 + job.setup.views, each) for each in pixels)
        return Outcome(pixels=np.concatenate(pixels), errors=Errors(0))

    imaging = ImageOptions(core=board, size=SIZE, pixel_size=VOLUME.grid.pixel_size, fast=fast)
    with (
        warnings.catch_warnings(action="ignore"),
        patch.object(ModelDevice, "compute", compute),
        open_measurement(path, PANEL, ReadOptions(flat=OPEN_BEAM)) as measurement,
    ):
        for _ in Reconstructor(measurement, PrepareOptions(), imaging).images():
            pass
    return answers


def volume_run(folder: Path, *options: str, tries: int = 1) -> Timed:
    """From a .npy file of counts to a .npy file of the volume, at the quickest of the `tries`."""
    command = [
        *FANBEAM, "reconstruct", str(counts_file(folder).resolve()), "--scan", "scan.toml",
        "--i0", str(OPEN_BEAM), "--size", str(SIZE), "--pixel-size", repr(VOLUME.grid.pixel_size),
        "-o", "out.npy", "--report", "report.json", *options,
    ]  # fmt: skip
    with tempfile.TemporaryDirectory() as scratch:
        Path(scratch, "scan.toml").write_text(PANEL.to_toml())
        return timed(command, Path(scratch), tries)


def host_row(folder: Path, board: str, fast: bool, tries: int = 2) -> str:
    answers = _answers(counts_file(folder), board, fast)
    with stand_in.running(load_board(board), load_core(board), answers) as port:
        options = ["--engine", "board", "--port", port, *["--fast"] * fast]
        return _row(f"`{board}{' --fast' * fast}`", volume_run(folder, *options, tries=tries))


def _row(way: str, run: Timed) -> str:
    return (
        f"{way} | {run.seconds:.1f} s | {run.cpu_seconds:.1f} s | "
        f"{UPDATES / run.seconds / 1e9:.2f} | {run.megabytes:.0f} MB"
    )


def cone_host(folder: Path) -> None:
    rows = (host_row(folder, CONE_BOARDS[0], fast) for fast in (True, False))
    table("The host's part | Whole command | CPU time | GUPS | Peak memory", rows)
