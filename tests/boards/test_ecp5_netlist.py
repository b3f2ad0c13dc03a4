"""The rewritten ECP5 netlist, cell by cell, against its source and the golden model."""

from collections import Counter

import numpy as np
import pytest
from ecp5_cells import as_verilog
from ecp5_samples import SAMPLE, rewritten_sample
from tools import needs_icarus, run

from fanbeam import model
from fanbeam.boards.ecp5_netlist import MOST_LOADS, Netlist, tighten
from fanbeam.boards.tools import run_tool
from fanbeam.core import Core
from fanbeam.gateware import AxiCore
from fanbeam.gateware.verilog.convert import to_verilog
from fanbeam.geometry import Grid
from fanbeam.host.session import run_job
from fanbeam.kernels import KernelSpec
from fanbeam.phantom import reference_scan
from fanbeam.planning.planner import plan_scan
from fanbeam.sim import Simulator

pytestmark = pytest.mark.thorough

BENCH = """
module bench;
  reg a = 0, b = 0, d = 0, e = 0;
  integer wrong = 0, ones = 0;
  wire [5:0] wanted, got;
  source source(a, b, d, e, wanted);
  sample netlist(a, b, d, e, got);
  always #10 a = !a;
  initial #1 forever #14 b = !b;
  always @(negedge a) begin
    {d, e} <= $random;
    if ($time > 20000 && got !== wanted) wrong = wrong + 1;
    if ($time > 20000 && wanted === 63) ones = ones + 1;
  end
  initial #40000 begin $display("%0d %0d", wrong, ones); $finish(0); end
endmodule
"""


@needs_icarus
@pytest.mark.parametrize("absorbs_enables", [False, True])
def test_a_multiplier_that_stalls_works_only_with_its_registers_in_logic(absorbs_enables, tmp_path):
    netlist = rewritten_sample(tmp_path, absorbs_enables=absorbs_enables)
    source = SAMPLE.replace("module sample", "module source")
    (tmp_path / "all.v").write_text(as_verilog(netlist)[0] + source + BENCH)
    run(["iverilog", "-g2012", "-s", "bench", "-o", "bench", "all.v"], tmp_path)
    wrong, ones = map(int, run(["vvp", "bench"], tmp_path).split())
    assert ones > 0
    assert (wrong > 0) == absorbs_enables


@pytest.mark.slow
def test_the_rewritten_netlist_gives_the_models_pixels(tmp_path):
    core = Core(
        lanes=2, logic_lanes=1, tile_width=64, tile_height=40, sum_bits=27,
        kernel=KernelSpec(groups=3, powers=1),
    )  # fmt: skip
    (tmp_path / "core.v").write_text(to_verilog(AxiCore(core), "fanbeam_core"))
    run_tool(
        ["yosys", "-q", "-p", "synth_ecp5 -top fanbeam_core -json net.json", "core.v"], tmp_path
    )
    tighten(tmp_path / "net.json")
    verilog, cells = as_verilog(tmp_path / "net.json")
    for kind, stage in (("DP16KD", "REGMODE_B"), ("MULT18X18D", "REG_OUTPUT_CLK")):
        modes = Counter(cell["parameters"].get(stage) for cell in cells if cell["type"] == kind)
        assert modes["OUTREG"] + modes["CLK0"] > 0.7 * modes.total()
    geometry = reference_scan("arc", views=5, angles=[0, 70, 150, 200, 290]).geometry(5, 512)
    plan = plan_scan(core, geometry, Grid(size=66, pixel_size=0.8))
    job, _ = plan.job(np.random.default_rng(1).normal(size=(5, 512)))
    with Simulator(core, verilog) as simulator:
        assert np.array_equal(run_job(simulator, job).pixels, model.run(job).pixels)


def cell(kind, outputs, parameters=None, **pins):
    return {
        "type": kind,
        "parameters": parameters or {},
        "connections": {pin: [net] for pin, net in pins.items()},
        "port_directions": {pin: "output" if pin in outputs else "input" for pin in pins},
    }


def register(d, q, enable=None, reset="0", clock=2, **changes):
    setting = {"CLKMUX": "CLK", "LSRMUX": "LSR", "REGSET": "RESET", "GSR": "DISABLED"}
    setting |= {"CEMUX": "CE" if enable else "1 ", **changes}
    extra = {"CE": enable} if enable else {}
    return cell("TRELLIS_FF", "Q", setting, CLK=clock, DI=d, Q=q, LSR=reset, **extra)


def netlist(ports, **cells):
    return Netlist({"cells": cells, "ports": {"all": {"bits": ports}}, "netnames": {}})


def product(parameters=None, **changes):
    pins = {"A0": 13, "A1": "0", "B0": 14, "P0": 20, "P1": 21}
    pins |= {"SIGNEDA": "1", "SIGNEDB": "0", "SOURCEA": "0", "SOURCEB": "0"}
    return cell("MULT18X18D", ("P0", "P1"), parameters, **pins | changes)


def multiplier(**changes):
    cells = {
        "a": register(3, 13), "b": register(4, 14), "p0": register(20, 30), "p1": register(21, 31),
        "product": product(),
    }  # fmt: skip
    design = netlist([2, 3, 4, 5, 30, 31], **cells | changes)
    design.absorb_registers()
    return design.cells


def test_plain_registers_move_into_the_multiplier():
    (only,) = multiplier().values()
    pins = {pin: net for pin, (net,) in only["connections"].items()}
    assert {"A0": 3, "B0": 4, "P0": 30, "P1": 31, "CLK0": 2}.items() <= pins.items()


@pytest.mark.parametrize(
    ("changes", "staying"),
    [
        ({"p1": register(21, 31, reset=5)}, {"p0", "p1"}),
        ({"p1": register(21, 31, enable=5)}, {"p0", "p1"}),
        ({"p1": register(21, 31, REGSET="SET")}, {"p0", "p1"}),
        ({"p1": register(21, 31, GSR="ENABLED")}, {"p0", "p1"}),
        ({"p0": register(20, 30, enable=5), "p1": register(21, 31, enable=5)}, {"p0", "p1"}),
        ({"a": register(3, 13, enable=5), "b": register(4, 14, enable=5)}, {"a", "b"}),
        ({"p0": register(20, 30, clock=5), "p1": register(21, 31, clock=5)}, {"p0", "p1"}),
        ({"product": product(SIGNEDA=5)}, {"a", "b", "p0", "p1"}),
        ({"product": product({"REG_OUTPUT_CLK": "CLK0"})}, {"a", "b", "p0", "p1"}),
        ({"spy": cell("LUT4", "Z", A=20, Z=40)}, {"p0", "p1", "spy"}),
        ({"a": register(3, 13, enable=5)}, {"a", "b"}),
        ({"spy": cell("LUT4", "Z", A=13, Z=40)}, {"a", "spy"}),
    ],
)
def test_registers_stay_where_moving_them_would_change_a_value(changes, staying):
    assert set(multiplier(**changes)) == {"product", *staying}


@pytest.mark.parametrize(
    ("settings", "behind", "modes"),
    [
        ({}, register(20, 30, clock=3, enable=5), ("NOREG", "OUTREG")),
        ({"DATA_WIDTH_A": "100100"}, register(20, 30, clock=3, enable=5), ("OUTREG", "OUTREG")),
        ({}, register(20, 30, clock=2, enable=5), None),
        ({}, register(20, 30, clock=3), None),
        ({"CLKBMUX": "INV"}, register(20, 30, clock=3, enable=5), None),
        ({"REGMODE_B": "OUTREG"}, register(20, 30, clock=3, enable=5), None),
    ],
)
def test_a_ram_takes_in_only_a_register_that_follows_its_reading_port(settings, behind, modes):
    usual = {"DATA_WIDTH_A": "10010", "DATA_WIDTH_B": "10010"}
    usual |= {"REGMODE_A": "NOREG", "REGMODE_B": "NOREG"}
    pins = {"CLKA": 2, "CLKB": 3, "CEA": "1", "CEB": 5, "RSTA": "0", "RSTB": "0", "DOB0": 20}
    ram = cell("DP16KD", ("DOB0",), usual | settings, **pins)
    design = netlist([2, 3, 5, 30], ram=ram, behind=behind)
    design.absorb_registers()
    assert ("behind" in design.cells) == (modes is None)
    if modes:
        assert (ram["parameters"]["REGMODE_A"], ram["parameters"]["REGMODE_B"]) == modes
        assert ram["connections"]["OCEB"] == [5]


def test_a_busy_register_is_copied():
    loads = {f"load{n}": cell("LUT4", "Z", A=4, Z=10 + n) for n in range(3 * MOST_LOADS)}
    design = netlist([2, 3], busy=register(3, 4), **loads)
    design.copy_busy_registers()
    copies = [c["connections"] for c in design.cells.values() if c["type"] == "TRELLIS_FF"]
    assert [pins["DI"] for pins in copies] == [[3]] * 3
    used = Counter(load["connections"]["A"][0] for load in loads.values())
    assert used == {pins["Q"][0]: MOST_LOADS for pins in copies}
