"""Prints the figures of docs/reference/speed.md.

A board's bitstream is built unless its folder already holds a report of the same core and clock.
"""

import argparse
import json
import subprocess
import sys
import tempfile
import zlib
from collections.abc import Callable
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from bricks import CONE_BOARDS, bricks
from comparison import comparison, fastest_rival, sizes
from cone_host import cone_host
from exports import live, live_clock, memory, plain
from links import (
    EMULATED_SLICES,
    ETHERNET,
    FASTEST,
    HOST_SLICES,
    ROUND_TRIP_US,
    board_seconds,
    file_to_image,
    host_run,
    model_images,
)
from outside_scans import named_folder
from workloads import FANBEAM, Timed, Work, error_of, head, htc, pace, table, timed_command
from xilinx_parts import compare_parts

import fanbeam
from fanbeam import model
from fanbeam.boards import load_board
from fanbeam.core import Core, load_core
from fanbeam.core.job import Job, Outcome
from fanbeam.geometry import Grid
from fanbeam.host.link import wire_time
from fanbeam.host.session import run_job
from fanbeam.planning.planner import plan_scan
from fanbeam.sim import Simulator

_MANY_SLICES = 3 * HOST_SLICES
BOARDS = (*ETHERNET, "ulx3s-85f", "ulx3s-25f", "icebreaker")


@cache
def simulated(work: Work, core: Core) -> tuple[Job, Outcome, int]:
    """The job, its outcome, and its cycles. No speed is given for a wrong image."""
    job, _ = plan_scan(core, work.geometry, work.grid).job(work.sinogram)
    with Simulator(core) as simulator:
        outcome = run_job(simulator, job)
    if outcome.errors or not np.array_equal(outcome.pixels, model.run(job).pixels):
        sys.exit("the simulated core and the model disagree")
    assert outcome.cycles
    return job, outcome, outcome.cycles


def build_report(name: str, builds: Path) -> dict[str, Any]:
    folder, wanted = builds / name, load_core(name)

    def report() -> dict[str, Any]:
        return dict(json.loads((folder / "report.json").read_text()))

    if (folder / "report.json").exists():
        built = (
            load_core(folder / "core.toml").fingerprint,
            report()["lanes"],
            report()["clock_mhz"],
        )
        if built == (wanted.fingerprint, wanted.lanes, float(load_board(name).pll.mhz)):
            return report()
    subprocess.run([*FANBEAM, "build", name, "-o", folder], check=True)
    return report()


def builds(work: Work, folder: Path) -> None:
    def row(name: str) -> str:
        r = build_report(name, folder)
        others = ", ".join(f"{c['fmax_mhz']:.1f}" for c in r.get("other_clocks", {}).values())
        return (
            f"`{name}` | {r['clock_mhz']:g} | {r['fmax_mhz']:.1f} | {others} | {r['luts']} | "
            f"{r['brams']} | {r['dsps']}"
        )

    header = "Board | Clock, MHz | Fmax, MHz | Ethernet's Fmax | LUTs | Block RAMs | Multipliers"
    table(header, map(row, (*CONE_BOARDS, *BOARDS)))


def boards(work: Work, folder: Path) -> None:
    def row(name: str) -> str:
        board, core = load_board(name), load_core(name)
        job, outcome, cycles = simulated(work, core)
        alone = cycles / float(board.pll.mhz) / 1e6
        if name in ETHERNET:
            whole = file_to_image(work, name)
        else:
            whole = max(alone, *wire_time(job, outcome.pixels, board.baud, board.ring))
        ratio = fastest_rival(work) / whole
        return (
            f"`{name}` | {core.lanes} | {float(board.pll.mhz):g} | {cycles} | "
            f"{work.updates / cycles:.2f} | {work.updates / alone / 1e9:.3g} | "
            f"{pace(work, whole)} | {ratio:.2g}"
        )

    table(
        "Board | Lanes | Clock, MHz | Clocks | Updates per clock | Core's GUPS | "
        "File to image | GUPS | Times the fastest rival's speed",
        map(row, BOARDS),
    )


def link(work: Work, folder: Path) -> None:
    def row(name: str, fast: bool) -> str:
        times = (
            board_seconds(work, EMULATED_SLICES, name, *options, fast=fast)
            for options in ((), ("--round-trip-us", "1000"))
        )
        return f"`{name}{' --fast' * fast}` | " + " | ".join(pace(work, each) for each in times)

    header = f"Through the emulated pins | At {ROUND_TRIP_US} µs | GUPS | At 1000 µs | GUPS"
    table(header, (row(name, fast) for name in ETHERNET for fast in (False, True)))
    noisy = "--drop", "0.005", "--corrupt", "0.005", "--stray", "0.02"
    seconds = board_seconds(work, EMULATED_SLICES, FASTEST, *noisy, fast=True)
    row_with_loss = f"`{FASTEST} --fast` | {pace(work, seconds)}"
    table("With 1 % of the frames lost or damaged each way | Each slice | GUPS", [row_with_loss])


def host(work: Work, folder: Path) -> None:
    def row(fast: bool) -> str:
        one, some, many = (host_run(work, n, FASTEST, fast) for n in (1, HOST_SLICES, _MANY_SLICES))
        running = (many.seconds - some.seconds) / (_MANY_SLICES - HOST_SLICES)
        return (
            f"{'`--fast`' if fast else 'None'} | {one.seconds:.2f} s | {some.seconds:.2f} s | "
            f"{many.seconds:.2f} s | {pace(work, running)} | {some.megabytes:.0f} MB | "
            f"{many.megabytes:.0f} MB"
        )

    header = (
        f"Option | 1 slice | {HOST_SLICES} | {_MANY_SLICES} | Each further slice | GUPS | "
        f"Peak memory at {HOST_SLICES} | At {_MANY_SLICES}"
    )
    table(header, map(row, (False, True)))


def wide(work: Work, folder: Path) -> None:
    region = head(1944, 3601, 512)
    edge = replace(region, grid=replace(region.grid, center=(0, 72)))
    whole = replace(region, grid=region.whole_field)

    def error(each: Work) -> str:
        exact = each.reconstruct(each.stack(1), engine="float").image
        return f"{100 * error_of(model_images(each, 1, FASTEST, False), exact):.3f} %"

    cases = {
        "1944 elements, the middle": region,
        "1944, at the edge of the field": edge,
        "1944, the whole field": whole,
        "4096, at the edge of the field": head(4096, 3601, 512, (0, 87)),
    }
    table("3601 views into 512² | From `float`", (f"{k} | {error(v)}" for k, v in cases.items()))

    def row(each: Work, slices: int) -> str:
        on_board = board_seconds(
            replace(each, grid=replace(each.grid, size=512)), 1, FASTEST, fast=True
        )
        on_host = host_run(each, slices, FASTEST, fast=True).seconds / slices
        views, elements = each.sinogram.shape
        return (
            f"{elements} | {views} | {512**2 * views / on_board / 1e9:.3g} | {each.grid.size}² | "
            f"{slices} | {pace(each, on_host)}"
        )

    full = replace(region, grid=replace(region.grid, size=2048))
    scans = (head(560, 1800, 560), 100), (head(1100, 1800, 1100), 30), (full, 10)
    table(
        "Elements | Views | Board's GUPS, 512² region | Whole image | Slices | Host, each slice | "
        "Host's GUPS",
        (row(*scan) for scan in (*scans, (head(4096, 1800, 4096), 5))),
    )


def growth(work: Work, folder: Path) -> None:
    def row(every: int, size: int) -> str:
        angles = work.scan.view_angles(len(work.sinogram))[::every].tolist()
        grid = Grid(size=size, pixel_size=work.grid.pixel_size * work.grid.size / size)
        each = Work(work.sinogram[::every], replace(work.scan, angles=angles), grid)
        cycles = simulated(each, load_core(FASTEST))[2]
        return f"{len(angles)} | {size}² | {cycles} | {each.updates / cycles:.1f}"

    cases = (2, 512), (4, 512), (8, 512), (1, 256), (1, 1024)
    table("Views | Image | Clocks | Updates per clock", (row(*case) for case in cases))


def engines(work: Work, folder: Path) -> None:
    with Simulator(load_core("ulx3s-85f")):
        pass  # Compiled before anything is timed.

    def row(engine: str) -> str:
        with tempfile.TemporaryDirectory() as scratch:
            run = timed_command(work, 1, Path(scratch), "--engine", engine)
        return f"`{engine}` | {run.seconds:.1f} s | {run.megabytes:.0f} MB"

    table("Engine | Whole command | Peak memory", map(row, ("float", "model", "sim")))


def jobs(work: Work, folder: Path) -> None:
    def one_then_two(engine: str, each: Work, slices: int) -> list[Timed]:
        runs, digests = [], set()
        for count in ("1", "2"):
            with tempfile.TemporaryDirectory() as scratch:
                options = "--engine", engine, "--jobs", count
                runs.append(timed_command(each, slices, Path(scratch), *options))
                digests.add(zlib.crc32(Path(scratch, "out.npy").read_bytes()))
        if len(digests) > 1:
            sys.exit("two workers and one disagree")
        return runs

    def row(engine: str, each: Work, slices: int) -> str:
        # In turns, since a shared computer's speed drifts.
        rounds = [one_then_two(engine, each, slices) for _ in range(3)]
        seconds = np.array([[run.seconds for run in runs] for runs in rounds])
        one, two = seconds.mean(axis=0)
        ratios = ", ".join(f"{ratio:.2f}" for ratio in seconds[:, 0] / seconds[:, 1])
        return (
            f"`{engine}` | {slices} | {each.grid.size}² | {rounds[0][0].report['tiles']} | "
            f"{one:.1f} s | {two:.1f} s | {one / two:.2f} | {ratios}"
        )

    with Simulator(load_core("ulx3s-85f")):
        pass  # Compiled before anything is timed.
    large = replace(work, grid=Grid(size=1024, pixel_size=work.grid.pixel_size / 2))
    table(
        "Engine | Slices | Image | Tiles | One worker | Two | Times as fast | In each round",
        (row(*case) for case in (("model", work, 100), ("sim", large, 1))),
    )


def cones(work: Work, folder: Path) -> None:
    """RTK has a process of its own, since ITK takes long to load and keeps its threads."""
    subprocess.run([sys.executable, Path(__file__).with_name("cones.py")], check=True)
    bricks(folder)
    cone_host(folder)


def xilinx(work: Work, folder: Path) -> None:
    compare_parts(folder, lambda core: simulated(work, core)[2], work.updates)


SECTIONS: dict[str, Callable[[Work, Path], None]] = {
    section.__name__: section
    for section in (
        builds, cones, comparison, sizes, boards, link, host, wide, growth, memory, live,
        live_clock, plain, engines, jobs, xilinx,
    )
}  # fmt: skip


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scans", type=Path, default=named_folder())
    parser.add_argument("--builds", type=Path, default=Path("build"))
    parser.add_argument("--only", nargs="+", choices=SECTIONS, default=SECTIONS)
    arguments = parser.parse_args()
    try:
        work = htc(arguments.scans)
    except fanbeam.FanbeamError as error:
        parser.error(str(error))
    for name in arguments.only:
        SECTIONS[name](work, arguments.builds)


if __name__ == "__main__":
    main()
