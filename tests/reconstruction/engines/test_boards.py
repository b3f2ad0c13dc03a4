"""The board engine and the self-test, on a small core behind emulated Ethernet pins."""

import json
import re

import numpy as np
import pytest
from emulated_boards import CORE, emulated, spoil_pixels

import fanbeam
from fanbeam.core.file import core_text
from fanbeam.errors import LinkError
from fanbeam.host.udp.port import UdpPort
from fanbeam.phantom import HEAD

pytestmark = pytest.mark.thorough


@pytest.fixture(scope="module")
def port(tmp_path_factory):
    faults = "--drop", "0.01", "--corrupt", "0.01", "--stray", "0.05", "--round-trip-us", "20"
    with emulated(tmp_path_factory.mktemp("board"), *faults) as (url, _):
        yield url


def stack_of(detector, elements):
    scan = fanbeam.Scan(
        detector=detector, source_to_center=900, source_to_detector=1800,
        detector_pitch=430 / elements, angles={"start": 0, "step": 12},
    )  # fmt: skip
    head, wire = HEAD.sinogram(scan.geometry(30, elements)), np.zeros((30, elements))
    wire[:, elements // 2] = 1
    return np.stack([head, 1e-3 * wire + 1e-6 * head, 0.5 * head]), scan


@pytest.mark.filterwarnings("ignore::fanbeam.FanbeamWarning")
@pytest.mark.parametrize("apart", [False, True])
@pytest.mark.parametrize(
    ("detector", "elements", "filtered_on", "fast"),
    [("uniform", 39, "core", False), ("flat", 71, "host", False), ("flat", 39, "host", True)],
)
def test_a_stack_flows_through_and_equals_the_model(
    port, detector, elements, filtered_on, fast, apart, monkeypatch
):
    if apart:
        monkeypatch.setattr("fanbeam.reconstruction.engines.choice._PIXELS_WORTH_A_PROCESS", 0)
    stack, scan = stack_of(detector, elements)
    options = {"core": CORE, "size": 31, "pixel_size": 2, "scale": 1, "fast": fast}
    found = fanbeam.reconstruct(stack, scan, engine="board", port=port, **options)
    expected = fanbeam.reconstruct(stack, scan, **options)
    assert np.array_equal(found.image, expected.image)
    report = json.loads(json.dumps(found.report))
    assert report["filtered_on"] == filtered_on
    assert report["redone_tiles"] == expected.report["redone_tiles"] > 0
    assert report["checked_pixels"] > 300
    assert report["board_seconds"] * report["clock_mhz"] == pytest.approx(
        report["total_cycles"] / 1e6
    )
    assert report["total_cycles"] > 3 * 31**2


@pytest.fixture
def faulty_board(monkeypatch):
    spoil_pixels(monkeypatch)


def test_a_wrong_pixel_costs_the_image(port, faulty_board, tmp_path, monkeypatch, fanbeam_command):
    monkeypatch.chdir(tmp_path)
    stack, scan = stack_of("flat", 39)
    np.save("stack.npy", stack)
    (tmp_path / "scan.toml").write_text(scan.to_toml())
    (tmp_path / "core.toml").write_text(core_text(CORE))
    line = f"stack.npy --scan scan.toml --core core.toml --engine board --port {port} -o out.npy"
    assert "differ from the golden model" in fanbeam_command(f"reconstruct {line}", status=2).err
    assert not (tmp_path / "out.npy").exists()


def selftest(fanbeam_command, port, folder, status):
    (folder / "core.toml").write_text(core_text(CORE))
    line = f"selftest --port {port} --core {folder / 'core.toml'} --quick"
    return fanbeam_command(line, status=status).out


def test_a_sound_board_passes_its_selftest(port, tmp_path, fanbeam_command):
    report = selftest(fanbeam_command, port, tmp_path, 0)
    assert report.splitlines()[-1] == "PASS: 8 cases"
    assert f"{CORE.fingerprint:08x}" in report and "127.0.0.1" not in report
    good, bad = map(int, re.search(r"frames: (\d+) good, (\d+) bad", report).groups())
    assert good > 10 * bad > 0


def test_a_link_that_fails_still_gives_its_counts(port, monkeypatch, fanbeam_command):
    def fail(*arguments):
        raise LinkError("no data gets through")

    monkeypatch.setattr(UdpPort, "read", fail)
    printed = fanbeam_command(f"selftest --port {port}", status=2)
    assert re.search(r"frames: \d+ good", printed.out) and "no data gets through" in printed.err


def test_a_faulty_board_fails_it(port, faulty_board, tmp_path, fanbeam_command):
    report = selftest(fanbeam_command, port, tmp_path, 1)
    assert report.splitlines()[-1] == "FAIL: 8 of 8 cases" and "in bits 0x1;" in report
