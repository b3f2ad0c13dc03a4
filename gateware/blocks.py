"""The parts of a core that can be exported and verified alone."""

from collections.abc import Callable
from functools import partial

from amaranth.lib import wiring

from fanbeam.core import Core
from fanbeam.errors import FanbeamError, suggestion
from fanbeam.gateware import AccumulatorArray, AxiCore, Interpolator, Lookup, Preweighter
from fanbeam.gateware.backprojection.upsampler import Upsampler
from fanbeam.gateware.filter.arc import ArcTerm
from fanbeam.gateware.filter.chain import Filter, convolver_for
from fanbeam.gateware.filter.corrector import Corrector

WHOLE = "core"
BLOCKS: dict[str, Callable[[Core], wiring.Component]] = {
    "corrector": Corrector,
    "preweighter": Preweighter,
    "convolver": convolver_for,
    "arc-term": ArcTerm,
    "filter": Filter,
    "upsampler": Upsampler,
    "interpolator": Interpolator,
    "logic-interpolator": partial(Interpolator, in_logic=True),
    "lookup": Lookup,
    "array": AccumulatorArray,
    WHOLE: AxiCore,
}
_OF_THE_FILTER = ("corrector", "preweighter", "convolver", "arc-term", "filter")


def blocks_of(core: Core) -> list[str]:
    """The blocks that a core with this kind of beam and of interpolation can have."""
    absent = "upsampler" if core.interpolation == "linear" else "logic-interpolator"
    return [block for block in BLOCKS if block not in (absent, *_OF_THE_FILTER * core.cone)]


def check_block(core: Core, block: str) -> None:
    if block not in BLOCKS:
        raise FanbeamError(f"unknown block {block!r}; {suggestion(block, blocks_of(core))}")
    if core.cone and block not in blocks_of(core):
        raise FanbeamError(
            f"a cone's core has no {block}, as it takes filtered pictures as they are; "
            f"choose from {', '.join(blocks_of(core))}, or take a fan's core"
        )
    if block not in blocks_of(core):
        raise FanbeamError(
            f"a core with {core.interpolation} interpolation has no {block}; "
            "change interpolation in the core file"
        )
