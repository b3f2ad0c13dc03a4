"""What users stored with release 0.1.0 opens whole, or is what is written now."""

import json
import shutil

import numpy as np
import pytest
import released_facts as facts
from first_release import FOLDER, assert_kept, differences, stored, unpacked

from fanbeam import Scan
from fanbeam.boards import load_board
from fanbeam.core import load_core


@pytest.mark.parametrize("name", stored("scans.json"))
def test_a_scan_file_opens(name):
    assert_kept(stored("scans.json")[name], facts.plain(Scan.load(FOLDER / "scans" / name)))


@pytest.mark.parametrize("name", stored("cores.json"))
def test_a_core_file_gives_the_same_core(name):
    core = load_core(FOLDER / "cores" / name)
    assert_kept(stored("cores.json")[name], [core.fingerprint, facts.plain(core)])


def test_a_board_file_gives_the_same_board(tmp_path):
    board = load_board(shutil.copy(FOLDER / "board.txt", tmp_path / "board.py"))
    derived = {"baud": board.baud, "device": board.device}
    assert_kept(stored("board.json"), facts.plain(board) | derived)


@pytest.mark.parametrize("engine", ["model", "float", pytest.param("sim", marks=pytest.mark.slow)])
def test_a_report_has_the_same_fields(engine, fanbeam_command, folder):
    shutil.copy(FOLDER / "scans/arc.toml", folder)
    np.save("arc.npy", np.load(FOLDER / "sinograms.npz")["arc"])
    fanbeam_command(
        f"reconstruct arc.npy --scan arc.toml --size 32 --engine {engine} -o image.npy "
        "--report report.json" + " --core icebreaker" * (engine != "float")
    )
    old, new = stored(f"reports/{engine}.json"), json.loads((folder / "report.json").read_text())
    # A later core may be faster, and a later release may find more to warn of.
    for field in old.keys() & {"cycles", "total_cycles", "updates_per_clock", "warnings"}:
        assert type(old.pop(field)) is type(new[field])
    assert_kept(old, new)


def test_exported_headers_hold_the_same_registers_and_words(fanbeam_command, folder):
    shutil.copy(FOLDER / "scans/arc.toml", folder)
    fanbeam_command("verilog --core ulx3s-25f --scan arc.toml --size 160 --name ct -o out")
    for header in ("ct.h", "ct_scan.h"):
        old = facts.header_fields(unpacked(header))
        assert len(old) > 10
        assert_kept(old, facts.header_fields((folder / "out" / header).read_text()))


def test_a_lost_or_changed_field_is_seen():
    old = {"a": [1, 2.0], "b": {"c": None}}
    assert not any(differences(old, {"a": [1, 2.0], "b": {"c": None, "d": 1}}))
    assert len(list(differences(old, {"a": [2, 2.00001], "b": {}}))) == 3
    assert any(differences(old, old | {"a": [1, 2.0, 3]}))
