"""The manual's commands, pasted into a shell."""

import os
import re
import subprocess
import sys
import sysconfig
from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from small_cores import SMALL_CORES
from tools import needs_icarus, run

import fanbeam
from fanbeam.core import accelerator, live
from fanbeam.export import export

DOCS = Path(__file__).parents[2] / "docs/reference"


def blocks(page):
    fenced = re.findall(r"^```(\w*)\n(.*?)^```", (DOCS / page).read_text("utf-8"), re.M | re.S)
    return [text for language, text in fenced if not language]


def paste(folder, *texts):
    path = os.pathsep.join([sysconfig.get_path("scripts"), os.environ["PATH"]])
    script = "".join(f"cd '{folder}'\n{text}" for text in texts)
    result = subprocess.run(
        ["bash", "-ec", script], env=os.environ | {"PATH": path}, capture_output=True, text=True
    )
    assert result.returncode == 0, result.stderr[-3000:]
    return result.stdout + result.stderr


@pytest.mark.slow
@needs_icarus
def test_the_integration_page(tmp_path):
    assert "PASS" in paste(tmp_path, *blocks("integration.md"))
    assert np.fromfile(tmp_path / "ct" / "image.i32", np.int32).any()


@pytest.mark.slow
@pytest.mark.parametrize("bus", ["--bus memory --max-elements 128", "--reset-low"])
def test_the_library_page_on_either_bus(tmp_path, bus):
    finding_verilator = blocks("integration.md")[1].splitlines(keepends=True)[0]
    commands = blocks("library.md")[0].replace("--bus memory --max-elements 128", bus)
    unit = float(re.search(r"unit (\S+) clocks", paste(tmp_path, finding_verilator, commands))[1])
    sinogram, scan = np.load(tmp_path / "head.npy"), fanbeam.Scan.load(tmp_path / "head.toml")
    exact = fanbeam.reconstruct(sinogram, scan, size=128, engine="float").image
    pixels = np.fromfile(tmp_path / "ct" / "image.i32", np.int32).reshape(exact.shape)
    errors = pixels * unit * sinogram.max() / 32767 - exact
    assert not pixels[exact == 0].any() and np.sqrt(np.mean(errors**2)) < 0.0025 * exact.max()


def test_the_accelerators_page_lists_its_registers():
    page = (DOCS / "accelerator.md").read_text("utf-8")
    for register, *_ in accelerator.Accelerator(core=SMALL_CORES["plain"]).settings:
        assert f"| 0x{register.address:04X} | `{register.name}` |" in page
    assert all(f"`{flag.name}`" in page for flag in (*accelerator.Errors, *accelerator.Control))


def test_the_live_page_lists_its_registers():
    page, core = (DOCS / "live.md").read_text("utf-8"), SMALL_CORES["plain"]
    plain, live_words = (accelerator.Accelerator(core=core, live=on).words for on in (False, True))
    for register in set(live_words) - set(plain):
        assert f"| 0x{register.address:04X} | `{register.name}` |" in page
    assert all(f"`{flag.name}`" in page for flag in (*live.Events, *live.ImageFlags))


@pytest.mark.slow
def test_the_live_example(tmp_path):
    printed = run([sys.executable, DOCS.parent / "examples" / "live" / "run.py", "."], tmp_path)
    with Image.open(tmp_path / "live.gif") as animation:
        assert f"{animation.n_frames} images equal" in printed and animation.n_frames >= 8


@pytest.mark.thorough
@pytest.mark.parametrize("bus", ["stream", "memory"])
def test_the_vendors_files_name_every_port(tmp_path, bus):
    export(
        SMALL_CORES["triangles"], tmp_path, name="ct", bus=bus, live=bus == "memory", reset_low=True
    )
    assert "%" not in run(["verilator", "--lint-only", "-Wall", "ct.v"], tmp_path)
    head = (tmp_path / "ct.v").read_text().partition("\n);\n")[0]
    ports = set(re.findall(r"^  (?:in|out)put \w+ (?:\[\S+\] )?(\w+)", head, re.M))
    listed = re.findall(r"add_interface_port \w+ (\w+)", (tmp_path / "ct_hw.tcl").read_text())
    assert "rst_n" in ports and set(listed) == ports
    assert head.count("X_INTERFACE_INFO") == len(ports - {"busy", "error"})
    assert set(re.findall(r" [io]_(\w+)=", (tmp_path / "ct_litex.py").read_text())) == ports
    code = "import ct_litex, unittest.mock as m; ct_litex.Core(m.Mock()).get_fragment()"
    run([sys.executable, "-c", code], tmp_path)
