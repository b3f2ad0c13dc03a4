"""From a board to a bitstream."""

import json
import os
import re
import tempfile
from collections.abc import Callable
from itertools import count
from pathlib import Path
from typing import Any

from fanbeam.boards.board import Board
from fanbeam.boards.checks.placed import Placed, placed_cells
from fanbeam.boards.checks.timing import CORE_CLOCK, checked_clocks, default_mhz
from fanbeam.boards.delays import Record, facts_of, record_of
from fanbeam.boards.estimate import check_estimate
from fanbeam.boards.floorplan import pin_as_placed, pin_blocks
from fanbeam.boards.tools import ToolError, require, run_tool
from fanbeam.boards.top import Top
from fanbeam.core import Core, load_core
from fanbeam.core.file import core_text
from fanbeam.errors import FanbeamError
from fanbeam.files.atomic import naming, replacing
from fanbeam.gateware.verilog.convert import strip_blank_memories
from fanbeam.gateware.verilog.netlist_file import edited_top

NAME = "fanbeam"
REPORT_FORMAT = 1
_BITSTREAM_SUFFIXES = (".bit", ".bin", ".svf", ".asc", ".config")
_MOST_ROUNDS = 2000
"""Of placing or routing, where nextpnr sets no limit. A build that ends takes about 600."""
_MOST_REROUTES = 60
"""Rounds in which the wires all but fit and the clock is missed. nextpnr would go on for 1500."""
_TIMING_FILE = f"{NAME}.timing.json"
_PLACED_FILE = f"{NAME}.placed.json"
_DELAYS_FILE = f"{NAME}.sdf"
_CONFIGURATION_FILE = f"{NAME}.config"
_RECORD_FILE = f"{NAME}.repack.json"
_REPORT_FILE = "report.json"
_NO_ROOM = re.compile(r"legal placement|to place|to route|routing", re.IGNORECASE)

Status = Callable[[str], None]
"""Called with a few words on what the build is doing."""


def bitstream_path(board: Board, folder: Path) -> Path:
    return folder / f"{NAME}{board.chip.family.bitstream_suffix}"


def build(
    board: Board, folder: str | os.PathLike[str], status: Status = lambda text: None
) -> dict[str, Any]:
    """Write the bitstream, report.json and core.toml into `folder`, and return the report.

    A design that does not fit, misses timing or is placed so that it cannot work raises
    `FanbeamError` and leaves only the logs.
    """
    folder, core, family = Path(folder), load_core(board.core), board.chip.family
    for tool in ("yosys", f"nextpnr-{family.name}"):
        require(tool)
    clock_mhz = float(board.pll.mhz)
    check_estimate(board)
    if folder.exists() and not folder.is_dir():
        raise FanbeamError(f"{folder} is a file; name a folder to build in")
    folder.mkdir(parents=True, exist_ok=True)
    _remove_results(folder)
    try:
        route, pack = synthesize(board, folder, status)
        if family.options_once_pinned and not board.plain:
            _pin_blocks(route, board, folder, status)
            route += family.options_once_pinned.split()
        route += ["--write", _PLACED_FILE, *["--tmg-ripup"] * board.reroute]
        if family.slowest_paths:
            route += ["--sdf", _DELAYS_FILE]
        usage = _place_and_route(route, board, folder, status)
        status("checking")
        placed = Placed(folder / f"{NAME}.json", folder / _PLACED_FILE)
        timing = _check(board, placed, folder)
        status("packing")
        run_tool(pack, folder)
        report: dict[str, object] = {
            "format": REPORT_FORMAT,
            "device": board.device,
            "lanes": core.lanes,
            "clock_mhz": clock_mhz,
            **timing,
            **{name: usage.get(cell, (0, 0))[0] for name, cell in family.cells.items()},
            "seed": board.seed,
            **board.link_report,
        }
        _write_core_file(core, folder / "core.toml")
        if board.ethernet and (record := record_of(board, placed, folder / _CONFIGURATION_FILE)):
            record.write(folder / _RECORD_FILE)
        _write_report(report, folder)
    except BaseException:
        _remove_results(folder)
        raise
    finally:
        for name in (_PLACED_FILE, _DELAYS_FILE):
            (folder / name).unlink(missing_ok=True)
    return report


def why_no_repack(board: Board, folder: Path) -> str | None:
    """None if `folder` holds a finished build that differs from `board` only in its delays."""
    if not board.ethernet or not (folder / _REPORT_FILE).is_file():
        return "it holds no finished Ethernet build"
    if (record := Record.read(folder / _RECORD_FILE)) is None:
        return "its build left no record of any delays"
    others = [name for name, fact in facts_of(board).items() if record.facts.get(name) != fact]
    return f"its build differs in {', '.join(others)}" if others else None


def repack(board: Board, folder: Path) -> dict[str, Any]:
    """Give the build in `folder` the delays of `board`, and return its new report.

    If that fails, the old build stays whole.
    """
    if reason := why_no_repack(board, folder):
        raise FanbeamError(f"{folder} cannot be packed again, as {reason}; build it anew")
    record = Record.read(folder / _RECORD_FILE)
    assert record is not None
    configuration = record.delayed(folder / _CONFIGURATION_FILE, board)
    try:
        report: dict[str, Any] = json.loads((folder / _REPORT_FILE).read_text()) | board.link_report
    except (ValueError, TypeError):
        raise FanbeamError(f"{folder / _REPORT_FILE} is damaged; delete it to build anew") from None
    outputs = f"{NAME}.bit", f"{NAME}.svf"
    with naming(folder), tempfile.TemporaryDirectory(prefix=".partial-", dir=folder) as place:
        draft = Path(place)
        (draft / _CONFIGURATION_FILE).write_text(configuration)
        command = ["ecppack", "--input", _CONFIGURATION_FILE]
        try:
            run_tool([*command, "--bit", outputs[0], "--svf", outputs[1]], draft)
        except ToolError as error:
            raise FanbeamError(
                f"{error}; {folder} keeps its old delays, so check the room on its disk, or build "
                "in another folder"
            ) from None
        _write_report(report, draft)
        for name in (*outputs, _CONFIGURATION_FILE, _REPORT_FILE):
            (draft / name).replace(folder / name)
    return report


def synthesize(board: Board, folder: Path, status: Status = lambda text: None) -> list[list[str]]:
    """Write the netlist `NAME`.json, and return the commands that route and pack it."""
    status("generating")
    family = board.chip.family
    # Timing is judged here, not by nextpnr, so that a near miss still gets its full report.
    options = (
        f"{family.nextpnr_options} --seed {board.seed} "
        f"--freq {default_mhz(float(board.pll.mhz))} --timing-allow-fail --report {_TIMING_FILE}"
    )
    plan = board.platform().prepare(
        Top(board),
        NAME,
        script_after_read=family.before_synthesis,
        synth_opts=board.chip.synth_options,
        nextpnr_opts=options,
        verbose=True,
    )
    files = dict(plan.files)
    files[f"{NAME}.il"] = strip_blank_memories(files[f"{NAME}.il"])
    # Amaranth would name the clock by some cell deep inside, under which nextpnr may not find it.
    constraint = family.clock_constraint.format(net=CORE_CLOCK, mhz=float(board.pll.constraint_mhz))
    files[NAME + family.constraints_suffix] += f"\n{constraint}\n"
    for name, content in files.items():
        if not name.startswith("build_") and not name.endswith(".debug.v"):
            (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
    synthesis, *later = json.loads(files[f"build_{NAME}.json"])["commands"]

    def follow(line: str) -> None:
        if step := re.match(r"\d+\.(\d+)\. Executing (\w+)", line):
            status(f"synthesizing: step {step[1]}, {step[2].lower()}")

    status("synthesizing")
    run_tool(synthesis, folder, follow)
    if not board.plain:
        family.rewrite_netlist(folder / f"{NAME}.json")
    return list(later)


def _pin_blocks(route: list[str], board: Board, folder: Path, status: Status) -> None:
    with edited_top(folder / f"{NAME}.json") as top:
        if pin_blocks(top["cells"], board.device):
            return
        trial, output = folder / _PLACED_FILE, route.index("--textcfg")
        command = [*route[:output], *route[output + 2 :], "--no-route", "--write", trial.name]
        _place_and_route(command, board, folder, lambda text: status(f"trial {text}"))
        pin_as_placed(top["cells"], placed_cells(trial))


def _place_and_route(
    command: list[str], board: Board, folder: Path, status: Status
) -> dict[str, tuple[int, int]]:
    """Used and available cells of each kind."""
    usage: dict[str, tuple[int, int]] = {}
    reroutes = count(1)

    def follow(line: str) -> None:
        if (
            re.search(r" overused=\d{1,2} .* tmgfail=[1-9]", line)
            and next(reroutes) > _MOST_REROUTES
        ):
            raise FanbeamError(
                f"the design misses its clock of {float(board.pll.mhz):g} MHz, with the margin of "
                f"{board.pll.margin_ps} ps for the PLL's jitter, however it is routed; try another "
                "--seed, a lower --clock or fewer lanes"
            )
        if cells := re.match(r"Info:\s+(\w+):\s+(\d+)/\s*(\d+)\s+\d+%", line):
            usage[cells[1]] = int(cells[2]), int(cells[3])
        elif step := re.search(r"[Aa]t iteration #(\d+)(, type|: temp)", line):
            status(f"{'placing' if 'type' in step[2] else 'refining'}: round {step[1]}")
        elif arcs := re.match(r"Info:\s+\d+ \|[^|]+\|[^|]+\|\s*(\d+)\|", line):
            status(f"routing: {arcs[1]} connections left")
        elif step := re.match(r"Info: iter=(\d+0) steplen", line):
            status(f"placing: round {step[1]}")
        elif wires := re.search(r"iter=\d+ wires=\d+ overused=(\d+)", line):
            status(f"routing: {wires[1]} wires in conflict")
        if (rounds := re.search(r" iter=(\d+) ", line)) and int(rounds[1]) > _MOST_ROUNDS:
            raise ToolError("nextpnr finds no room for it with this seed")

    status("placing")
    try:
        run_tool(command, folder, follow)
    except ToolError as error:
        excess = [f"{used} {cell} of {most}" for cell, (used, most) in usage.items() if used > most]
        log = f"the log is {folder / NAME}.tim"
        if not excess and not _NO_ROOM.search(str(error)):
            raise FanbeamError(f"{error}; check the board's pins and pll_on_pad ({log})") from None
        cause = f"it needs {' and '.join(excess)}" if excess else str(error)
        raise FanbeamError(
            f"the core does not fit the {board.device}: {cause}; lower lanes, the tile or "
            f"max_elements in a core file ({log})"
        ) from None
    return usage


def _check(board: Board, placed: Placed, folder: Path) -> dict[str, object]:
    """Refuse a routed design that would not work, or return the report's figures of timing."""
    family, log = board.chip.family, folder / f"{NAME}.tim"
    if family.check_blocks:
        family.check_blocks(placed, folder / _CONFIGURATION_FILE)
    clocks = json.loads((folder / _TIMING_FILE).read_text())["fmax"]
    if family.slowest_paths:
        for clock, path in family.slowest_paths(placed, folder / _DELAYS_FILE).items():
            with log.open("a") as file:
                file.write(f"\nCritical path of '{clock}' with the blocks' own delays:\n{path}\n")
            if clock in clocks:
                clocks[clock]["achieved"] = min(clocks[clock]["achieved"], path.mhz)
    return checked_clocks(placed, clocks, board.pll, log)


def _write_report(report: dict[str, Any], folder: Path) -> None:
    with replacing(folder / _REPORT_FILE) as path:
        path.write_text(json.dumps(report, indent=2) + "\n")


def _write_core_file(core: Core, path: Path) -> None:
    try:
        if load_core(path) == core:
            return  # It may be the user's own file, with its comments.
    except FanbeamError:
        pass
    with replacing(path) as temporary:
        temporary.write_text(core_text(core))


def _remove_results(folder: Path) -> None:
    for name in (_REPORT_FILE, _RECORD_FILE, *(NAME + suffix for suffix in _BITSTREAM_SUFFIXES)):
        (folder / name).unlink(missing_ok=True)
