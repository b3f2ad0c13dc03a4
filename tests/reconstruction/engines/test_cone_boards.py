"""The board engine and the self-test, on a small cone's core behind emulated pins."""

import numpy as np
import pytest
from emulated_boards import emulated, spoil_pixels
from small_cone_scan import CONE_SCAN, FINE_SLICES, wire_pictures
from small_cores import SMALL_CORES

import fanbeam
from fanbeam.boards import load_board
from fanbeam.core.file import core_text
from fanbeam.phantom import HEAD_3D
from fanbeam.sim.emulator import Emulator, SerialPins

pytestmark = [pytest.mark.thorough, pytest.mark.filterwarnings("ignore::fanbeam.FanbeamWarning")]

CORE = SMALL_CORES["cone"].replace(max_views=80, overlap_tiles=True)
OPTIONS = {"core": CORE, "scale": 1, **FINE_SLICES}


@pytest.fixture(scope="module")
def port(tmp_path_factory):
    faults = "--drop", "0.01", "--corrupt", "0.01", "--round-trip-us", "20"
    with emulated(tmp_path_factory.mktemp("board"), *faults, core=CORE) as (url, _):
        yield url


@pytest.fixture(scope="module")
def head():
    return HEAD_3D.projections(CONE_SCAN)


def assert_equals_the_model(pictures, port, **options):
    """Returns the board's report."""
    options = OPTIONS | options
    found = fanbeam.reconstruct(pictures, CONE_SCAN, engine="board", port=port, **options)
    expected = fanbeam.reconstruct(pictures, CONE_SCAN, **options)
    assert np.array_equal(found.image, expected.image) and len(np.unique(found.image)) > 10
    assert found.report["redone_tiles"] == expected.report["redone_tiles"]
    return found.report


@pytest.mark.parametrize("fast", [False, True])
def test_a_volume_flows_through_and_equals_the_model(port, head, fast):
    report = assert_equals_the_model(head, port, fast=fast)
    assert report["bricks"] > 8 and report["checked_pixels"] > 300


def test_a_brick_that_overflows_is_computed_again(port):
    pictures = wire_pictures()
    assert assert_equals_the_model(pictures, port, slices="8:12")["redone_tiles"] > 0
    found, exact = (
        fanbeam.reconstruct(pictures, CONE_SCAN, engine=engine, **OPTIONS).image
        for engine in ("model", "float")
    )
    assert np.abs(found - exact).max() < 0.01 * exact.max()


def test_a_serial_board_gives_the_models_voxels(head):
    emulator = Emulator(SerialPins.of(load_board("icebreaker", core=CORE).design()))
    with emulator.running() as url:
        assert_equals_the_model(head, url, size=3, slices="8:12")


def test_a_wrong_voxel_costs_the_volume(port, head, monkeypatch):
    spoil_pixels(monkeypatch)
    with pytest.raises(fanbeam.FanbeamError, match="differ from the golden model"):
        fanbeam.reconstruct(head, CONE_SCAN, engine="board", port=port, **OPTIONS)


def test_a_fan_is_told_which_core_it_needs(port, scan, sinogram):
    with pytest.raises(fanbeam.FanbeamError, match=r"is for cones.*such as ecpix5-85f,"):
        fanbeam.reconstruct(sinogram, scan, engine="board", port=port, core=CORE)


def test_the_selftest_passes_a_sound_board_and_fails_a_faulty_one(
    port, tmp_path, fanbeam_command, monkeypatch
):
    (tmp_path / "core.toml").write_text(core_text(CORE))
    line = f"selftest --port {port} --core {tmp_path / 'core.toml'} --quick"
    report = fanbeam_command(line).out
    assert report.splitlines()[-1] == "PASS: 7 cases" and "edges of patches" in report
    spoil_pixels(monkeypatch)
    assert fanbeam_command(line, status=1).out.splitlines()[-1] == "FAIL: 7 of 7 cases"
