"""Which files an export holds."""

import re
from contextlib import ExitStack
from os import PathLike
from pathlib import Path

from fanbeam.core import Core
from fanbeam.core.file import core_text
from fanbeam.errors import FanbeamError
from fanbeam.export.c_headers import core_header, scan_header
from fanbeam.export.fusesoc import fusesoc_file
from fanbeam.export.preamble import POSTAMBLE, preamble
from fanbeam.export.register_table import register_page
from fanbeam.export.templates import filled
from fanbeam.export.testbench import testbench
from fanbeam.files.atomic import replacing
from fanbeam.gateware.blocks import BLOCKS, WHOLE, check_block
from fanbeam.gateware.verilog.convert import ports, to_verilog
from fanbeam.gateware.verilog.names import KEYWORDS
from fanbeam.planning.plan import Plan

_LONGEST_NAME = 64


def export(
    core: Core,
    folder: str | PathLike[str],
    *,
    name: str | None = None,
    block: str = WHOLE,
    plan: Plan | None = None,
) -> list[Path]:
    """Write the core, or one block of it, as module `name`. A `plan` adds its set-up words.

    Either every file is written or none is. Other files in the folder stay.
    """
    check_block(core, block)
    name = f"fanbeam_{block.replace('-', '_')}" if name is None else name
    _check_name(name)
    if plan is not None and (block != WHOLE or plan.core != core):
        raise FanbeamError("set-up words are for the whole core that they were planned for")
    if plan is not None and plan.tiles[0].windows:
        raise FanbeamError("a scan's header cannot hold windows; plan it with windows=False")
    if Path(folder).exists() and not Path(folder).is_dir():
        raise FanbeamError(f"{folder} is not a folder; name one to write the files into")

    component = BLOCKS[block](core)
    verilog = to_verilog(component, name)
    if name in ("clk", "rst", *ports(component)):
        raise FanbeamError(f"{name!r} is the name of one of the ports; choose another name")
    files = {
        f"{name}.v": preamble(core, block, component, name) + verilog + POSTAMBLE,
        f"{name}.core": fusesoc_file(name, has_testbench=block == WHOLE),
        f"{name}.pinned.toml": core_text(core),
    }
    if block == WHOLE:
        files[f"{name}_tb.v"] = testbench(core, name)
        files[f"{name}.h"] = core_header(core, name)
        files[f"{name}_registers.md"] = register_page(core, name)
    if plan is not None:
        files[f"{name}_scan.h"] = scan_header(plan, name)
        files[f"{name}_driver.c"] = filled("driver.c.in", name)
        files[f"{name}_sim.cpp"] = filled("sim.cpp.in", name)

    with ExitStack() as stack:
        for file, text in files.items():
            stack.enter_context(replacing(Path(folder, file))).write_bytes(text.encode())
    return [Path(folder, file) for file in files]


def _check_name(name: str) -> None:
    if not re.fullmatch(r"[A-Za-z](_?[A-Za-z0-9])*", name) or len(name) > _LONGEST_NAME:
        raise FanbeamError(
            f"{name!r} cannot name a module; begin with a letter, and use at most "
            f"{_LONGEST_NAME} letters and digits with single underscores between, as in ct_core"
        )
    if name in KEYWORDS:
        raise FanbeamError(f"{name!r} is a keyword of Verilog; choose another, such as {name}_ct")
