"""The check of placed blocks, on what nextpnr really writes."""

import copy

import pytest
from ecp5_samples import rewritten_sample

from fanbeam.boards.checks.ecp5_blocks import block_faults, check_blocks, read_configuration
from fanbeam.boards.checks.placed import Placed
from fanbeam.boards.tools import run_tool
from fanbeam.errors import FanbeamError

pytestmark = pytest.mark.thorough


def routed(folder, **options):
    netlist = rewritten_sample(folder, **options)
    command = "nextpnr-ecp5 --25k --json net.json --write placed.json --textcfg net.config"
    run_tool(command.split(), folder)
    return Placed(netlist, folder / "placed.json"), folder / "net.config"


@pytest.fixture(scope="module")
def sound(tmp_path_factory):
    placed, path = routed(tmp_path_factory.mktemp("sound"))
    return placed, read_configuration(path)


def test_the_rewrite_passes_with_its_registers_inside_the_blocks(sound):
    placed, configuration = sound
    assert block_faults(placed, configuration) == []
    settings = [cell["parameters"] for cell in placed.blocks.values()]
    assert sum(each.get("REG_OUTPUT_CLK") == "CLK0" for each in settings) == 2
    assert sum(each.get("REGMODE_B") == "OUTREG" for each in settings) == 2
    assert len(set(placed.clocks.values())) == 2


def test_multipliers_that_share_a_block_but_not_an_enable_or_a_clock_are_refused(tmp_path):
    placed, path = routed(tmp_path, absorbs_enables=True)
    faults = [
        fault.partition("wrong ")[2] for fault in block_faults(placed, read_configuration(path))
    ]
    assert sorted(faults) == [
        "clock in the timing analysis",
        *["enable for its OUTPUT register"] * 3,
    ]
    with pytest.raises(FanbeamError, match=r"at X\d+/Y13/MULT18_\d gets the wrong .* 3 more"):
        check_blocks(placed, path)


@pytest.mark.parametrize(
    ("field", "value", "fault"),
    [
        ("REG_INPUTA_CLK", "CLK1", "clock for its INPUTA"),
        ("REG_INPUTB_CE", "CE1", "enable for its INPUTB"),
        ("REG_INPUTA_RST", "RST2", "reset for its INPUTA"),
        ("REG_OUTPUT_CLK", "NONE", "use of its OUTPUT"),
        ("REG_PIPELINE_CLK", "CLK0", "use of its PIPELINE"),
        ("CLK0_DIV", "DISABLED", "clock divider"),
        ("CE0MUX", "INV", "enable for its OUTPUT"),
        ("RST0MUX", "INV", "reset for its OUTPUT"),
        ("CIBOUT_BYP", "OFF", "bypass"),
        ("SOURCEB_MODE", "C_SHIFT", "SOURCEB_MODE"),
        ("REGMODE_A", "NOREG", "REGMODE_A"),
        ("REGMODE_B", "NOREG", "REGMODE_B"),
        ("OCEBMUX", "INV", "OCEB"),
        ("RSTBMUX", "RSTB", "RSTB"),
        ("CLKBMUX", "INV", "CLKB"),
        ("RESETMODE", "SYNC", "RESETMODE"),
        ("PDPW16KD.DATA_WIDTH_R", "18", "widths"),
        ("DP16KD.WRITEMODE_A", "WRITETHROUGH", "WRITEMODE_A"),
        ("CSDECODE_B", "110", "chip select on port B"),
    ],
)
def test_a_wrong_setting_is_found(sound, field, value, fault):
    placed, configuration = sound
    changed = {
        site: settings | {field: value} if field in settings else settings
        for site, settings in configuration.items()
    }
    assert any(f"wrong {fault}" in found for found in block_faults(placed, changed))


@pytest.mark.parametrize("pin", ["SIGNEDA", "SOURCEB", "CE0", "RST0", "CLK0", "OCEB", "CLKA"])
def test_a_control_pin_that_is_left_unrouted_is_found(sound, pin):
    placed = copy.copy(sound[0])
    placed.blocks = {
        name: cell | {"connections": cell["connections"] | {pin: []}}
        for name, cell in placed.blocks.items()
    }
    assert block_faults(placed, sound[1])


def test_the_global_reset_matters_only_in_a_design_that_has_one(sound):
    placed = copy.copy(sound[0])
    changed = {site: settings | {"GSR": "ENABLED"} for site, settings in sound[1].items()}
    assert block_faults(placed, changed) == []
    placed.netlist = placed.netlist | {"cells": placed.netlist["cells"] | {"g": {"type": "GSR"}}}
    assert [fault[-3:] for fault in block_faults(placed, changed)] == ["GSR"] * 4
