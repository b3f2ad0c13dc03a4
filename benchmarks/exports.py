"""Exported Verilog: the accelerator beside a compiled memory, and a core in the plain tools."""

import json
import re
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from workloads import Work, head, table

from fanbeam.boards.tools import run_tool
from fanbeam.core import load_core
from fanbeam.export import export
from fanbeam.sim.compiler import run_quietly, verilator_environment

_MOST_ERROR = 0.0025


def memory(work: Work, builds: Path) -> None:
    core, folder = load_core("ecpix5-85f"), builds / "memory"
    export(core, folder, name="ct", bus="memory")
    sources = ["ct.v", "ct_plan.c", "ct_run.c", "ct_platform.cpp"]
    options = ["--cc", "--exe", "--build", "--output-split", "0", "--prefix", "Vcore"]
    run_quietly(["verilator", *options, *sources], folder, verilator_environment())

    def row(each: Work, slices: int) -> str:
        images, clocks = _through_memory(folder / "obj_dir" / "Vcore", each, slices)
        exact = each.reconstruct(each.stack(slices), engine="float").image
        error = np.sqrt(np.mean((images - exact)[exact != 0] ** 2)) / exact.max()
        if error > _MOST_ERROR:
            sys.exit(f"the accelerator's image is {error:.2%} from the floating-point one")
        views, elements = each.sinogram.shape
        rate = each.updates * slices / clocks
        return (
            f"{elements} | {views} | {each.grid.size}² | {slices} | {clocks} | {rate:.1f} | "
            f"{100 * rate / core.lanes:.0f} % | {100 * error:.3f} %"
        )

    wide = head(2048, 1800, 1024)
    wide = Work(wide.sinogram, wide.scan, wide.whole_field)
    table(
        "Elements | Views | Image | Slices | Clocks | Updates per clock | Of the lanes | "
        "From `float`",
        (row(*case) for case in ((work, 1), (work, 2), (wide, 1))),
    )


def _through_memory(program: Path, work: Work, slices: int) -> tuple[np.ndarray, int]:
    scan, grid, stack = work.scan, work.grid, work.stack(slices)
    angles, sample_unit = scan.view_angles(stack.shape[1]), np.abs(stack).max() / 32767
    numbers = [
        scan.source_to_center, scan.source_to_detector, scan.detector_pitch,
        work.geometry.center_offset, *work.sinogram.shape, angles[0], angles[1] - angles[0],
        grid.size, grid.pixel_size, *grid.center, slices,
    ]  # fmt: skip
    result = subprocess.run(
        [program, scan.detector, *map(str, numbers)], capture_output=True,
        input=np.rint(stack / sample_unit).astype("<i2").tobytes(),
    )  # fmt: skip
    if not (told := re.match(rb"unit (\S+) clocks (\d+)", result.stderr)):
        sys.exit(result.stderr.decode())
    pixels = np.frombuffer(result.stdout, "<i4").reshape(slices, grid.size, grid.size)
    return pixels * (float(told[1]) * sample_unit), int(told[2])


def plain(work: Work, builds: Path) -> None:
    """The tools as they come, with no pins, on the chip of the board of the same name."""
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        export(load_core("ulx3s-25f"), folder, name="ct")
        run_tool(["yosys", "-p", "read_verilog ct.v; synth_ecp5 -top ct -json ct.json"], folder)
        options = "--25k --speed 6 --out-of-context --freq 120 --timing-allow-fail --seed 1"
        run_tool(f"nextpnr-ecp5 {options} --json ct.json --report report.json".split(), folder)
        (clock,) = json.loads((folder / "report.json").read_text())["fmax"].values()
    table("Plain export | Fmax, MHz", [f"`ulx3s-25f` | {clock['achieved']:.1f}"])
