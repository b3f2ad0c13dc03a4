"""Boards, their clocks, and the build flow."""

import json
from fractions import Fraction

import pytest
from amaranth_boards.ice40_hx8k_b_evn import ICE40HX8KBEVNPlatform
from echo_core import EchoCore
from releases import FIRST

from fanbeam.boards import Board, build, load_board
from fanbeam.boards.catalog import BOARD_NAMES
from fanbeam.boards.estimate import check_estimate, least_needs
from fanbeam.cli import main
from fanbeam.core import load_core
from fanbeam.core.presets import PRESETS
from fanbeam.errors import FanbeamError
from fanbeam.phantom import reference_cone

BOARD_FILE = """
from amaranth_boards.ulx3s import ULX3S_45F_Platform
from fanbeam.boards import Board
board = Board(platform=ULX3S_45F_Platform, core="ulx3s-25f", clock_mhz=100, max_baud=3_000_000)
"""
SCAN_FILE = """
detector = "parallel"
detector_pitch = 1
angles = { start = 0, step = 1 }
"""


@pytest.fixture
def stand_in(monkeypatch):
    """Builds take seconds with the echoing core in place of the real one."""
    monkeypatch.setattr("fanbeam.boards.board.AxiCore", lambda core, clock_hz: EchoCore())


def refusal(capsys, *arguments):
    with pytest.raises(SystemExit) as exit:
        main([str(argument) for argument in arguments])
    assert exit.value.code == 2
    return capsys.readouterr().err.splitlines()[-1]


def succeed(*arguments):
    with pytest.raises(SystemExit) as exit:
        main([str(argument) for argument in arguments])
    assert exit.value.code == 0


@pytest.mark.parametrize(
    ("name", "asked", "made", "baud"),
    [
        ("ulx3s-85f", 125, 125, 3_000_000),
        ("ulx3s-85f", 123, Fraction(1475, 12), 3_000_000),
        ("ulx3s-85f", 122.917, Fraction(1475, 12), 3_000_000),
        ("icebreaker", 36, 36, 12_000_000),
        ("icebreaker", 35, Fraction(69, 2), 6_000_000),
        ("icebreaker", 17, Fraction(135, 8), 3_000_000),
    ],
)
def test_clock_and_baud(name, asked, made, baud):
    board = load_board(name, clock_mhz=asked)
    assert (board.pll.mhz, board.baud) == (made, baud)


@pytest.mark.parametrize("name", BOARD_NAMES)
def test_named_board_holds_its_own_core(name):
    board = load_board(name.upper())
    assert board.core == name or name not in PRESETS
    needs = least_needs(board)
    assert needs.luts <= board.chip.luts
    assert needs.brams <= board.chip.brams
    assert needs.dsps <= board.chip.dsps


@pytest.mark.parametrize(
    ("name", "changes", "message"),
    [
        ("ulx3s-85f", {"lanes": 128}, "multipliers of 156"),
        ("ulx3s-85f", {"tile_width": 512, "tile_height": 512}, "block RAMs of 208"),
        ("ulx3s-25f", {"interpolation": "nearest"}, "block RAMs of 56"),
        ("icebreaker", {"image_memory": "dual-port"}, "block RAMs of 30"),
        ("icebreaker", {"lanes": 16}, "LUTs of 5280"),
    ],
)
def test_hopeless_core_is_refused(name, changes, message):
    with pytest.raises(FanbeamError, match=message):
        check_estimate(load_board(name, core=load_core(name).replace(**changes)))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["icebraker"], "did you mean 'icebreaker'"),
        (["icebreaker", "--core", "ulx3s-85f"], "cannot fit the iCE40UP5K"),
        (["icebreaker", "--clock", "5"], "choose a clock from"),
        (["icebreaker", "--clock", "36e6"], "choose a clock from"),
        (["icebreaker", "--clock", "nan"], "the clock"),
        (["icebreaker", "--seed", "-1"], "the seed"),
        (["icebreaker", "--scan", "scan.toml"], "has 5000 views"),
        (["colorlight-i9-cone", "--scan", "scan.toml"], "a core such as colorlight-i9,"),
        (["colorlight-i9", "--scan", "cone.toml"], "a core such as colorlight-i9-cone,"),
        (["colorlight-i9-cone", "--scan", "cone.toml"], "no core holds more than 32768"),
        (["colorlight-i9-cone", "--scan", "fitting.toml", "--program"], "is not on PATH"),
        (["icebreaker", "--program"], "openFPGALoader is not on PATH"),
        (["board.py", "--program"], "names no loader"),
    ],
)
def test_mistake_is_refused_before_building(arguments, message, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", str(tmp_path))
    (tmp_path / "scan.toml").write_text(SCAN_FILE + "views = 5000")
    (tmp_path / "cone.toml").write_text(reference_cone(views=20000).to_toml())
    (tmp_path / "fitting.toml").write_text(reference_cone(views=16384).to_toml())
    (tmp_path / "board.py").write_text(BOARD_FILE)
    assert message in refusal(capsys, "build", *arguments, "-o", "out")
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "must set `board"),
        ("board = (", "SyntaxError"),
        (BOARD_FILE.replace("=ULX3S_45F_Platform", "=ULX3S_45F_Platform()"), "must be a class"),
        (
            BOARD_FILE.replace("ulx3s ", "arty_a7 ").replace("ULX3S_45F_", "ArtyA7_35"),
            "cannot build",
        ),
        (BOARD_FILE.replace("ulx3s ", "tinyfpga_bx ").replace("ULX3S_45F_", "TinyFPGABX"), "uart"),
        (BOARD_FILE.replace("3_000_000", "9600"), "max_baud"),
    ],
)
def test_bad_board_file_is_explained(text, message, tmp_path, capsys):
    (tmp_path / "board.py").write_text(text)
    assert message in refusal(capsys, "build", tmp_path / "board.py", "-o", tmp_path / "out")


@pytest.mark.thorough
def test_build_programs_and_a_miss_leaves_no_bitstream(stand_in, tmp_path, monkeypatch, capsys):
    loader = tmp_path / "openFPGALoader"
    loader.write_text('#!/bin/sh\nprintf "%s\\n" "$@" > "$0.arguments"\n')
    loader.chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path))
    folder = tmp_path / "a folder; with $signs"
    succeed("build", "icebreaker", "-o", folder, "--seed", 3, "--clock", 36, "--program")

    report = json.loads((folder / "report.json").read_text())
    assert report["fmax_mhz"] >= report["clock_mhz"] == 36
    assert (report["format"], report["seed"], report["dsps"]) == (1, 3, 0)
    assert report["other_clocks"] == {}
    assert report["margin_ps"] == pytest.approx(1e6 / 36 - 1e6 / report["fmax_mhz"], abs=2)
    assert "PASS at 36.93 MHz" in (folder / "fanbeam.tim").read_text()
    released = FIRST.stored("reports/build.json")
    assert all(type(report[field]) is type(value) for field, value in released.items())
    assert 500 < report["luts"] < 1000
    assert load_core(folder / "core.toml").fingerprint == load_core("icebreaker").fingerprint
    bitstream = folder / "fanbeam.bin"
    assert b"\x7e\xaa\x99\x7e" in bitstream.read_bytes()[:64]
    arguments = loader.with_suffix(".arguments").read_text().splitlines()
    assert arguments == ["--board", "ice40_generic", str(bitstream)]

    assert "misses its clock" in refusal(
        capsys, "build", "icebreaker", "-o", folder, "--clock", 200
    )
    assert not bitstream.exists()
    assert not (folder / "report.json").exists()
    assert "Critical path" in (folder / "fanbeam.tim").read_text()


@pytest.mark.thorough
def test_board_file_builds_for_the_ecp5(stand_in, tmp_path):
    (tmp_path / "board.py").write_text(BOARD_FILE)
    report = build(load_board(tmp_path / "board.py", hold_high=("esp32.gpio0",)), tmp_path)
    assert report["fmax_mhz"] >= report["clock_mhz"] == 100
    assert b"LFE5U-45F" in (tmp_path / "fanbeam.bit").read_bytes()[:64]
    # nextpnr works the clock out for itself, from the PLL's dividers.
    log = (tmp_path / "fanbeam.tim").read_text()
    assert "constraint of 100.0 MHz" in log
    assert "PASS at 101.01 MHz" in log and report["margin_ps"] >= 100


@pytest.mark.slow
def test_rerouting_gives_up_on_a_hopeless_clock(stand_in, tmp_path):
    (tmp_path / "board.py").write_text(BOARD_FILE)
    board = load_board(tmp_path / "board.py", reroute=True, clock_mhz=380)
    with pytest.raises(FanbeamError, match="however it is routed"):
        build(board, tmp_path)


@pytest.mark.slow
def test_ice40_without_a_pll_pad_builds(stand_in, tmp_path):
    core = load_core("icebreaker").replace(tile_width=32, tile_height=32)
    board = Board(platform=ICE40HX8KBEVNPlatform, core=core, clock_mhz=48, max_baud=12_000_000)
    assert build(board, tmp_path)["fmax_mhz"] >= 48


@pytest.mark.slow
def test_core_that_just_fails_to_fit_is_explained(tmp_path):
    board = load_board("icebreaker", core=load_core("icebreaker").replace(lanes=3, logic_lanes=3))
    with pytest.raises(FanbeamError, match=r"does not fit .* \d+ ICESTORM_LC of 5280"):
        build(board, tmp_path)
    assert not (tmp_path / "fanbeam.bin").exists()


@pytest.mark.slow
def test_icebreaker_meets_timing_and_the_estimate_is_a_floor(tmp_path):
    board = load_board("icebreaker")
    report, needs = build(board, tmp_path), least_needs(board)
    assert report["fmax_mhz"] >= report["clock_mhz"]
    assert all(getattr(needs, name) <= report[name] for name in ("luts", "brams", "dsps"))
