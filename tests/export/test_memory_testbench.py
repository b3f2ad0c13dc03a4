"""The Verilog testbench of an export with `--bus memory`."""

import re

import pytest
from small_cores import SMALL_CORES
from tools import attempt, needs_icarus, run

from fanbeam.export import export


@pytest.fixture(scope="module")
def exported(tmp_path_factory):
    folder = tmp_path_factory.mktemp("export")
    export(SMALL_CORES["shifted"], folder, name="ct", bus="memory")
    return folder


def in_icarus(folder, *sources):
    run(["iverilog", "-o", "tb", *sources], folder)
    return attempt(["vvp", "tb"], folder, text=True)


def assert_passes(printed):
    passed = re.search(r"PASS: (\d+) pixels", printed)
    assert passed and int(passed[1]) > 100, printed[-2000:]


@pytest.mark.thorough
@needs_icarus
def test_it_passes_and_lint_is_silent(exported):
    lint = ["verilator", "--lint-only", "-Wall", "--timing", "ct_tb.v", "ct.v"]
    assert "%" not in run(lint, exported)
    assert_passes(in_icarus(exported, "ct_tb.v", "ct.v").stdout)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "options", "target"),
    [
        ("overlapping", {"bus_bits": 128, "reset_low": True}, "sim_verilator"),
        pytest.param("folded", {"bus_bits": 32}, "sim", marks=needs_icarus),
    ],
)
def test_fusesoc_runs_it_on_other_cores_and_widths(tmp_path, name, options, target):
    export(SMALL_CORES[name], tmp_path / "ct", name="ct", bus="memory", **options)
    command = ["fusesoc", "--cores-root", "ct", "run", "--target", target, "::ct"]
    assert_passes(run(command, tmp_path))


def assert_fails(message, folder, *sources):
    result = in_icarus(folder, *sources)
    assert result.returncode and f"FAIL: {message}" in result.stdout, result.stdout


@pytest.mark.slow
@needs_icarus
def test_it_fails_on_a_wrong_sign_in_the_lanes(exported, tmp_path):
    difference = r"(?s)(module ct__\w*interpolator\b.*? )- "
    verilog = re.sub(difference, r"\1+ ", (exported / "ct.v").read_text(), count=1)
    (tmp_path / "ct.v").write_text(verilog)
    assert_fails("a pixel", tmp_path, exported / "ct_tb.v", "ct.v")


@pytest.mark.slow
@needs_icarus
@pytest.mark.parametrize(
    ("port", "wrong", "message"),
    [
        ("m_axi_awaddr", "0", "a write outside"),
        ("m_axi_araddr", "0", "a read outside"),
        ("m_axi_arlen", "15", "a burst past its block"),
        ("m_axi_wlast", "0", "m_axi_wlast"),
        ("m_axi_bready", "1'hx", "an output's X"),
        ("irq", "1", "a pixel"),
    ],
)
def test_it_fails_on_a_stuck_port(exported, tmp_path, port, wrong, message):
    fault = f"module fault;\n  initial force ct_tb.{port} = {wrong};\nendmodule\n"
    (tmp_path / "fault.v").write_text(fault)
    assert_fails(message, tmp_path, exported / "ct_tb.v", exported / "ct.v", "fault.v")
