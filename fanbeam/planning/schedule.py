"""When a scheduled core's views join the raster, so that the fewest lanes are idle."""

from fanbeam.core import Core, registers
from fanbeam.core.formats import SAMPLE_BITS, SPACING_FRACTION, SPAN
from fanbeam.core.job import Schedule, Setup, Tile

_LOADING_CLOCKS = 10
"""For each view, beyond its values: its numbers, and moving on to the next lane."""
_TURNING_SPANS = 7
"""For which a unit is idle besides: it drains in four, and is seen to be loaded in up to three."""


def schedule_for(core: Core, setup: Setup, tile: Tile) -> Schedule:
    """Each unit works for a sweep and is loaded again, and their turns are spread evenly."""
    spans, joins = tile.pixels // SPAN, setup.views // core.views_per_weight
    loading = core.views_per_weight * ((setup.elements << core.upsampling) + _LOADING_CLOCKS)
    cycle = spans + -(-loading // SPAN) + _TURNING_SPANS
    spacing = -(-(cycle << SPACING_FRACTION) // core.units) - (1 << SPACING_FRACTION)
    spacing = min(max(spacing, 0), (1 << SAMPLE_BITS) - 1)
    # Begin where the last join will fall on the first span, so that it need not wait for it.
    last = int(Schedule(0, spacing).joins(joins + 1, core.units, spans)[-2])
    return Schedule(-max(last, spans) % spans, spacing)


def clocks_per_view(core: Core, setup: Setup, tile: Tile) -> float:
    """About what the core takes for each view in the middle of this tile, without stalls."""
    loading = (setup.elements << core.upsampling) + registers.view_header_words(core) + 40
    filtering = setup.elements * (1 + core.binary_kernel.powers * 2 if core.folded else 0)
    return float(
        max(loading, filtering, (tile.pixels + core.views_per_weight * loading) / core.lanes)
    )
