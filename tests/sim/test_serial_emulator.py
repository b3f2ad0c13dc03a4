"""Scans through the simulated serial pins of whole boards, against the model."""

import json
import subprocess
import sys

import numpy as np
import pytest
from ice40_netlist import netlist_pins

from fanbeam import model
from fanbeam.boards import load_board
from fanbeam.boards.flow import NAME, synthesize
from fanbeam.core import Core, load_core
from fanbeam.core.file import core_text
from fanbeam.core.serial_protocol import BITS_PER_BYTE
from fanbeam.host.link import wire_time
from fanbeam.host.serial_port import open_port
from fanbeam.host.session import identify, run_job
from fanbeam.planning.planner import plan_scan
from fanbeam.prepare.grid import choose_grid
from fanbeam.scan import Scan
from fanbeam.sim.emulator import Emulator, Noise, SerialPins

SMALL_CORE = Core(lanes=2, tile_width=32, tile_height=16, max_elements=64)
VIEWS, ELEMENTS, SIZE = 12, 40, 24
SINOGRAM = np.random.default_rng(1).random((VIEWS, ELEMENTS))
SCAN = Scan(
    detector="arc",
    source_to_center=400,
    source_to_detector=600,
    detector_pitch=2,
    center_offset=0.3,
    angles={"start": 5, "step": 30},
)


def run_scan(emulator, core):
    """Demand the model's pixels. Returns the job and them."""
    geometry = SCAN.geometry(VIEWS, ELEMENTS)
    job, _ = plan_scan(core, geometry, choose_grid(geometry, SIZE)).job(SINOGRAM)
    with emulator.running() as url, open_port(url, timeout=60) as port:
        identify(port, core)
        outcome = run_job(port, job)
    expected = model.run(job)
    assert len(np.unique(expected.pixels)) > 300
    np.testing.assert_array_equal(outcome.pixels, expected.pixels)
    assert outcome.errors == expected.errors
    assert 0 < outcome.cycles < emulator.pins.clocks
    return job, outcome.pixels


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("name", "core"),
    [
        ("icebreaker", None),
        ("ulx3s-85f", SMALL_CORE),
        pytest.param("ulx3s-25f", None, marks=pytest.mark.slow),
        pytest.param("ulx3s-85f", None, marks=pytest.mark.slow),
    ],
)
def test_scan_over_a_noisy_line_equals_the_model(name, core):
    board = load_board(name, core=core)
    wires = Noise(0.001, 0.001, seed=1), Noise(0.001, 0.001, seed=3)
    emulator = Emulator(SerialPins.of(board.design()), to_board=wires[0], from_board=wires[1])
    run_scan(emulator, load_core(board.core))
    assert all(wire.corrupted and wire.dropped for wire in wires)


@pytest.mark.thorough
def test_wire_time_counts_the_bytes_that_really_pass():
    board = load_board("icebreaker")
    emulator = Emulator(SerialPins.of(board.design()))
    job, pixels = run_scan(emulator, load_core(board.core))
    # At this rate a second is a byte. What it leaves out are questions and their answers.
    to_board, from_board = wire_time(job, pixels, BITS_PER_BYTE, board.ring)
    assert 0.8 * emulator.to_board.carried < to_board <= emulator.to_board.carried
    assert 1.04 * pixels.nbytes < from_board <= emulator.from_board.carried


@pytest.mark.thorough
def test_commands_work_together(tmp_path):
    def fanbeam(*arguments):
        return [sys.executable, "-m", "fanbeam", *arguments]

    def reconstruct(output, *options):
        common = "reconstruct", "sinogram.npy", "--scan", "scan.toml", "--size", str(SIZE)
        command = fanbeam(*common, "-o", output, *options)
        return subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)

    np.save(tmp_path / "sinogram.npy", SINOGRAM)
    (tmp_path / "scan.toml").write_text(SCAN.to_toml())
    (tmp_path / "other.toml").write_text(core_text(SMALL_CORE))
    command = fanbeam("emulate", "icebreaker", "--corrupt", "0.0005", "--drop", "0.0005")
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as emulator:
        try:
            on_board = "--engine", "board", "--port", emulator.stdout.readline().strip()
            right = reconstruct("board.npy", *on_board, "--report", "report.json")
            wrong = reconstruct("wrong.npy", *on_board, "--core", "other.toml")
        finally:
            emulator.terminate()
    assert (right.returncode, wrong.returncode, emulator.returncode) == (0, 2, 0), right.stderr
    assert "is not the core" in wrong.stderr
    assert json.loads((tmp_path / "report.json").read_text())["cycles"] > 0
    reconstruct("model.npy", "--core", "icebreaker")
    np.testing.assert_array_equal(np.load(tmp_path / "board.npy"), np.load(tmp_path / "model.npy"))


@pytest.mark.slow
def test_ice40_netlist_equals_the_model(tmp_path):
    board = load_board("icebreaker")
    synthesize(board, tmp_path)
    pins = netlist_pins(tmp_path / f"{NAME}.json", float(board.clocks_per_bit))
    run_scan(Emulator(pins), load_core(board.core))
