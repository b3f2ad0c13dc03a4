"""What users stored with any release opens whole, or is what is written now."""

import json
import shutil
from contextlib import ExitStack

import numpy as np
import pytest
import released_facts as facts
from emulated_boards import emulated
from releases import FIRST, RELEASES, SECOND, assert_kept, differences, entries

from fanbeam import Scan
from fanbeam.boards import load_board
from fanbeam.core import load_core

MAY_IMPROVE = {
    "cycles",
    "total_cycles",
    "updates_per_clock",
    "board_seconds",
    "clock_mhz",
    "warnings",
}
"""A later core may be faster, and a later release may find more to warn of."""


@pytest.mark.parametrize(("release", "name", "old"), entries("scans.json"))
def test_a_scan_file_opens(release, name, old):
    assert_kept(old, facts.plain(Scan.load(release.folder / "scans" / name)))


@pytest.mark.parametrize(("release", "name", "old"), entries("cores.json"))
def test_a_core_file_gives_the_same_core(release, name, old):
    core = load_core(release.folder / "cores" / name)
    assert_kept(old, [core.fingerprint, facts.plain(core)])


@pytest.mark.parametrize("release", RELEASES, ids=str)
def test_a_board_file_gives_the_same_board(release, tmp_path):
    board = load_board(shutil.copy(release.folder / "board.txt", tmp_path / "board.py"))
    derived = board.link_report | {"device": board.device}
    assert_kept(release.stored("board.json"), facts.plain(board) | derived)


@pytest.mark.parametrize(
    ("release", "engine", "core"),
    [
        (FIRST, "model", "icebreaker"),
        (FIRST, "float", None),
        pytest.param(FIRST, "sim", "icebreaker", marks=pytest.mark.slow),
        (SECOND, "model", SECOND.folder / "cores/small.toml"),
        pytest.param(
            SECOND, "board", SECOND.folder / "cores/small.toml", marks=pytest.mark.thorough
        ),
    ],
)
def test_a_report_has_the_same_fields(release, engine, core, fanbeam_command, folder):
    old = release.stored(f"reports/{engine}.json")
    sinogram = np.load(release.folder / "sinograms.npz")["arc"]
    np.save("arc.npy", sinogram if old["slices"] == 1 else [sinogram] * old["slices"])
    shutil.copy(release.folder / "scans/arc.toml", folder)
    line = f"reconstruct arc.npy --scan arc.toml --size 32 --engine {engine} -o image.npy"
    with ExitStack() as resources:
        if engine == "board":
            line += f" --port {resources.enter_context(emulated(folder))[0]}"
        fanbeam_command(f"{line} --report report.json" + f" --core {core}" * bool(core))
    new = json.loads((folder / "report.json").read_text())
    for field in old.keys() & MAY_IMPROVE:
        assert type(old.pop(field)) is type(new[field])
    assert_kept(old, new)


@pytest.mark.thorough
@pytest.mark.parametrize(("release", "core"), [(FIRST, "ulx3s-25f"), (SECOND, "colorlight-5a-75b")])
def test_exported_headers_hold_the_same_registers_and_words(release, core, fanbeam_command, folder):
    shutil.copy(release.folder / "scans/arc.toml", folder)
    fanbeam_command(f"verilog --core {core} --scan arc.toml --size 160 --name ct -o out")
    for header in ("ct.h", "ct_scan.h"):
        old = facts.header_fields(release.unpacked(header))
        assert len(old) > 10
        assert_kept(old, facts.header_fields((folder / "out" / header).read_text()))


def test_a_lost_or_changed_field_is_seen():
    old = {"a": [1, 2.0], "b": {"c": None}}
    assert not any(differences(old, {"a": [1, 2.0], "b": {"c": None, "d": 1}}))
    assert len(list(differences(old, {"a": [2, 2.00001], "b": {}}))) == 3
    assert any(differences(old, old | {"a": [1, 2.0, 3]}))
