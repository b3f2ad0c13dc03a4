"""One simulation that holds several blocks side by side, each with a clock of its own."""

import os
import shutil
import tempfile
from collections.abc import Mapping
from importlib import metadata
from pathlib import Path

from amaranth import Shape
from amaranth.lib import wiring
from cocotb_tools import config

from fanbeam.common.cache import cache_folder
from fanbeam.gateware.verilog.convert import each_to_verilog, ports
from fanbeam.sim.collisions import with_collisions
from fanbeam.sim.compiler import build_digest, keep, run_quietly, verilate

TOP = "benches"
WAVES = "waves.vcd"
_WAVE_LEVELS = 3
"""Down to each block's own signals. A large core's lanes would fill a disk."""
_PUBLIC = "/* verilator public_flat_rw */"


def harness(blocks: Mapping[str, wiring.Component]) -> str:
    """The blocks' Verilog, and a module `TOP` in which a bench finds their ports by their names."""
    verilog = each_to_verilog({f"fanbeam_{name}": block for name, block in blocks.items()})
    tops = "".join(f"  {name}_ports {name} ();\n" for name in blocks)
    return "\n".join(
        [
            "`timescale 1ns / 1ns",
            with_collisions(verilog),
            *(_wrapper(name, block) for name, block in blocks.items()),
            f"module {TOP};\n  reg unused {_PUBLIC} = 0;\n{tops}`ifdef WAVES",
            f'  initial begin $dumpfile("{WAVES}"); $dumpvars({_WAVE_LEVELS}, {TOP}); end',
            "`endif\nendmodule\n",
        ]
    )


def _wrapper(name: str, block: wiring.Component) -> str:
    members = {"clk": wiring.In(1), "rst": wiring.In(1), **ports(block)}
    lines = [f"module {name}_ports;"]
    for port, member in members.items():
        width = Shape.cast(member.shape).width
        signal = f"[{width - 1}:0] {port}" if width > 1 else port
        is_input = member.flow == wiring.In
        lines.append(
            f"  reg {signal} {_PUBLIC} = 0;" if is_input else f"  wire {signal} {_PUBLIC};"
        )
    connections = ", ".join(f".{port}({port})" for port in members)
    return "\n".join([*lines, f"  fanbeam_{name} block ({connections});", "endmodule\n"])


def build_for_icarus(verilog: str, folder: Path, waves: bool) -> list[str]:
    """The command that runs the harness under cocotb, in `folder`."""
    (folder / "harness.v").write_text(verilog)
    options = ["-g2005", "-s", TOP, "-o", "harness.vvp", *["-DWAVES"] * waves]
    run_quietly(["iverilog", *options, "harness.v"], folder, dict(os.environ))
    return ["vvp", "-n", "-m", config.lib_entry("vpi", "icarus"), "harness.vvp"]


def build_for_verilator(verilog: str, waves: bool, *, optimize: bool) -> list[str]:
    """The command that runs the harness under cocotb. The build is kept."""
    options = [
        "--cc", "--exe", "--vpi", "--prefix", "Vtop", "--top-module", TOP, "--Mdir", ".",
        "-o", TOP, "--no-timing", "-Wno-fatal", "-Wno-lint", "-Wno-style",
        "--output-split", "200000", "--x-initial", "unique",
        *["--trace", "--trace-depth", str(_WAVE_LEVELS - 1)] * waves,
    ]  # fmt: skip
    level, cocotb = "-O1" if optimize else "-O0", (metadata.version("cocotb"), str(config.libs_dir))
    program = cache_folder() / f"{build_digest(verilog, level, *cocotb, *options)}.bench"
    if not program.exists():
        _compile(verilog, options, level, program)
    # Memories start with noise, as nothing may depend on what they held.
    noise = ["+verilator+rand+reset+2", "+verilator+seed+1"]
    return [str(program.resolve()), *["--trace", "--trace-file", WAVES] * waves, *noise]


def _compile(verilog: str, options: list[str], level: str, program: Path) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        (folder / "harness.v").write_text(verilog)
        shutil.copy(config.share_dir / "lib" / "verilator" / "verilator.cpp", folder / "main.cpp")
        (folder / "cocotb").symlink_to(config.libs_dir)
        sources = ["-LDFLAGS", "-Lcocotb -lcocotbvpi_verilator", "harness.v", "main.cpp"]
        verilate(folder, options, sources, level, LD_RUN_PATH=str(config.libs_dir))
        keep(folder / TOP, program)
