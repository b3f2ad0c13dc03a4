"""The timing of an iCE40's multipliers, on what nextpnr really writes."""

import json

import pytest

from fanbeam.boards.checks.ice40_timing import Delays, slowest_paths
from fanbeam.boards.checks.placed import Placed
from fanbeam.boards.tools import run_tool

pytestmark = pytest.mark.thorough

DESIGN = """
module top(input clk, d, output reg q);
  reg [15:0] a, b;
  reg top_bit;
  wire [31:0] product;
  always @(posedge clk) {a, b, top_bit, q} <= {a[14:0], b, d, product[31], top_bit};
  SB_MAC16 #(.TOPOUTPUT_SELECT(%d), .BOTOUTPUT_SELECT(3) %s)
    multiplier(.CLK(clk), .CE(1'b1), .A(a), .B(b), .O(product));
endmodule
"""
INPUTS = ", .A_REG(1), .B_REG(1)"
MIDWAY = ", .TOP_8x8_MULT_REG(1), .BOT_8x8_MULT_REG(1), .PIPELINE_16x16_MULT_REG1(1)"


@pytest.mark.parametrize(
    ("select", "registers", "first", "inside"),
    [
        (3, "", "[AB]", 9050),
        (3, INPUTS, "CLK", 2120 + 9050),
        (3, MIDWAY, "CLK", 2120 + 9050),
        (0, "", "[AB]", 9050 + 5263),
    ],
)
def test_the_path_through_a_multiplier_is_timed(select, registers, first, inside, tmp_path):
    (tmp_path / "top.v").write_text(DESIGN % (select, registers))
    run_tool(["yosys", "-q", "-p", "synth_ice40 -top top -json net.json", "top.v"], tmp_path)
    command = "nextpnr-ice40 --up5k --json net.json --write placed.json --sdf d.sdf --report r.json"
    run_tool(command.split(), tmp_path)
    ((clock, theirs),) = json.loads((tmp_path / "r.json").read_text())["fmax"].items()
    placed = Placed(tmp_path / "net.json", tmp_path / "placed.json")

    uncorrected = Delays(tmp_path / "d.sdf").slowest(placed.clocks)[clock]
    assert uncorrected.mhz == pytest.approx(theirs["achieved"], rel=1e-6)

    path = slowest_paths(placed, tmp_path / "d.sdf")[clock]
    within = [(time, pin) for time, (cell, pin) in path.steps if cell in placed.blocks]
    assert within[0][1][0] in first
    assert within[-1][1] == "O_31"
    assert within[-1][0] - within[0][0] == inside
    assert path.period > uncorrected.period + 2000
