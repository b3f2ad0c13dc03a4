"""The scans that are timed, and how the command is run on them."""

import json
import os
import subprocess
import sys
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from outside_scans import data_file, scan_file

import fanbeam
from fanbeam.common.arrays import Floats
from fanbeam.geometry import Geometry, Grid
from fanbeam.phantom import HEAD, reference_scan

FANBEAM = (sys.executable, "-m", "fanbeam")


@dataclass(frozen=True, eq=False)
class Work:
    sinogram: Floats
    scan: fanbeam.Scan
    grid: Grid

    @property
    def geometry(self) -> Geometry:
        return self.scan.geometry(*self.sinogram.shape)

    @property
    def updates(self) -> int:
        return self.grid.size**2 * len(self.sinogram)

    @property
    def whole_field(self) -> Grid:
        return Grid(size=self.grid.size, pixel_size=2 * self.geometry.fov_radius / self.grid.size)

    def stack(self, slices: int) -> Floats:
        """Each is the scan at another strength."""
        return self.sinogram * np.linspace(1, 0.5, slices)[:, None, None]

    def reconstruct(self, values: Floats, **options: Any) -> fanbeam.Reconstruction:
        grid = self.grid
        return fanbeam.reconstruct(
            values, self.scan, size=grid.size, pixel_size=grid.pixel_size, image_center=grid.center,
            **options,
        )  # fmt: skip


def htc(folder: Path | None) -> Work:
    sinogram = fanbeam.read(data_file(folder, "htc2022/htc2022_ta_full.mat")).sinogram
    scan = fanbeam.Scan.load(scan_file("htc2022"))
    return Work(sinogram.astype(np.float64), scan, Grid(size=512, pixel_size=0.148322))


def head(elements: int, views: int, size: int, center: tuple[float, float] = (0, 0)) -> Work:
    """The reference phantom on a finer detector, into pixels at that detector's resolution."""
    scan = reference_scan(
        views=views, elements=elements, detector_pitch=430 / elements,
        angles={"start": 0, "step": 360 / (views - views % 2)},
    )  # fmt: skip
    geometry = scan.geometry(views, elements)
    grid = Grid(size=size, pixel_size=geometry.resolution, center=center)
    return Work(HEAD.sinogram(geometry).astype(np.float32).astype(np.float64), scan, grid)


class Timed(NamedTuple):
    seconds: float
    cpu_seconds: float
    megabytes: float
    report: dict[str, Any]


def timed_command(work: Work, slices: int, folder: Path, *options: str, tries: int = 1) -> Timed:
    """`fanbeam reconstruct` from a .npy file with this many copies of the scan to another.

    It gives the quickest of the `tries`.
    """
    shape = (slices, *work.sinogram.shape)
    with (folder / "in.npy").open("wb") as file:
        header = {"descr": "<f4", "fortran_order": False, "shape": shape}
        np.lib.format.write_array_header_1_0(file, header)
        file.writelines([work.sinogram.astype("<f4").tobytes()] * slices)
        # Or the system would still be writing it while the command is timed.
        file.flush()
        os.fsync(file.fileno())
    (folder / "scan.toml").write_text(work.scan.to_toml())
    command = [
        *FANBEAM, "reconstruct", "in.npy", "--scan", "scan.toml", "--axes", "slices,views,elements",
        "--size", str(work.grid.size), "--pixel-size", repr(work.grid.pixel_size),
        "-o", "out.npy", "--report", "report.json", *options,
    ]  # fmt: skip
    return timed(command, folder, tries)


def timed(command: list[str], folder: Path, tries: int) -> Timed:
    """A command that writes out.npy and report.json there, at the quickest of the `tries`."""
    return min((_timed(command, folder) for _ in range(tries)), key=lambda run: run.seconds)


def _timed(command: list[str], folder: Path) -> Timed:
    (folder / "out.npy").unlink(missing_ok=True)
    # A small process starts it, since a child's peak memory begins at its parent's.
    stopwatch = [sys.executable, "-S", "-c", _STOPWATCH]
    result = subprocess.run([*stopwatch, *command], cwd=folder, capture_output=True, text=True)
    if result.returncode:
        sys.exit(result.stderr)
    seconds, cpu_seconds, kilobytes = map(float, result.stdout.splitlines()[-1].split())
    report = json.loads((folder / "report.json").read_text())
    return Timed(seconds, cpu_seconds, kilobytes / 1024, report)


_STOPWATCH = """
import os, subprocess, sys, time
start = time.perf_counter()
_, status, usage = os.wait4(subprocess.Popen(sys.argv[1:]).pid, 0)
print(time.perf_counter() - start, usage.ru_utime + usage.ru_stime, usage.ru_maxrss)
sys.exit(bool(status))
"""


def error_of(images: np.ndarray, exact: np.ndarray) -> float:
    """RMS within the field of view, as a share of the peak."""
    return float(np.sqrt(np.mean((images - exact)[exact != 0] ** 2)) / exact.max())


def pace(work: Work, seconds: float) -> str:
    """Two columns: the time for each slice, and the GUPS."""
    return f"{seconds * 1000:.1f} ms | {work.updates / seconds / 1e9:.3g}"


def table(header: str, rows: Iterable[str]) -> None:
    print(f"\n| {header} |\n|{' --- |' * (header.count('|') + 1)}")
    for row in rows:
        print(f"| {row} |", flush=True)
