"""When a core's views join the raster, and so how fast it takes a tile's packets."""

from dataclasses import dataclass

import numpy as np

from fanbeam.common.arrays import Floats, Ints
from fanbeam.core import Core
from fanbeam.core.formats import GROUP_LANES, SAMPLE_BITS, SPACING_FRACTION, SPAN
from fanbeam.core.job import Schedule, Setup, Tile
from fanbeam.core.registers import view_header_words

_LOADING_CLOCKS = 10
"""For each view, beyond its values: its numbers, and moving on to the next lane."""
_TURNING_SPANS = 7
"""For which a unit is idle besides: it drains in four, and is seen to be loaded in up to three."""
_PACKET_CLOCKS, _CLOCKS_FOR_EACH_WORD = 40, 17 / 16
"""The most that a link and the filter take for a packet, however idle the lanes are."""
_STARTING_CLOCKS = 300
"""From a tile's packet to its first view in an idle core, beyond clearing the lanes."""


def _longest_view(core: Core, setup: Setup, tile: Tile) -> int:
    """The clocks that loading a lane's values takes, at most."""
    if tile.patches:
        # No filter holds a cone's samples back, so they wait for their header.
        return int(tile.patches.lengths.max()) + 2 * view_header_words(core)
    return setup.elements << core.upsampling


def turnaround_spans(core: Core, values: int) -> int:
    """From a unit's leaving the raster until it can join again, with views of this length."""
    return -(-core.views_per_weight * (values + _LOADING_CLOCKS) // SPAN) + _TURNING_SPANS


def schedule_for(core: Core, setup: Setup, tile: Tile) -> Schedule:
    """Each unit works for a sweep and is loaded again, and their turns are spread evenly."""
    spans, joins = tile.pixels // SPAN, setup.views // core.views_per_weight
    cycle = spans + turnaround_spans(core, _longest_view(core, setup, tile))
    spacing = -(-(cycle << SPACING_FRACTION) // core.units) - (1 << SPACING_FRACTION)
    spacing = min(max(spacing, 0), (1 << SAMPLE_BITS) - 1)
    # Begin where the last join will fall on the first span, so that it need not wait for it.
    last = int(Schedule(0, spacing).joins(joins + 1, core.units, spans)[-2])
    return Schedule(-max(last, spans) % spans, spacing)


@dataclass(frozen=True, kw_only=True, eq=False)
class Pace:
    """Clocks within which a core takes each packet of a tile, once it has taken the one before."""

    clocks: Floats
    """While no other tile is in the way."""
    overlapping_lanes: int = 0
    """Those that are loaded as the tile before leaves them. With none, that must be out first."""

    def after(self, pixels: int, read_out: float) -> Floats:
        """The clocks behind a tile of these pixels, which take `read_out` clocks to leave."""
        clocks, sweep = self.clocks.astype(np.float64), max(pixels, read_out)
        # The tile's first group is free only when the tile before has left all of it.
        following = clocks[2 : 2 + max(self.overlapping_lanes - GROUP_LANES, 0)]
        each_lane = sweep / max(self.overlapping_lanes, 1)
        clocks[0] += sweep - each_lane * len(following)
        np.maximum(following, each_lane, out=following)
        return clocks


def pace_of(core: Core, setup: Setup, tile: Tile, lengths: Ints) -> Pace:
    """For the tile's own packet, and then for its views', which have these lengths."""
    values = _longest_view(core, setup, tile)
    taking = _PACKET_CLOCKS + _CLOCKS_FOR_EACH_WORD * (values if core.upsampling else lengths)
    if core.folded and not setup.prefiltered:
        taking = np.maximum(taking, setup.elements * (1 + 2 * core.binary_kernel.powers))
    starting = _STARTING_CLOCKS + core.lane_words
    if tile.schedule is None:
        joining = np.full(setup.views, (tile.pixels + values + _TURNING_SPANS * SPAN) / core.lanes)
        joining[-1] += tile.pixels
    else:
        share, spans = core.views_per_weight, tile.pixels // SPAN
        steps = np.diff(tile.schedule.joins(setup.views // share, core.units, spans), prepend=0)
        # The raster waits for a span's time whenever a unit leaves while all are at work.
        joining = np.repeat((steps + 1) * (SPAN / share), share)
        # The raster passes over a span in three clocks.
        starting += 3 * tile.schedule.skip
    clocks = np.append(float(starting), np.maximum(taking, joining))
    return Pace(clocks=clocks, overlapping_lanes=core.lanes * core.overlap_tiles)
