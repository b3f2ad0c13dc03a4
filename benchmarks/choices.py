"""Prints docs/reference/choosing.md's table of what interpolation and widths cost."""

import json
import tempfile
from collections import Counter
from pathlib import Path

import fanbeam
from fanbeam.boards.tools import run_tool
from fanbeam.common.arrays import Floats
from fanbeam.core import Core
from fanbeam.gateware.backprojection.lane import Lane
from fanbeam.gateware.verilog.convert import to_verilog
from fanbeam.phantom import HEAD, REFERENCE_GRID, brain, hounsfield_rms, reference_scan

CORES = [
    *(Core(fraction_bits=bits) for bits in (3, 4, 5, 6, 8)),
    *(Core(fraction_bits=bits, logic_lanes=8) for bits in (4, 6)),
    *(Core(fraction_bits=bits, interpolation="nearest") for bits in (2, 3, 4)),
    *(Core(word_bits=bits) for bits in (16, 20)),
]
SCAN = reference_scan()
GEOMETRY = SCAN.geometry(360, 512)
SINOGRAM = HEAD.sinogram(GEOMETRY)


def image(engine: str, core: Core) -> Floats:
    size, pixel_size = REFERENCE_GRID.size, REFERENCE_GRID.pixel_size
    return fanbeam.reconstruct(
        SINOGRAM, SCAN, engine=engine, core=core, size=size, pixel_size=pixel_size
    ).image


def lane_cost(core: Core) -> str:
    """LUTs, block RAMs and multipliers of one lane on an ECP5."""
    lane = Lane(core, before=5, in_logic=core.logic_lanes > 0)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "lane.v").write_text(to_verilog(lane, "lane"))
        run_tool(["yosys", "-q", "-p", "synth_ecp5 -top lane -json lane.json", "lane.v"], folder)
        cells = json.loads((folder / "lane.json").read_text())["modules"]["lane"]["cells"]
    count = Counter(cell["type"] for cell in cells.values())
    return f"{count['LUT4'] + 2 * count['CCU2C']} | {count['DP16KD']} | {count['MULT18X18D']}"


def main() -> None:
    exact, truth = image("float", Core()), HEAD.image(REFERENCE_GRID)
    seen = REFERENCE_GRID.within(GEOMETRY.fov_radius)
    print(
        "| Interpolation | `fraction_bits` | `word_bits` | From the truth, HU | From `float`, HU "
        "| LUTs | Block RAMs | Multipliers |\n|" + " --- |" * 8
    )
    for core in CORES:
        found = image("model", core)
        print(
            f"| `{core.interpolation}`{', in logic' if core.logic_lanes else ''} | "
            f"{core.fraction_bits} | {core.word_bits} | "
            f"{hounsfield_rms(found, truth, brain(REFERENCE_GRID)):.2f} | "
            f"{hounsfield_rms(found, exact, seen):.2f} | {lane_cost(core)} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
