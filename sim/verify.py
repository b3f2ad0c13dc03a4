"""Runs the cocotb benches on a core's Verilog."""

import importlib.util
import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from xml.etree import ElementTree

from fanbeam.core import Core
from fanbeam.core.accelerator import accelerator_for
from fanbeam.core.file import core_text
from fanbeam.errors import FanbeamError, suggestion
from fanbeam.files.atomic import replacing
from fanbeam.gateware.blocks import BLOCKS, blocks_of, check_block
from fanbeam.gateware.memory.accelerator import MemoryCore
from fanbeam.sim.compiler import verilator_environment

SIMULATORS = ("verilator", "icarus")
_RUNNING = re.compile(r"cocotb\.regression +running \S*benches\.(\S+) (\(\d+/\d+\))")


@dataclass(frozen=True)
class Check:
    """One test of one block's bench."""

    block: str
    name: str
    failure: str | None


def verify(
    core: Core,
    *,
    blocks: Sequence[str] = (),
    match: str = "",
    simulator: str = "verilator",
    seed: int = 1,
    waves: Path | None = None,
    log: Path | None = None,
    fail_fast: bool = False,
    status: Callable[[str], None] = lambda text: None,
    bus_bits: int | None = None,
    live: bool = False,
) -> list[Check]:
    """Run the tests whose names hold `match`, on these blocks or on all that the core has.

    With `bus_bits`, they are those of the whole core on a memory bus of that width. A `live`
    accelerator also has those of a live run.
    """
    accelerator = accelerator_for(
        core, "stream" if bus_bits is None else "memory", bus_bits, live=live
    )
    if accelerator and blocks:
        raise FanbeamError("the memory bus has one bench, for the whole core; leave out --block")
    for block in blocks:
        check_block(core, block)
    _check_tools(simulator)
    from fanbeam.sim import harness

    names = {block.replace("-", "_"): block for block in blocks or blocks_of(core)}
    names = {"memory_core": "memory-core"} if accelerator else names
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        kept_waves = waves and stack.enter_context(replacing(waves))
        status("generating Verilog")
        components = {
            name: MemoryCore(accelerator) if accelerator else BLOCKS[block](core)
            for name, block in names.items()
        }
        verilog = harness.harness(components)
        status("compiling")
        if simulator == "icarus":
            command = harness.build_for_icarus(verilog, folder, waves is not None)
        else:
            # A small core's benches take less time than optimizing it would.
            large = core.max_elements > 128 or core.max_views > 256
            command = harness.build_for_verilator(verilog, waves is not None, optimize=large)
        timing = {
            name: {key: getattr(component, key, 0) for key in ("latency", "reset_clocks")}
            for name, component in components.items()
        }
        (folder / "core.toml").write_text(
            accelerator.pinned_core if accelerator else core_text(core)
        )
        (folder / "timing.json").write_text(json.dumps(timing))
        names |= {"live_run": "live-run"} if live else {}
        environment = _environment(harness.TOP, list(names), match, seed, fail_fast)
        with replacing(log or folder / "log.txt") as log_path:
            ending = _simulate(command, folder, environment, log_path, status)
        checks = _read_results(folder / "results.xml", names, match, ending)
        if kept_waves:
            shutil.copyfile(folder / harness.WAVES, kept_waves)
    return checks


def _check_tools(simulator: str) -> None:
    if simulator not in SIMULATORS:
        raise FanbeamError(f"unknown simulator {simulator!r}; {suggestion(simulator, SIMULATORS)}")
    if not all(importlib.util.find_spec(package) for package in ("cocotb", "cocotbext")):
        raise FanbeamError('the benches need cocotb; run `pip install ".[verify]"` in the checkout')
    if simulator == "verilator":
        verilator_environment()
    elif not (shutil.which("iverilog") and shutil.which("vvp")):
        raise FanbeamError(
            "Icarus Verilog is not on the PATH; install it with your system's package manager "
            "(on Debian: apt install iverilog), or use --simulator verilator"
        )


def _environment(
    top: str, benches: list[str], match: str, seed: int, fail_fast: bool
) -> dict[str, str]:
    from cocotb_tools import config
    from find_libpython import find_libpython

    libpython = os.environ.get("LIBPYTHON_LOC") or find_libpython()
    if libpython is None:
        raise FanbeamError(
            "cocotb needs Python's shared library; install it (on Debian: apt install "
            "libpython3-dev), or name it in LIBPYTHON_LOC"
        )
    return {name: value for name, value in os.environ.items() if "COCOTB" not in name} | {
        "GPI_USERS": f"{libpython};{config.pygpi_entry_point()}",
        "PYGPI_PYTHON_BIN": sys.executable,
        "PYTHONPATH": os.pathsep.join(str(Path(entry).resolve()) for entry in sys.path),
        "PYTHONWARNINGS": "ignore::DeprecationWarning",
        "COCOTB_TOPLEVEL": top,
        "COCOTB_TEST_MODULES": ",".join(f"fanbeam.sim.benches.{bench}" for bench in benches),
        "COCOTB_TEST_FILTER": rf"benches\.\w+\..*{re.escape(match)}",
        "COCOTB_RANDOM_SEED": str(seed),
        "COCOTB_MAX_FAILURES": str(int(fail_fast)),
        "COCOTB_REWRITE_ASSERTION_FILES": "",
        "COCOTB_ANSI_OUTPUT": "0",
    }


def _simulate(
    command: list[str],
    folder: Path,
    environment: dict[str, str],
    log: Path,
    status: Callable[[str], None],
) -> str:
    """Returns the log's last line."""
    ending = ""
    with log.open("w") as kept, subprocess.Popen(
        command, cwd=folder, env=environment, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT, text=True, errors="replace",
    ) as process:  # fmt: skip
        assert process.stdout is not None
        try:
            for line in process.stdout:
                kept.write(line)
                ending = line.strip() or ending
                if running := _RUNNING.search(line):
                    status(f"{running[1]} {running[2]}")
        except BaseException:
            process.kill()
            raise
    return ending


def _read_results(path: Path, blocks: dict[str, str], match: str, ending: str) -> list[Check]:
    cases = list(ElementTree.parse(path).iter("testcase")) if path.exists() else []
    checks = []
    for case in cases:
        failure = next((child for child in case if child.tag in ("failure", "error")), None)
        if case.find("skipped") is None:
            block = blocks[case.attrib["classname"].rpartition(".")[2]]
            reason = None if failure is None else failure.get("message") or failure.get("type", "?")
            checks.append(Check(block, case.attrib["name"], reason))
    if not checks and match:
        raise FanbeamError(f"no test ran whose name holds {match!r}; leave --match out to see them")
    if not checks:
        raise FanbeamError(f"no test ran; --log keeps the output, which ends: {ending}")
    return checks
