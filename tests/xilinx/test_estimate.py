"""The estimate against Yosys's `synth_xilinx`."""

import numpy as np
import pytest

from fanbeam.gateware.backprojection.group import Group
from fanbeam.gateware.backprojection.image_memory import BankedMemory
from fanbeam.gateware.verilog.convert import to_verilog
from fanbeam.xilinx.estimate import BASE, estimate
from fanbeam.xilinx.parts import PARTS, Resources
from fanbeam.xilinx.synthesis import synthesize


@pytest.mark.thorough
def test_one_more_group(tmp_path):
    """Groups are nine tenths of a large core."""
    smaller, larger = (BASE.replace(lanes=10 * n, logic_lanes=2 * n) for n in (1, 2))
    (tmp_path / "ct.v").write_text(to_verilog(Group(larger, 1), "ct"))
    estimated = Resources(*np.subtract(estimate(larger), estimate(smaller)))
    counted = synthesize(tmp_path / "ct.v", PARTS["xc7z020"])
    assert estimated[2:] == counted[2:]
    assert counted.luts <= estimated.luts <= 1.1 * counted.luts
    assert counted.flip_flops <= estimated.flip_flops <= 1.15 * counted.flip_flops


@pytest.mark.slow
def test_an_image_in_ultra_ram_takes_no_block_ram(tmp_path):
    core = BASE.replace(tile_height=40, image_memory="ultra-ram")
    (tmp_path / "ct.v").write_text(to_verilog(BankedMemory(core), "ct"))
    counted = synthesize(tmp_path / "ct.v", PARTS["xck26"])
    assert (counted.block_rams, counted.ultra_rams) == (0, estimate(core).ultra_rams)
