"""Refuses a core that cannot fit, without running any tool."""

from dataclasses import dataclass

from fanbeam.boards.board import Board
from fanbeam.core import Core, load_core
from fanbeam.core.formats import SPAN
from fanbeam.errors import FanbeamError

_SPRAM_BITS = 256 * 1024
_LOOKUP_MULTIPLIERS = 4
_BENEFIT_OF_DOUBT = 1.1
"""Closer cases are left to Yosys, which may find savings that these sums do not know."""

_WORDS = {
    "brams": ("block RAMs", "lower tile_width, tile_height, max_elements or lanes"),
    "dsps": ("multipliers", "lower lanes, or raise logic_lanes"),
    "luts": ("LUTs", "lower lanes"),
}


@dataclass(frozen=True)
class Needs:
    luts: int
    brams: int
    dsps: int


def least_needs(board: Board) -> Needs:
    """Floors under what the board's core needs. Small memories and the filter are left out."""
    core, chip = load_core(board.core), board.chip
    family = chip.family

    def blocks(bits: int) -> int:
        # A memory of less than half a block may be built from logic.
        return -(-bits // family.bram_bits) if 2 * bits >= family.bram_bits else 0

    image_bits = SPAN * core.tile_spans * core.pixel_bits
    if core.image_memory == "single-port":
        image_bits -= chip.sprams * _SPRAM_BITS
    view_blocks = blocks(core.lane_words * core.formats.value)
    table_blocks = (1 if core.cone else 2) * blocks((1 << core.formats.table) * core.formats.word)
    return Needs(
        luts=family.least_luts + core.lanes * family.least_lane_luts,
        brams=blocks(image_bits)
        + core.lanes * view_blocks
        + len(core.groups) * table_blocks
        + (blocks(8 * board.ring) + 1 if board.ethernet else 2 * blocks(8 * board.ring)),
        # Without multiplier blocks, products are made of logic.
        dsps=_multipliers(core) if chip.dsps else 0,
    )


def _multipliers(core: Core) -> int:
    blending = core.lanes - core.logic_lanes if core.interpolation == "linear" else 0
    return core.units + blending + len(core.groups) * _LOOKUP_MULTIPLIERS


def check_estimate(board: Board) -> None:
    needs = least_needs(board)
    shortages = [
        f"at least {getattr(needs, name)} {noun} of {getattr(board.chip, name)} ({mend})"
        for name, (noun, mend) in _WORDS.items()
        if getattr(needs, name) > _BENEFIT_OF_DOUBT * getattr(board.chip, name)
    ]
    if shortages:
        raise FanbeamError(
            f"the core cannot fit the {board.device}: it needs {' and '.join(shortages)}; "
            "change these in a core file, or choose a larger board"
        )
