"""Scans through the simulated Ethernet pins of whole boards, against the model."""

import subprocess
import sys

import numpy as np
import pytest

from fanbeam import model, reconstruct
from fanbeam.boards import load_board
from fanbeam.core import Core, load_core
from fanbeam.core.file import core_text
from fanbeam.host.ports import open_board
from fanbeam.host.session import FlowingPort, identify, run_job
from fanbeam.planning.planner import plan_scan
from fanbeam.prepare.grid import choose_grid
from fanbeam.scan import Scan

SMALL_CORE = Core(lanes=2, tile_width=32, tile_height=16, max_elements=64)
VIEWS, ELEMENTS, SIZE = 60, 60, 48
SCAN = Scan(
    detector="arc",
    source_to_center=400,
    source_to_detector=600,
    detector_pitch=2,
    center_offset=0.3,
    angles={"start": 5, "step": 6},
)
HOSTILE = "--drop", "0.05", "--corrupt", "0.05", "--stray", "0.5", "--round-trip-us", "30"


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("name", "core"),
    [
        ("colorlight-5a-75b", SMALL_CORE),
        pytest.param("ecpix5-85f", SMALL_CORE, marks=pytest.mark.slow),
        pytest.param("colorlight-5a-75b", None, marks=pytest.mark.slow),
        pytest.param("colorlight-i9", None, marks=pytest.mark.slow),
        pytest.param("ecpix5-85f", None, marks=pytest.mark.slow),
    ],
)
def test_scan_over_a_hostile_network_equals_the_model(name, core, tmp_path):
    core = core or load_core(load_board(name).core)
    (tmp_path / "core.toml").write_text(core_text(core))
    geometry = SCAN.geometry(VIEWS, ELEMENTS)
    sinogram = np.random.default_rng(1).random((VIEWS, ELEMENTS))
    job, _ = plan_scan(core, geometry, choose_grid(geometry, SIZE)).job(sinogram)
    command = [sys.executable, "-m", "fanbeam", "emulate", name, "--core", "core.toml", *HOSTILE]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen(command, cwd=tmp_path, text=True, **pipes) as emulator:
        try:
            url = emulator.stdout.readline().strip()
            assert url.startswith("udp://127.0.0.1:"), emulator.stderr.read()
            with open_board(url) as port:
                assert isinstance(port, FlowingPort)
                identify(port, core)
                outcome = run_job(port, job)
        finally:
            emulator.terminate()
        summary = emulator.stderr.read()
    expected = model.run(job)
    assert len(np.unique(expected.pixels)) > 300
    np.testing.assert_array_equal(outcome.pixels, expected.pixels)
    assert outcome.errors == expected.errors
    assert emulator.returncode == 0
    assert " 0 corrupted" not in summary and " 0 dropped" not in summary


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::fanbeam.FanbeamWarning")
def test_a_host_knows_the_first_light_by_itself(fanbeam_command):
    command = [sys.executable, "-m", "fanbeam", "emulate", "colorlight-5a-75b", "--first-light"]
    sinogram = np.random.default_rng(1).random((VIEWS, ELEMENTS))
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as emulator:
        try:
            url = emulator.stdout.readline().strip()
            report = fanbeam_command(f"selftest --port {url} --quick").out
            found = reconstruct(sinogram, SCAN, size=SIZE, engine="board", port=url)
        finally:
            emulator.terminate()
    assert "core first-light" in report and " 0 bad" in report
    expected = reconstruct(sinogram, SCAN, size=SIZE, core="first-light")
    assert np.array_equal(found.image, expected.image) and found.image.any()


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("icebreaker --round-trip-us 100", "means nothing to a serial board"),
        ("icebreaker --stray 0", "means nothing to a serial board"),
        ("colorlight-i9 --round-trip-us nan", "must be a number"),
        ("colorlight-i9 --round-trip-us -1", "not in the range"),
    ],
)
def test_wrong_options_are_refused(line, message, fanbeam_command):
    assert message in fanbeam_command(f"emulate {line}", status=2).err
