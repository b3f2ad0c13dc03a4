"""What `synth_xilinx` will make of a core that differs from `BASE` only in its lanes and its tile.

Each cost is Yosys's count for that piece, with its LUTs and flip-flops rounded up, so that the sum
errs on the safe side. `benchmarks/speed.py --only xilinx` compares the sums with whole cores.
"""

import numpy as np

from fanbeam.core import Core
from fanbeam.core.accelerator import Accelerator
from fanbeam.core.formats import SPAN, ULTRA_RAM_WORDS, bits_for
from fanbeam.xilinx.parts import Resources

BASE = Core(base="ecpix5-85f")

_BLOCK_RAM_WORDS = 1024

_STREAM_PORTS = Resources(400, 600)
_FILTER = Resources(3750, 5450, 4, 12)
_LONG_FILTER = Resources(5600, 8000, 4, 45)
"""For 4096 elements. It stands for every filter that is longer than a lane."""
_MEMORY_PORTS = Resources(4000, 4000)
_BUS_BIT = Resources(8, 8)
_CONTROL = Resources(1450, 1800, block_rams=1)
_UNITS_QUEUED_IN_LUTS = 125
_JOIN_QUEUE = Resources(block_rams=1)
"""Where the scheduler notes the span at which each unit joined, if there are more than that."""
_IMAGE_PORTS = Resources(60, 1350)
_IMAGE_BLOCK = Resources(4, 0, block_rams=1)
_IMAGE_ULTRA_RAM = Resources(12, 0, ultra_rams=1)
_STRIP = Resources(8, 8)
_GROUP = Resources(660, 1000, 4, 2)
_PLACE_BIT = Resources(45, 36)
"""In each group, for each bit of a span's row and strip."""
_LANE = Resources(132, 145, 1, 1)
_WEIGHT = Resources(71, 110, 1)
"""For each unit, with its part of the sum and of the control."""
_LOGIC_LANE = Resources(126, 165, dsps=-1)


def estimate(core: Core, accelerator: Accelerator | None = None) -> Resources:
    """Of `accelerator`, only the bus and the filter count."""
    pixels, groups = SPAN * core.tile_spans, len(core.groups)
    pieces = [
        (1, _CONTROL),
        (1, _IMAGE_PORTS),
        (core.strips, _STRIP),
        (groups, _GROUP),
        (groups * (bits_for(core.tile_height) + bits_for(core.strips)), _PLACE_BIT),
        (core.lanes, _LANE),
        (core.units, _WEIGHT),
        (core.logic_lanes, _LOGIC_LANE),
    ]
    if core.units > _UNITS_QUEUED_IN_LUTS:
        pieces.append((1, _JOIN_QUEUE))
    if core.image_memory == "ultra-ram":
        pieces.append((-(-pixels // ULTRA_RAM_WORDS), _IMAGE_ULTRA_RAM))
    else:
        pieces.append((-(-pixels // _BLOCK_RAM_WORDS), _IMAGE_BLOCK))
    if accelerator is None:
        pieces += [(1, _STREAM_PORTS), (1, _FILTER)]
    else:
        is_long = accelerator.filter_core.max_elements > core.max_elements
        pieces += [(1, _MEMORY_PORTS), (accelerator.bus_bits, _BUS_BIT)]
        pieces.append((1, _LONG_FILTER if is_long else _FILTER))
    counts, costs = zip(*pieces, strict=True)
    return Resources(*np.dot(counts, costs).tolist())
