"""The fastest core that leaves a tenth of a part free."""

from bisect import bisect_left
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

from fanbeam.core import Core
from fanbeam.core.accelerator import Accelerator
from fanbeam.core.file import core_text
from fanbeam.core.formats import SPAN
from fanbeam.core.spec import LARGEST_TILE, MOST_LANES
from fanbeam.errors import FanbeamError
from fanbeam.geometry import Geometry, Grid
from fanbeam.planning.plan import Plan
from fanbeam.planning.planner import plan_scan
from fanbeam.scan import Scan
from fanbeam.xilinx.clocks import slice_clocks
from fanbeam.xilinx.estimate import BASE, estimate
from fanbeam.xilinx.parts import NOUNS, Part, Resources

_CLOCKS_ERROR = 0.02
"""Of their estimate. A weight for each lane costs much, so it must gain more than that."""
_FEWEST_ROWS = 32
"""A tile with fewer gains nothing over a narrower one."""
_USUAL_VIEWS, _USUAL_ELEMENTS = 721, 560
_USUAL_GRID = Grid(size=512, pixel_size=0.148322)


@dataclass(frozen=True, eq=False)
class Choice:
    """A core in a part, at work on the scan and the image of `plan`.

    Of `accelerator`, only the bus and the filter count. Without one, the core has two streams.
    """

    part: Part
    accelerator: Accelerator | None
    plan: Plan
    core: Core

    @cached_property
    def resources(self) -> Resources:
        return estimate(self.core, self.accelerator)

    @cached_property
    def clocks(self) -> int:
        return slice_clocks(self.core, self.plan, self.accelerator)

    def with_lanes(self, lanes: int) -> "Choice":
        """Lanes interpolate in LUTs only where the part runs out of DSP48s."""
        core = self.core.replace(lanes=lanes, logic_lanes=0)
        lacking = estimate(core, self.accelerator).dsps - self.part.budget.dsps
        return replace(self, core=core.replace(logic_lanes=min(max(lacking, 0), lanes)))

    @property
    def core_file(self) -> str:
        """With the kernel's name and not its coefficients, so that it is easy to change."""
        return f"# Chosen for the {self.part.name}.\n{core_text(self.core, self.core.kernel)}"

    def __str__(self) -> str:
        core, geometry, size = self.core, self.plan.geometry, self.plan.rays.layout.grid.size
        rate = size**2 * geometry.views / self.clocks
        lines = [
            f"{self.part.name}: {core.lanes} lanes, of which {core.logic_lanes} interpolate in "
            f"LUTs, and a tile of {core.tile_width} × {core.tile_height} pixels",
            "Estimated resources:",
            *(
                f"  {noun:20}{used:7} of {total:6}  {100 * used / total:3.0f} %"
                for noun, used, total in zip(NOUNS, self.resources, self.part.holds, strict=True)
                if total
            ),
            f"About {round(self.clocks, 3 - len(str(self.clocks)))} clocks for a slice of "
            f"{size} × {size} pixels from {geometry.views} views of {geometry.elements} elements: "
            f"{rate:.0f} updates each clock",
            "No clock rate is claimed, since fanbeam cannot place and route this part",
        ]
        return "\n".join(lines)


def choose(
    part: Part, accelerator: Accelerator | None = None, image: tuple[Geometry, Grid] | None = None
) -> Choice:
    """The core that is fastest for this `image`, without the lanes that gain it nothing.

    With no `image` it is the fastest for a usual slice, and has every lane that fits beside its
    tile, since other scans may keep more of them busy.
    """
    geometry, grid = image or _usual_image(accelerator)
    if geometry.elements > BASE.max_elements:
        raise FanbeamError(
            f"the scan has {geometry.elements} elements, and with --part the two streams take "
            f"{BASE.max_elements}; give --bus memory in place of --scan, or bin the scan"
        )
    fitting = []
    for base in (BASE, BASE.replace(views_per_weight=1)):
        plan = plan_scan(base, geometry, grid, windows=False)
        for core in _with_each_tile(part, plan):
            fitting += _with_most_lanes(Choice(part, accelerator, plan, core))
    if not fitting:
        raise FanbeamError(
            f"the filter and the bus leave no room for a lane in the {part.name}; give "
            f"--max-elements {BASE.max_elements}, a narrower --bus-bits, or a larger part"
        )
    best = min(fitting, key=_rank)
    if image is None:
        return best
    counts = _lane_counts(best.plan)
    enough = bisect_left(counts, True, key=lambda n: best.with_lanes(n).clocks <= best.clocks)
    return best.with_lanes(counts[enough])


def _rank(choice: Choice) -> tuple[float, int]:
    doubt = _CLOCKS_ERROR if choice.core.views_per_weight == 1 else 0
    return choice.clocks * (1 + doubt), -choice.core.lanes


def _lane_counts(plan: Plan) -> range:
    share = plan.core.views_per_weight
    return range(share, min(MOST_LANES, plan.setup.views) + 1, share)


def _with_most_lanes(choice: Choice) -> list[Choice]:
    """Empty if not even the fewest fit."""
    counts, fits = _lane_counts(choice.plan), choice.part.fits
    fitting = bisect_left(counts, True, key=lambda n: not fits(choice.with_lanes(n).resources))
    return [choice.with_lanes(lanes) for lanes in counts[:fitting][-1:]]


def _usual_image(accelerator: Accelerator | None) -> tuple[Geometry, Grid]:
    """The Helsinki Tomography Challenge's scan, on a coarser detector if the filter is shorter."""
    elements = min((accelerator.filter_core if accelerator else BASE).max_elements, _USUAL_ELEMENTS)
    scan = Scan(
        detector="flat", source_to_center=410.66, source_to_detector=553.74,
        detector_pitch=0.2 * _USUAL_ELEMENTS / elements, angles={"start": 0, "step": 0.5},
    )  # fmt: skip
    return scan.geometry(_USUAL_VIEWS, elements), _USUAL_GRID


def _with_each_tile(part: Part, plan: Plan) -> Iterator[Core]:
    """The tiles cut the image evenly, as the planner does, so all of their memory is used."""
    rows, strips = plan.rays.layout.extent
    memory = "ultra-ram" if part.holds.ultra_rams else BASE.image_memory
    for across in _even_shares(strips, 1, LARGEST_TILE // SPAN):
        for down in _even_shares(rows, min(rows, _FEWEST_ROWS), LARGEST_TILE):
            yield plan.core.replace(tile_width=SPAN * across, tile_height=down, image_memory=memory)


def _even_shares(whole: int, least: int, most: int) -> list[int]:
    shares = {-(-whole // parts) for parts in range(1, whole + 1)}
    return sorted(share for share in shares if least <= share <= most)
