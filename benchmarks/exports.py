"""Exported Verilog: the accelerator beside a compiled memory, and a core in the plain tools."""

import json
import re
import runpy
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from workloads import Work, error_of, head, table

from fanbeam.boards.families import ECP5
from fanbeam.boards.floorplan import Spot, pin_near
from fanbeam.boards.tools import run_tool
from fanbeam.core import load_core
from fanbeam.export import export
from fanbeam.gateware.verilog.netlist_file import edited_top, natural_order
from fanbeam.sim.compiler import run_quietly, verilator_environment

_MOST_ERROR = 0.0025
_LEAST_CLOCK_SHARE = 0.9
_LIVE_TURNS, _MOST_LIVE_CLOCKS = 3, 2_200_000
_EXAMPLES = Path(__file__).resolve().parents[1] / "examples"
_FLOORPLAN = {
    ("DP16KD", "array.accumulator"): (28, 52, 76),
    ("DP16KD", "array.group"): (28, 55, 46),
    ("DP16KD", "array"): (52, 52, 46),
    ("DP16KD", "filter.convolver"): (60, 88, 76),
    ("DP16KD", "filter"): (85, 64, 46),
    ("DP16KD", "corrector"): (94, 64, 22),
    ("DP16KD", "live"): (62, 52, 22),
    ("DP16KD", ""): (34, 50, 22),
    ("MULT18X18D", "array.group"): (28, 55, 46),
    ("MULT18X18D", "filter"): (75, 70, 58),
    ("MULT18X18D", "corrector"): (80, 72, 34),
    ("MULT18X18D", ""): (55, 55, 34),
}
"""Each part's hard blocks lie from one column to another, about a row, in the middle of the chip.
A block belongs to the first part with which its name begins. Left alone, nextpnr scatters them."""


def memory(work: Work, builds: Path) -> None:
    core, folder = load_core("ecpix5-85f"), builds / "memory"
    export(core, folder, name="ct", bus="memory")
    sources = ["ct.v", "ct_plan.c", "ct_run.c", "ct_platform.cpp"]
    options = ["--cc", "--exe", "--build", "--output-split", "0", "--prefix", "Vcore"]
    run_quietly(["verilator", *options, *sources], folder, verilator_environment())

    def row(each: Work, slices: int) -> str:
        images, clocks = _through_memory(folder / "obj_dir" / "Vcore", each, slices)
        exact = each.reconstruct(each.stack(slices), engine="float").image
        error = error_of(images, exact)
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


def live(work: Work, builds: Path) -> None:
    """The example's firmware and board, which end the program if TREADY falls or a view is lost."""
    example = runpy.run_path(str(_EXAMPLES / "live" / "simulation.py"))
    simulation = example["Simulation"](load_core("ecpix5-85f"), builds / "live")
    # The view at 360° is the next turn's first.
    sinogram = work.sinogram[:-1]
    views, elements = sinogram.shape
    dark, flat = np.full(elements, 400.0), np.full(elements, 50_000.0)
    counts = np.rint(dark + (flat - dark) * np.exp(-sinogram))
    exact = work.reconstruct(np.log((flat - dark) / (counts - dark)), engine="float").image
    images = simulation.run(
        work.scan, work.grid, example["Detector"](dark, flat, np.zeros(elements, bool)),
        np.array([counts] * _LIVE_TURNS), clocks_per_count=4, largest_attenuation=exact.max(),
    )  # fmt: skip
    gaps = np.diff([each.clock for each in images])
    lags = [each.clock - 4 * elements * (each.last_view + 1) for each in images]
    errors = [error_of(each.image, exact) for each in images]
    table(
        "Clocks in a turn | Images | Most between two | Most from the last view | From `float`",
        [
            f"{4 * views * elements} | {len(images)} | {gaps.max()} | {max(lags)} | "
            f"{100 * max(errors):.3f} %"
        ],
    )
    if gaps.max() > _MOST_LIVE_CLOCKS or max(errors) > _MOST_ERROR:
        sys.exit("the live images are too rare, or too far from the floating-point one")


def plain(work: Work, builds: Path) -> None:
    """The tools as they come, with no pins, on the chip of the board of the same name."""
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        export(load_core("ulx3s-25f"), folder, name="ct")
        run_tool(["yosys", "-p", "read_verilog ct.v; synth_ecp5 -top ct -json ct.json"], folder)
        mhz = _routed(folder, "--25k --freq 120")["fmax"]
    table("Plain export | Fmax, MHz", [f"`ulx3s-25f` | {mhz:.1f}"])


def live_clock(work: Work, builds: Path) -> None:
    """Ten lanes on their streams and in a live accelerator, each synthesized as a build is."""
    streams, accelerator = (
        tightly_routed(builds / "live-clock" / kind, kind) for kind in ("stream", "live")
    )
    table(
        "Export | LUTs | Block RAMs | Multipliers | Fmax, MHz | Of the stream core's",
        (
            f"{name} | {each['luts']} | {each['brams']} | {each['dsps']} | {each['fmax']:.1f} | "
            f"{100 * each['fmax'] / streams['fmax']:.0f} %"
            for name, each in (("Streams", streams), ("`--bus memory --live`", accelerator))
        ),
    )
    if accelerator["fmax"] < _LEAST_CLOCK_SHARE * streams["fmax"]:
        sys.exit(f"the live accelerator has less than {_LEAST_CLOCK_SHARE:.0%} of that clock")


def tightly_routed(folder: Path, kind: str) -> dict[str, float]:
    is_live = kind == "live"
    bus = "memory" if is_live else "stream"
    export(load_core("ulx3s-25f"), folder, name="ct", bus=bus, live=is_live)
    synthesis = f"synth_ecp5 {ECP5.synth_options} -top ct -json ct.json"
    script = ["read_verilog ct.v", "hierarchy -top ct", "proc", ECP5.before_synthesis, synthesis]
    (folder / "ct.ys").write_text("\n".join(script) + "\n")
    run_tool(["yosys", "ct.ys"], folder)
    ECP5.rewrite_netlist(folder / "ct.json")
    _pin_blocks(folder / "ct.json")
    # The placer's usual weight of 10 leaves single wires across the chip.
    return _routed(folder, "--85k --freq 150 --placer-heap-timingweight 50")


def _pin_blocks(netlist: Path) -> None:
    with edited_top(netlist) as top:
        cells, spots = top["cells"], dict[str, Spot]()
        for (kind, part), (first, last, row) in _FLOORPLAN.items():
            found = (n for n in cells if cells[n]["type"] == kind and n.startswith(part))
            names = sorted((name for name in found if name not in spots), key=natural_order)
            columns = np.linspace(first, last, len(names))
            spots |= {name: (column, row) for name, column in zip(names, columns, strict=True)}
        pin_near(cells, "LFE5U-85F", spots)


def _routed(folder: Path, choices: str) -> dict[str, float]:
    """The Fmax and the resources of `ct.json`, with no pins."""
    options = f"{choices} --speed 6 --out-of-context --timing-allow-fail --seed 1"
    files = "--json ct.json --report report.json --log route.log"
    run_tool(f"nextpnr-ecp5 {options} {files}".split(), folder)
    report = json.loads((folder / "report.json").read_text())
    (clock,) = report["fmax"].values()
    used = {name: report["utilization"][cell]["used"] for name, cell in ECP5.cells.items()}
    return used | {"fmax": clock["achieved"]}
