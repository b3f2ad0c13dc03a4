"""Prints the figures of docs/speed.md, for the HTC scan at 512².

A board's bitstream is built unless its folder already holds a report of the same core.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterable
from pathlib import Path

import numpy as np
from outside_scans import data_file, named_folder, scan_file

import fanbeam
from fanbeam import model
from fanbeam.arrays import Floats
from fanbeam.core import Core, load_core
from fanbeam.core.job import Job, Outcome
from fanbeam.core.presets import PRESETS
from fanbeam.geometry import Geometry, Grid
from fanbeam.host.link import wire_time
from fanbeam.host.session import run_job
from fanbeam.planning.planner import plan_scan
from fanbeam.sim import Simulator

SIZE, PIXEL_SIZE = 512, 0.148322
SECTIONS = ("boards", "astra", "growth", "engines")


class Work:
    """The scan, and parts of it."""

    def __init__(self, folder: Path | None) -> None:
        self.file = data_file(folder, "htc2022/htc2022_ta_full.mat")
        self.scan_file = scan_file("htc2022")
        self.scan = fanbeam.Scan.load(self.scan_file)
        self.sinogram = np.asarray(fanbeam.read(self.file).sinogram, dtype=np.float64)

    def thinned(self, every: int, binning: int) -> tuple[Floats, Geometry]:
        """Every so many views, with neighbouring elements averaged."""
        views = self.sinogram[::every]
        spare = views.shape[1] % binning
        views = views[:, spare // 2 : views.shape[1] - (spare + 1) // 2]
        assert self.scan.detector_pitch
        scan = fanbeam.Scan(
            detector="flat",
            source_to_center=self.scan.source_to_center,
            source_to_detector=self.scan.source_to_detector,
            detector_pitch=self.scan.detector_pitch * binning,
            angles=self.scan.view_angles(len(self.sinogram))[::every].tolist(),
        )
        binned = views.reshape(len(views), -1, binning).mean(axis=2)
        return binned, scan.geometry(*binned.shape)

    def simulate(self, core: Core, every: int = 1, size: int = SIZE) -> tuple[Job, Outcome, int]:
        """The job, its outcome, and its cycles. No speed is given for a wrong image."""
        binning = 1 << (-(-self.sinogram.shape[1] // core.max_elements) - 1).bit_length()
        sinogram, geometry = self.thinned(every, binning)
        grid = Grid(size=size, pixel_size=PIXEL_SIZE * SIZE / size)
        job, _ = plan_scan(core, geometry, grid).job(sinogram)
        with Simulator(core) as simulator:
            outcome = run_job(simulator, job)
        if outcome.errors or not np.array_equal(outcome.pixels, model.run(job).pixels):
            sys.exit("the simulated core and the model disagree")
        assert outcome.cycles
        return job, outcome, outcome.cycles


def table(header: str, rows: Iterable[str]) -> None:
    print(f"\n| {header} |\n|{' --- |' * (header.count('|') + 1)}")
    for row in rows:
        print(f"| {row} |", flush=True)


def build_report(name: str, builds: Path) -> dict[str, float]:
    folder = builds / name
    report = folder / "report.json"
    wanted = PRESETS[name]
    built = load_core(folder / "core.toml") if report.exists() else None
    if built is None or (built.fingerprint, built.lanes) != (wanted.fingerprint, wanted.lanes):
        subprocess.run([sys.executable, "-m", "fanbeam", "build", name, "-o", folder], check=True)
    figures: dict[str, float] = json.loads(report.read_text())
    return figures


def boards(work: Work, builds: Path) -> None:
    reports = {name: build_report(name, builds) for name in PRESETS}
    table(
        "Board | Lanes | Clock, MHz | Fmax, MHz | LUTs | Block RAMs | Multipliers",
        (
            f"`{name}` | {r['lanes']} | {r['clock_mhz']:g} | {r['fmax_mhz']:.1f} | {r['luts']} | "
            f"{r['brams']} | {r['dsps']}"
            for name, r in reports.items()
        ),
    )

    def row(name: str) -> str:
        job, outcome, cycles = work.simulate(PRESETS[name])
        updates, seconds = SIZE**2 * job.setup.views, cycles / reports[name]["clock_mhz"] / 1e6
        wire = wire_time(job, outcome.pixels, int(reports[name]["baud"]))
        slowest = max(seconds, wire.to_board, wire.from_board)
        return (
            f"`{name}` | {job.setup.elements} | {cycles} | {updates / cycles:.2f} | "
            f"{updates / seconds / 1e9:.3f} | {seconds * 1000:.1f} ms | "
            f"{wire.to_board:.1f} s + {wire.from_board:.1f} s | {updates / slowest / 1e9:.3f}"
        )

    table(
        "Board | Elements | Cycles | Updates per clock | Core's GUPS | Core's time | "
        "Serial link, in + out | GUPS over the link, at most",
        map(row, PRESETS),
    )


def astra_backprojection(work: Work) -> None:
    import astra

    scan, (views, elements) = work.scan, work.sinogram.shape
    assert scan.detector_pitch and scan.source_to_center and scan.source_to_detector
    volume = astra.create_vol_geom(SIZE, SIZE)
    rays = astra.create_proj_geom(
        "fanflat", scan.detector_pitch / PIXEL_SIZE, elements, np.radians(scan.view_angles(views)),
        scan.source_to_center / PIXEL_SIZE,
        (scan.source_to_detector - scan.source_to_center) / PIXEL_SIZE,
    )  # fmt: skip

    def row(kind: str) -> str:
        projector = astra.create_projector(kind, rays, volume)
        times = []
        for _ in range(3):
            start = time.process_time()
            astra.create_backprojection(work.sinogram.astype(np.float32), projector)
            times.append(time.process_time() - start)
        return f"`{kind}` | {min(times):.2f} s | {SIZE**2 * views / min(times) / 1e9:.3f}"

    header = f"ASTRA {astra.__version__} on one CPU core, no filter | Time | GUPS"
    table(header, map(row, ("line_fanflat", "strip_fanflat")))


def growth(work: Work) -> None:
    def row(lanes: int, every: int, size: int) -> str:
        core = PRESETS["ulx3s-85f"]
        if lanes != core.lanes:
            core = core.replace(lanes=lanes, logic_lanes=0)
        job, _, cycles = work.simulate(core, every, size)
        views = job.setup.views
        return f"{lanes} | {views} | {size}² | {cycles} | {size**2 * views / cycles:.1f}"

    most = PRESETS["ulx3s-85f"].lanes
    cases = [(lanes, 1, SIZE) for lanes in (10, 30, most)]
    cases += [(most, every, SIZE) for every in (2, 4)] + [(most, 1, size) for size in (256, 1024)]
    table("Lanes | Views | Image | Cycles | Updates per clock", (row(*case) for case in cases))


def engines(work: Work) -> None:
    with Simulator(PRESETS["ulx3s-85f"]):
        pass  # Compiled before anything is timed.

    def row(engine: str) -> str:
        with tempfile.TemporaryDirectory() as folder:
            command = [
                sys.executable, "-m", "fanbeam", "reconstruct", str(work.file),
                "--scan", str(work.scan_file), "--size", str(SIZE), "--pixel-size", str(PIXEL_SIZE),
                "--engine", engine, "-o", f"{folder}/image.npy",
            ]  # fmt: skip
            start = time.perf_counter()
            quiet = subprocess.DEVNULL
            _, status, usage = os.wait4(
                subprocess.Popen(command, stdout=quiet, stderr=quiet).pid, 0
            )
        if status:
            sys.exit(f"the {engine} engine failed")
        return f"`{engine}` | {time.perf_counter() - start:.1f} s | {usage.ru_maxrss / 1024:.0f} MB"

    table("Engine | Whole command | Peak memory", map(row, ("float", "model", "sim")))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scans", type=Path, default=named_folder())
    parser.add_argument("--builds", type=Path, default=Path("build"))
    parser.add_argument("--only", nargs="+", choices=SECTIONS, default=SECTIONS)
    arguments = parser.parse_args()
    try:
        work = Work(arguments.scans)
    except fanbeam.FanbeamError as error:
        parser.error(str(error))
    # First, since a child's peak memory starts from what its parent holds.
    if "engines" in arguments.only:
        engines(work)
    if "boards" in arguments.only:
        boards(work, arguments.builds)
    if "astra" in arguments.only:
        astra_backprojection(work)
    if "growth" in arguments.only:
        growth(work)


if __name__ == "__main__":
    main()
