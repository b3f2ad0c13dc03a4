"""The fastest core that leaves a tenth of a part free."""

from bisect import bisect_left
from collections.abc import Iterator
from dataclasses import dataclass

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

_USUAL_VIEWS, _USUAL_ELEMENTS = 721, 560
_USUAL_GRID = Grid(size=512, pixel_size=0.148322)


@dataclass(frozen=True, kw_only=True, eq=False)
class Choice:
    part: Part
    core: Core
    resources: Resources
    clocks: int
    plan: Plan
    """Of the slice that takes those clocks, on `BASE`."""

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
    """The core is for the bus and the filter of `accelerator`, or else for two streams.

    It is the fastest for a usual slice, and has every lane that fits beside its tile, since other
    scans may keep more of them busy. For a given `image`, it has no lane that gains nothing.
    """
    plan = plan_scan(BASE, *(image or _usual_image(accelerator)), windows=False)

    def clocks(core: Core) -> int:
        return slice_clocks(core, plan, accelerator)

    def with_lanes(core: Core, lanes: int) -> Core:
        """Lanes interpolate in LUTs only where the part runs out of DSP48s."""
        core = core.replace(lanes=lanes, logic_lanes=0)
        lacking = estimate(core, accelerator).dsps - part.budget.dsps
        return core.replace(logic_lanes=min(max(lacking, 0), lanes))

    def fullest(core: Core) -> Core | None:
        fitting = bisect_left(
            counts, True, key=lambda n: not part.fits(estimate(with_lanes(core, n), accelerator))
        )
        return with_lanes(core, counts[fitting - 1]) if fitting else None

    share = BASE.views_per_weight
    counts = range(share, min(MOST_LANES, plan.setup.views) + 1, share)
    cores = [core for core in map(fullest, _tiles(part, plan)) if core]
    if not cores:
        raise FanbeamError(
            f"the filter and the bus leave no room for a lane in the {part.name}; give "
            f"--max-elements {BASE.max_elements}, a narrower --bus-bits, or a larger part"
        )
    best = min(cores, key=lambda core: (clocks(core), -core.lanes))
    if image:
        enough = bisect_left(counts, True, key=lambda n: clocks(with_lanes(best, n)) <= clocks(best))
        best = with_lanes(best, counts[enough])
    resources = estimate(best, accelerator)
    return Choice(part=part, core=best, resources=resources, clocks=clocks(best), plan=plan)


def _usual_image(accelerator: Accelerator | None) -> tuple[Geometry, Grid]:
    """The Helsinki Tomography Challenge's scan, on a coarser detector if the filter is shorter."""
    elements = min((accelerator.filter_core if accelerator else BASE).max_elements, _USUAL_ELEMENTS)
    scan = Scan(
        detector="flat", source_to_center=410.66, source_to_detector=553.74,
        detector_pitch=0.2 * _USUAL_ELEMENTS / elements, angles={"start": 0, "step": 0.5},
    )  # fmt: skip
    return scan.geometry(_USUAL_VIEWS, elements), _USUAL_GRID


def _tiles(part: Part, plan: Plan) -> Iterator[Core]:
    """`BASE` with each tile that cuts the image evenly. A larger one would not be filled."""
    rows, strips = plan.rays.layout.extent
    memory = "ultra-ram" if part.holds.ultra_rams else BASE.image_memory
    for across in _even_shares(strips, LARGEST_TILE // SPAN):
        for down in _even_shares(rows, LARGEST_TILE):
            yield BASE.replace(tile_width=SPAN * across, tile_height=down, image_memory=memory)


def _even_shares(whole: int, largest: int) -> list[int]:
    shares = {-(-whole // parts) for parts in range(1, whole + 1)}
    return sorted(share for share in shares if share <= largest)
