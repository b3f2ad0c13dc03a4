"""Yosys's own count, against which the estimate is checked."""

import json
import re
from collections import Counter
from pathlib import Path

from fanbeam.boards.tools import run_tool
from fanbeam.xilinx.parts import Part, Resources

_CELLS = {
    r"LUT\d|INV|SRL16E|SRLC32E|RAM(32|64)X1S": ("luts", 1),
    r"RAM(32|64)X1D|RAM128X1S": ("luts", 2),
    r"RAM(32|64)M|RAM128X1D|RAM256X1S": ("luts", 4),
    r"RAM32M16|RAM64M8|RAM256X1D|RAM512X1S|RAM32X16DR8|RAM64X8SW": ("luts", 8),
    r"FD[CPRS]E": ("flip_flops", 1),
    r"DSP48E[12]": ("dsps", 1),
    r"RAMB18E[12]": ("block_rams", 1),
    r"RAMB36E[12]": ("block_rams", 2),
    r"URAM288": ("ultra_rams", 1),
}
"""What each kind of cell takes. Carry chains and wide multiplexers come with their LUTs."""


def synthesize(verilog: Path, part: Part) -> Resources:
    """Of the module that the file is named after. Yosys leaves its `stat.json` beside the file."""
    script = f"synth_xilinx -family {part.family} -top {verilog.stem}; tee -o stat.json stat -json"
    run_tool(["yosys", "-q", "-p", script, verilog.name], verilog.parent)
    cells = json.loads(verilog.with_name("stat.json").read_text())["design"]["num_cells_by_type"]
    used: Counter[str] = Counter()
    for pattern, (resource, size) in _CELLS.items():
        used[resource] += size * sum(n for cell, n in cells.items() if re.fullmatch(pattern, cell))
    return Resources(**used)
