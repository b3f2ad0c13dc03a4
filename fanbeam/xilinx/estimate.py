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
_CORRECTOR = Resources(640, 900, 4, 6)
_LONG_VIEWS = Resources(1350, 2150, block_rams=30)
"""What the filter and the corrector need besides for 4096 elements, and so for any above 1024."""
_MEMORY_PORTS = Resources(7150, 7000)
_BUS_WORD = Resources(320, 640, block_rams=3)
"""For each 32 bits of the bus."""
_LIVE = Resources(1350, 1500, 1, 5)
_CONTROL = Resources(1400, 1800, block_rams=1)
_UNITS_QUEUED_IN_LUTS = 125
_JOIN_QUEUE = Resources(block_rams=1)
"""Where the scheduler notes the span at which each unit joined, if there are more than that."""
_IMAGE_PORTS = Resources(60, 1350)
_IMAGE_BLOCK = Resources(4, 0, block_rams=1)
_IMAGE_ULTRA_RAM = Resources(12, 0, ultra_rams=1)
_STRIP = Resources(4, 4)
_GROUP = Resources(790, 1100, 4, 2)
_PLACE_BIT = Resources(30, 20)
"""In each group, for each bit of a span's row and strip."""
_LANE = Resources(130, 145, 1, 1)
_WEIGHT = Resources(66, 110, 1)
"""For each unit, with its part of the sum and of the control."""
_LOGIC_LANE = Resources(126, 165, dsps=-1)


def estimate(core: Core, accelerator: Accelerator | None = None) -> Resources:
    """Of `accelerator`, only the bus and the filter count."""
    pixels, groups = SPAN * core.tile_spans, len(core.groups)
    pieces = [
        (1, _FILTER),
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
        pieces.append((1, _STREAM_PORTS))
    else:
        pieces += [
            (1, _MEMORY_PORTS),
            (1, _CORRECTOR),
            (accelerator.bus_bits // 32, _BUS_WORD),
            (accelerator.filter_core.max_elements > core.max_elements, _LONG_VIEWS),
            (accelerator.live, _LIVE),
        ]
    counts, costs = zip(*pieces, strict=True)
    return Resources(*np.dot(counts, costs).tolist())
