"""What `fanbeam verilog` writes for a cone's core, and what the commands refuse of one."""

import re

import pytest
from small_cone_scan import CONE_SCAN
from small_cores import SMALL_CORES
from tools import attempt, needs_icarus, run

from fanbeam.cli import main
from fanbeam.core import load_core
from fanbeam.core.file import core_text
from fanbeam.core.registers import identity
from fanbeam.export import export
from fanbeam.gateware.blocks import WHOLE, blocks_of

CORE = SMALL_CORES["cone"]


@pytest.fixture(scope="module")
def exported(tmp_path_factory):
    core, folder = (tmp_path_factory.mktemp("cone") / name for name in ("core.toml", "ct"))
    core.write_text(core_text(CORE))
    with pytest.raises(SystemExit, match="0"):
        main(["verilog", "--core", str(core), "--name", "ct", "-o", str(folder)])
    return folder


def test_it_has_all_but_the_c_library_and_lint_is_silent(exported):
    ends = ".v", "_tb.v", ".h", "_registers.md", ".core", ".pinned.toml", "_hw.tcl", "_litex.py"
    assert {file.name for file in exported.iterdir()} == {f"ct{end}" for end in ends}
    assert identity(load_core(exported / "ct.pinned.toml")) == identity(CORE)
    command = ["verilator", "--lint-only", "-Wall", "--timing", "ct_tb.v", "ct.v"]
    assert "%" not in run(command, exported)


def test_its_texts_are_about_a_cone(exported):
    preamble = " ".join((exported / "ct.v").read_text().partition("`timescale")[0].split("\n//   "))
    assert "header of 21 words" in preamble and "at most 10 spans" in preamble
    assert not re.search("convolver|gain|ELEMENTS", preamble)
    for file in exported.iterdir():
        assert not re.search("[Ff]an-beam|PREWEIGHT|PREFILTERED", file.read_text()), file.name
    assert "`ELEMENTS` | read, write | Has no effect" in (exported / "ct_registers.md").read_text()
    (exported.parent / "use.c").write_text(
        '#include "ct.h"\nchar holds[CT_BRICK_SPANS == 10 && CT_VIEW_HEADER_WORDS == 21 ? 1 : -1];'
    )
    run(["g++", "-x", "c", "-Wall", "-Werror", "-fsyntax-only", "-I.", "../use.c"], exported)


@needs_icarus
def test_the_testbench_passes_and_sees_a_wrong_row(exported, tmp_path):
    def verdict(verilog):
        (tmp_path / "ct.v").write_text(verilog)
        run(["iverilog", "-o", "tb", exported / "ct_tb.v", "ct.v"], tmp_path)
        return attempt(["vvp", "tb"], tmp_path, text=True).stdout

    verilog = (exported / "ct.v").read_text()
    assert "PASS" in verdict(verilog)
    faulty, changes = re.subn(r"\b(far_top <=).*;", r"\1 0;", verilog)
    assert changes == 1 and "FAIL: m_axis_tdata" in verdict(faulty)


@pytest.mark.slow
@pytest.mark.parametrize("block", [block for block in blocks_of(CORE) if block != WHOLE])
def test_a_block_stands_alone(tmp_path, block):
    verilog, *_ = export(CORE, tmp_path, block=block)
    assert "%" not in run(["verilator", "--lint-only", "-Wall", verilog.name], tmp_path)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("verilog --core ecpix5-85f-cone --bus memory -o out", "memory bus is only for fans"),
        ("verilog --core ecpix5-85f-cone --block filter -o out", "cone's core has no filter"),
        ("verilog --core ecpix5-85f-cone --scan scan.toml -o out", "a core such as ecpix5-85f,"),
        ("verilog --core ecpix5-85f-cone --scan cone.toml -o out", "encode_layers"),
        ("verilog --scan cone.toml -o out", "such as ecpix5-85f-cone"),
        ("kernel --core ecpix5-85f-cone -o out", "no convolver to design"),
        ("demo --core ecpix5-85f-cone -o out.png", "one slice of a fan"),
    ],
)
def test_what_is_only_for_fans_is_refused(folder, fanbeam_command, line, message):
    (folder / "cone.toml").write_text(CONE_SCAN.to_toml())
    assert message in fanbeam_command(line, status=2).err
    assert not list(folder.glob("out*"))
