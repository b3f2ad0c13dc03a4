"""A small ECP5 design with two clocks, and each kind of block that the rewrite touches."""

from fanbeam.boards.ecp5_netlist import Netlist
from fanbeam.boards.tools import run_tool
from fanbeam.gateware.verilog.netlist_file import edited_top

SAMPLE = """
module sample(input a, b, d, e, output reg [5:0] q);
  reg [47:0] s = 0, t = 0;
  reg go = 0, read = 0;
  reg signed [11:0] x0, y0, x1, y1, x3, y3;
  reg [23:0] flowing, stalling, unheld, other;
  (* no_rw_check, ram_style = "block" *) reg [35:0] wide [0:511];
  (* no_rw_check, ram_style = "block" *) reg [8:0] narrow [0:2047];
  reg [35:0] w1, w2;
  reg [8:0] n1, n2;
  always @(posedge a) begin
    {s, go} <= {s, d, e};
    {x0, y0} <= s[23:0] ^ s[47:24];
    flowing <= x0 * y0;
    if (go) begin {x1, y1} <= s[23:0] ^ s[46:23]; stalling <= x1 * y1; end
    unheld <= (s[11:0] ^ s[23:12]) * s[35:24];
    if (go) begin wide[s[40:37]] <= s[35:0]; narrow[s[44:41]] <= s[8:0]; end
    q[2:0] <= {^flowing, ^stalling, ^unheld};
  end
  always @(posedge b) begin
    {t, read} <= {t, d, e};
    {x3, y3} <= t[23:0] ^ t[47:24];
    other <= x3 * y3;
    if (read) begin w1 <= wide[t[3:0]]; w2 <= w1; end
    n1 <= narrow[t[7:4]];
    n2 <= n1;
    q[5:3] <= {^other, ^w2, ^n2};
  end
endmodule
"""


class _Careless(Netlist):
    """Moves registers into a multiplier whatever their enable and clock."""

    def _multiplier_controls(self, multipliers):
        return sorted(set(filter(None, map(self._plain_control, self.cells))), key=str)


def rewritten_sample(folder, *, absorbs_enables=False):
    """The netlist's path. Its four multipliers are pinned to one block, the stalling one first."""
    (folder / "sample.v").write_text(SAMPLE)
    run_tool(["yosys", "-q", "-p", "synth_ecp5 -top sample -json net.json", "sample.v"], folder)
    with edited_top(folder / "net.json") as top:
        (_Careless if absorbs_enables else Netlist)(top).absorb_registers()
        multipliers = [cell for cell in top["cells"].values() if cell["type"] == "MULT18X18D"]
        multipliers.sort(key=lambda cell: cell["connections"].get("CE0", ["1"]) == ["1"])
        for cell, site in zip(multipliers, (0, 1, 4, 5), strict=True):
            cell["attributes"]["BEL"] = f"X{4 + site}/Y13/MULT18_{site}"
    return folder / "net.json"
