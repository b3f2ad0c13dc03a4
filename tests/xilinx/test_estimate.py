"""The estimate against Yosys's `synth_xilinx`."""

import numpy as np
import pytest

from fanbeam.core.accelerator import Accelerator
from fanbeam.export import export
from fanbeam.gateware.backprojection.group import Group
from fanbeam.gateware.verilog.convert import to_verilog
from fanbeam.xilinx.estimate import BASE, estimate
from fanbeam.xilinx.parts import PARTS, Resources
from fanbeam.xilinx.synthesis import synthesize


def assert_is_close_and_safe(estimated, counted):
    assert estimated[2:] == counted[2:]
    assert counted.luts <= estimated.luts <= 1.1 * counted.luts
    assert counted.flip_flops <= estimated.flip_flops <= 1.15 * counted.flip_flops


@pytest.mark.thorough
def test_one_more_group(tmp_path):
    """Groups are nine tenths of a large core."""
    smaller, larger = (BASE.replace(lanes=10 * n, logic_lanes=2 * n) for n in (1, 2))
    (tmp_path / "ct.v").write_text(to_verilog(Group(larger, 1), "ct"))
    estimated = Resources(*np.subtract(estimate(larger), estimate(smaller)))
    assert_is_close_and_safe(estimated, synthesize(tmp_path / "ct.v", PARTS["xc7z020"]))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("part", "changes", "options"),
    [
        ("xck26", {"views_per_weight": 1, "image_memory": "ultra-ram"}, None),
        ("xc7z020", {"logic_lanes": 3}, {"bus_bits": 128}),
    ],
)
def test_a_whole_core(tmp_path, part, changes, options):
    core = BASE.replace(**{"lanes": 12, "logic_lanes": 0, "tile_height": 171} | changes)
    export(core, tmp_path, name="ct", bus="memory" if options else "stream", **options or {})
    estimated = estimate(core, options and Accelerator(core=core, **options))
    assert_is_close_and_safe(estimated, synthesize(tmp_path / "ct.v", PARTS[part]))
