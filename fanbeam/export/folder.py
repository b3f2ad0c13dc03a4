"""Which files an export holds."""

import re
from contextlib import ExitStack
from os import PathLike
from pathlib import Path

from fanbeam.core import Core
from fanbeam.core.accelerator import accelerator_for
from fanbeam.errors import FanbeamError
from fanbeam.export.c_headers import core_header, scan_header
from fanbeam.export.design import Design
from fanbeam.export.fusesoc import fusesoc_file
from fanbeam.export.library import library_files
from fanbeam.export.preamble import POSTAMBLE, preamble
from fanbeam.export.register_table import register_page
from fanbeam.export.testbench import testbench
from fanbeam.export.vendors import dressed, litex_file, platform_designer_file
from fanbeam.files.atomic import replacing
from fanbeam.gateware.blocks import WHOLE, check_block
from fanbeam.gateware.verilog.convert import ports, to_verilog
from fanbeam.gateware.verilog.names import KEYWORDS
from fanbeam.gateware.verilog.unread import without_unread
from fanbeam.planning.plan import Plan
from fanbeam.scan import Scan

_LONGEST_NAME = 64
_LICENCE = "SPDX-License-Identifier: BSD-2-Clause"


def export(
    core: Core,
    folder: str | PathLike[str],
    *,
    name: str | None = None,
    block: str = WHOLE,
    plan: Plan | None = None,
    scan: Scan | None = None,
    bus: str = "stream",
    bus_bits: int | None = None,
    max_elements: int | None = None,
    live: bool = False,
    reset_low: bool = False,
    core_file: str | None = None,
) -> list[Path]:
    """Write the core, or one block of it, as module `name`. A `plan` adds its set-up words, and
    its `scan` the command that makes them again. `core_file` is text to write as `core.toml`. The
    other keywords are the command's options.

    Either every file is written or none is. Other files in the folder stay.
    """
    check_block(core, block)
    name = f"fanbeam_{block.replace('-', '_')}" if name is None else name
    _check_name(name)
    accelerator = accelerator_for(core, bus, bus_bits, max_elements, live)
    if accelerator and (block != WHOLE or plan is not None):
        raise FanbeamError(
            "--bus memory is for a whole core, whose C library plans each scan at run time; "
            "leave out --block and --scan"
        )
    if plan is not None and (block != WHOLE or plan.core != core):
        raise FanbeamError("set-up words are for the whole core that they were planned for")
    if plan is not None and plan.tiles[0].windows:
        raise FanbeamError("a scan's header cannot hold windows; plan it with windows=False")
    if Path(folder).exists() and not Path(folder).is_dir():
        raise FanbeamError(f"{folder} is not a folder; name one to write the files into")

    design = Design(core=core, name=name, block=block, accelerator=accelerator, reset_low=reset_low)
    files = {name + end: _licensed(end, text) for end, text in _files(design, plan, scan).items()}
    if core_file is not None:
        files["core.toml"] = _licensed(".toml", core_file)
    with ExitStack() as stack:
        for file, text in files.items():
            stack.enter_context(replacing(Path(folder, file))).write_bytes(text.encode())
    return [Path(folder, file) for file in files]


def _files(design: Design, plan: Plan | None, scan: Scan | None) -> dict[str, str]:
    """By the ends of their names."""
    name, is_whole = design.name, design.block == WHOLE
    verilog = dressed(design, without_unread(to_verilog(design.component, name)))
    if name in ("clk", "rst", design.reset, *ports(design.component)):
        raise FanbeamError(f"{name!r} is the name of one of the ports; choose another name")
    files = {
        ".v": preamble(design) + verilog + POSTAMBLE,
        ".core": fusesoc_file(name, design.beam, has_testbench=is_whole),
        ".pinned.toml": design.pinned_core,
    }
    if is_whole:
        files["_tb.v"] = testbench(design)
        files |= {".h": core_header(design), "_registers.md": register_page(design)}
        files |= {"_hw.tcl": platform_designer_file(design), "_litex.py": litex_file(design)}
    if is_whole and not design.core.cone:
        files |= library_files(design)
    if plan is not None:
        files["_scan.h"] = scan_header(design, plan, scan)
        files["_driver.c"] = design.filled("driver.c.in")
        files["_sim.cpp"] = design.filled("sim.cpp.in")
    if plan is not None and scan is not None:
        files[".scan.toml"] = scan.to_toml()
    return files


def _licensed(end: str, text: str) -> str:
    """FuseSoC needs its own first line, and the Verilog's first two say how it was made."""
    kind = end.rpartition(".")[2]
    marks = {"v": "// {}", "cpp": "// {}", "c": "/* {} */", "h": "/* {} */", "md": "<!-- {} -->"}
    lines = text.splitlines(keepends=True)
    lines.insert({".core": 1, ".v": 2}.get(end, 0), marks.get(kind, "# {}").format(_LICENCE) + "\n")
    return "".join(lines)


def _check_name(name: str) -> None:
    if not re.fullmatch(r"[A-Za-z](_?[A-Za-z0-9])*", name) or len(name) > _LONGEST_NAME:
        raise FanbeamError(
            f"{name!r} cannot name a module; begin with a letter, and use at most "
            f"{_LONGEST_NAME} letters and digits with single underscores between, as in ct_core"
        )
    if name in KEYWORDS:
        raise FanbeamError(f"{name!r} is a keyword of Verilog; choose another, such as {name}_ct")
