"""About how long a core whose tiles overlap takes for one slice, if no port stalls it."""

import numpy as np

from fanbeam.core import Core
from fanbeam.core.accelerator import WINDOW_WORDS, Accelerator
from fanbeam.core.formats import GROUP_LANES, SPAN
from fanbeam.core.registers import view_header_words
from fanbeam.gateware.filter.convolver import VIEWS_INSIDE
from fanbeam.planning.plan import Plan
from fanbeam.planning.schedule import turnaround_spans

_FILTER_CLOCKS = 50
"""For which a view is inside the convolver, beyond the delay line and its own length."""
_SKIPPING_CLOCKS = 1.5
"""For each span of the first tile: the raster passes over half of them, in three clocks each."""


def slice_clocks(core: Core, plan: Plan, accelerator: Accelerator | None = None) -> int:
    """`plan` gives the scan and the image, and may be for a core of other lanes and tile."""
    views, elements, layout = plan.setup.views, plan.setup.elements, plan.rays.layout
    spans = layout.spans_of_tiles(core)
    longest = (accelerator.filter_core if accelerator else core).max_elements
    filtering = elements + view_header_words(core) + 1.0
    if not plan.setup.prefiltered:
        filtering = max(filtering, (longest + elements + _FILTER_CLOCKS) / VIEWS_INSIDE)

    arriving = np.full(len(spans), views * filtering)
    if accelerator:
        # Only the first tile waits for the filter. The others' windows are in memory by then.
        sides = core.tile_width * layout.column_pitch + core.tile_height * layout.grid.pixel_size
        mean_window = min(2 / np.pi * sides / plan.geometry.resolution, elements)
        arriving[1:] = views * (mean_window + WINDOW_WORDS)

    # A tile begins with a group of its own, which on average leaves half of one idle.
    turns = np.full(len(spans), views + GROUP_LANES / 2)
    turns[0] = views
    joining = SPAN * (spans + turnaround_spans(core, elements)) * turns / core.lanes
    until_last_join = np.maximum.reduce([arriving, joining, SPAN * spans])
    starting = core.lane_words + longest + _SKIPPING_CLOCKS * spans[0]
    return round(float(starting + until_last_join.sum() + SPAN * spans[-1]))
