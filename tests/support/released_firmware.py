"""Runs firmware for the C library on an export's Verilog. This also runs under a release."""

from pathlib import Path

import numpy as np
from tools import attempt, run

BUSES = ("stream", "memory")
LIBRARY = ("ct.h", "ct_lib.h", "ct_plan.c", "ct_run.c")
PROGRAM = "ct_platform.cpp"
_SHORT_SCAN_OF_TWO_SLICES = "arc 300 500 11.3 0.31 28 36 3.7 9.1 24 0 0 0 2"
WHOLE_TURN_OF_TWO_SLICES = "arc 300 500 11.3 0.31 28 36 3.7 12.857142857 24 0 0 0 2"


def verilate(verilog):
    """Compiles the core, once for any number of programs. Returns the compiler's arguments."""
    folder = verilog.parent
    options = ["--cc", "--build", "--output-split", "0", "--prefix", "Vcore"]
    run(["verilator", *options, verilog], folder)
    include = Path(run(["verilator", "--getenv", "VERILATOR_ROOT"], folder).strip(), "include")
    libraries = [folder / "obj_dir" / name for name in ("libVcore.a", "libverilated.a")]
    return ["-I", folder / "obj_dir", "-I", include, *libraries, "-pthread"]


def pixels_from(folder, core, scan=_SHORT_SCAN_OF_TWO_SLICES):
    """What the program and the library in this folder make of some samples, on that core."""
    run(["g++", PROGRAM, "ct_plan.c", "ct_run.c", *core, "-o", "firmware"], folder)
    samples = (np.arange(2 * 28 * 36) * 7919 % 20011).astype("<i2")
    command = ["./firmware", *scan.split()]
    return np.frombuffer(
        attempt(command, folder, input=samples.tobytes(), check=True).stdout, "<i4"
    )
