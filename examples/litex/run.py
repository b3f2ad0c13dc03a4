"""Builds the SoC and its firmware in a folder, simulates them, and compares the images."""

import argparse
import contextlib
import subprocess
import sys
from pathlib import Path

import litex.soc
import numpy as np
from litex.soc.integration.soc_core import SoCCore
from soc import ROM_BYTES, SRAM_BYTES, make_soc, write_headers

import fanbeam
from fanbeam.phantom import HEAD
from fanbeam.sim.compiler import verilator_environment

HERE = Path(__file__).resolve().parent
LITEX = Path(litex.soc.__path__[0])
SCANS = [
    # As in firmware.c: the scanner, the sinogram's shape, and the image.
    (
        fanbeam.Scan(
            detector="flat", source_to_center=1200, source_to_detector=1600, detector_pitch=4.4,
            center_offset=0.4, angles={"start": 0, "step": 4},
        ),
        (90, 64),
        {"size": 48},
    ),
    (
        fanbeam.Scan(
            detector="arc", source_to_center=500, source_to_detector=800, detector_pitch=7,
            center_offset=-0.25, angles={"start": 30, "step": -4},
        ),
        (56, 48),
        {"size": 32, "pixel_size": 1.5, "image_center": (10, -20)},
    ),
]  # fmt: skip


def compile_firmware(soc: SoCCore) -> list[int]:
    """The ROM's words."""
    write_headers(soc, Path.cwd())
    memories = {"flash": (0, ROM_BYTES), "ram": (soc.mem_map["sram"], SRAM_BYTES)}
    includes = [".", LITEX / "software" / "include", LITEX / "cores" / "cpu" / "vexriscv"]
    command = [
        "riscv64-unknown-elf-gcc", "--specs=picolibc.specs", "-misa-spec=2.2", "-march=rv32im",
        "-mabi=ilp32", "-O2", "-Wall", *(f"-I{folder}" for folder in includes),
        *(f"-Wl,--defsym=__{name}={at},--defsym=__{name}_size={size}"
          for name, (at, size) in memories.items()),
        str(HERE / "firmware.c"), "ct_plan.c", "ct_run.c", "-lm", "-o", "firmware.elf",
    ]  # fmt: skip
    subprocess.run(command, check=True)
    flatten = ["riscv64-unknown-elf-objcopy", "-O", "binary", "firmware.elf", "firmware.bin"]
    subprocess.run(flatten, check=True)
    return np.frombuffer(Path("firmware.bin").read_bytes().ljust(ROM_BYTES, b"\0"), "<u4").tolist()


def simulate(soc: SoCCore, awaited: int) -> bytes:
    soc.platform.finalize(fragment := soc.get_fragment())
    soc.platform.get_verilog(fragment, name="soc").write("soc.v")
    sources = ["soc.v", *(source[0] for source in soc.platform.sources), str(HERE / "console.cpp")]
    options = ["--cc", "--exe", "--build", "-Wno-fatal", "-Wno-lint", "--output-split", "0"]
    subprocess.run(
        ["verilator", *options, "--no-timing", "--top-module", "soc", *sources],
        env=verilator_environment(), stdout=sys.stderr, check=True,
    )  # fmt: skip
    return subprocess.run(["obj_dir/Vsoc", str(awaited)], stdout=subprocess.PIPE, check=True).stdout


def main() -> None:
    export = ["verilog", "--core", str(HERE / "core.toml"), "--bus", "memory", "--name", "ct"]
    subprocess.run(
        [sys.executable, "-m", "fanbeam", *export, "--bus-bits", "32", "-o", "."], check=True
    )
    sinograms = [HEAD.sinogram(scan.geometry(*shape)) for scan, shape, _ in SCANS]
    sample_unit = max(sinogram.max() for sinogram in sinograms) / 32767
    memory = np.zeros((len(SCANS), 0x2000), "<i2")
    for samples, sinogram in zip(memory, sinograms, strict=True):
        samples[: sinogram.size] = np.rint(sinogram.ravel() / sample_unit)

    soc = make_soc(Path.cwd(), memory.view("<u4").ravel().tolist())
    soc.init_rom("rom", compile_firmware(soc), auto_size=False)
    sizes = [image["size"] for *_, image in SCANS]
    answers = np.dtype(", ".join(f"<i4, <f8, ({size}, {size})<i4" for size in sizes))
    sent = np.frombuffer(simulate(soc, answers.itemsize), answers).item()
    for number, ((scan, _, image), sinogram) in enumerate(zip(SCANS, sinograms, strict=True)):
        status, unit, pixels = sent[3 * number : 3 * number + 3]
        if status:
            sys.exit(f"the firmware ended scan {number} with the status {status} of ct_lib.h")
        exact = fanbeam.reconstruct(sinogram, scan, engine="float", **image).image
        np.save(f"image{number}.npy", found := pixels * unit * sample_unit)
        error = np.sqrt(np.mean((found - exact)[exact != 0] ** 2)) / exact.max()
        print(f"{scan.detector} detector: {100 * error:.3f} % RMS of the floating-point peak")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    (folder := parser.parse_args().folder).mkdir(parents=True, exist_ok=True)
    with contextlib.chdir(folder):
        main()
