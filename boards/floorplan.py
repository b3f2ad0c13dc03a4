"""Places the block RAMs and multipliers of a large core on an ECP5.

With nearly all of them in use, nextpnr leaves some at the far side of the chip from their lane.
Here each block gets the spot where it would best be, and the sites are dealt out to match:

    link   group 0 … group n    between the rows of multipliers
    filter image memory ←┐      out along one row of block RAMs
                         └→     and back along the other
"""

import re
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

from fanbeam.core.formats import GROUP_LANES
from fanbeam.gateware.verilog.netlist_file import Cell, natural_order

Spot = tuple[float, float]


@dataclass(frozen=True, kw_only=True)
class _Plan:
    """A chip's sites, as nextpnr names them, and where on it each part of a core belongs."""

    columns: tuple[int, ...]
    ram_rows: tuple[int, ...]
    multiplier_rows: tuple[int, ...]
    fewest_groups: int
    groups_across: tuple[int, int]
    group_rows: tuple[int, int, int]
    """Of its first lanes, its lookup and its last lanes."""
    image_across: tuple[int, int]
    image_rows: tuple[int, int] | tuple[int]
    """Along one row it does not come back, as both ways' buses would jam that row's wires."""
    left_rows: tuple[int, int, int]
    """At the left edge: of the convolver, the rest of the filter, and all else."""

    @property
    def sites(self) -> dict[str, dict[str, Spot]]:
        return {
            "DP16KD": {
                f"X{x + 2 * n}/Y{y}/EBR{n}": (x + 2 * n, y)
                for y in self.ram_rows
                for x in self.columns
                for n in range(4)
            },
            "MULT18X18D": {
                f"X{x + n}/Y{y}/MULT18_{n}": (x + n, y)
                for y in self.multiplier_rows
                for x in self.columns
                for n in (0, 1, 4, 5)
            },
        }


_PLANS = {
    "85F": _Plan(
        columns=(*range(4, 67, 9), *range(69, 123, 9)), ram_rows=(22, 46, 70, 82),
        multiplier_rows=(10, 34, 58), fewest_groups=4, groups_across=(12, 121),
        group_rows=(22, 34, 46), image_across=(12, 121), image_rows=(70, 82),
        left_rows=(70, 54, 24),
    ),
    "45F": _Plan(
        columns=(*range(4, 40, 9), *range(42, 86, 9)), ram_rows=(10, 34, 58),
        multiplier_rows=(22, 46), fewest_groups=3, groups_across=(14, 86),
        group_rows=(16, 26, 36), image_across=(24, 86), image_rows=(58,),
        left_rows=(52, 40, 10),
    ),
    "25F": _Plan(
        columns=(4, 13, 22, *range(33, 68, 9)), ram_rows=(25, 37), multiplier_rows=(13,),
        fewest_groups=2, groups_across=(16, 70), group_rows=(22, 20, 22), image_across=(33, 68),
        image_rows=(40, 40), left_rows=(42, 30, 20),
    ),
}  # fmt: skip
_BLOCKS = ("DP16KD", "MULT18X18D")


def pin_as_placed(cells: dict[str, Cell], placed: Iterable[tuple[str, Cell]]) -> None:
    """Keep every block where a trial placement has put it. That serves for a smaller core."""
    for name, cell in placed:
        if cell["type"] in _BLOCKS:
            cells[name]["attributes"]["BEL"] = cell["attributes"]["NEXTPNR_BEL"]


def pin_blocks(cells: dict[str, Cell], device: str) -> bool:
    """Give every block its site and say so, unless the core is small or cannot fit."""
    if (plan := _PLANS.get(device.rpartition("-")[2])) is None:
        return False
    blocks = {kind: [n for n in cells if cells[n]["type"] == kind] for kind in _BLOCKS}
    groups = len({found[0] for n in blocks["DP16KD"] if (found := re.search(r"\.group\d+\.", n))})
    if groups < plan.fewest_groups or any(len(blocks[k]) > len(plan.sites[k]) for k in _BLOCKS):
        return False
    image = _image_spots(plan, (name for name in blocks["DP16KD"] if ".accumulator." in name))
    spots = {n: image.get(n) or _spot(plan, n, groups) for kind in _BLOCKS for n in blocks[kind]}
    pin_near(cells, device, spots)
    return True


def pin_near(cells: dict[str, Cell], device: str, spots: dict[str, Spot]) -> None:
    """Deal out the sites so that the blocks lie as near to their spots as they can together."""
    for kind, sites in _PLANS[device.rpartition("-")[2]].sites.items():
        names = sorted((n for n in spots if cells[n]["type"] == kind), key=natural_order)
        wanted = np.reshape([spots[name] for name in names], (-1, 2))
        cost = cdist(wanted, list(sites.values()), "sqeuclidean")
        # Whole numbers, so that every machine breaks ties alike.
        for block, site in zip(*linear_sum_assignment(np.rint(16 * cost)), strict=True):
            cells[names[block]]["attributes"]["BEL"] = list(sites)[site]


def _image_spots(plan: _Plan, names: Iterable[str]) -> dict[str, Spot]:
    banks, (left, right) = sorted(names, key=natural_order), plan.image_across
    along = (np.arange(len(banks)) + 0.5) / max(len(banks), 1) * len(plan.image_rows) - 1
    return {
        name: (left + (right - left) * abs(share), plan.image_rows[int(share >= 0)])
        for name, share in zip(banks, along, strict=True)
    }


def _spot(plan: _Plan, name: str, groups: int) -> Spot:
    found = re.search(r"\.group(\d+)\.(?:lane(\d+)\.)?", name)
    if not found:
        rows = zip((".convolver.", ".filter.", ""), plan.left_rows, strict=True)
        return plan.columns[0], next(row for part, row in rows if part in name)
    (left, right), (upper, between, lower) = plan.groups_across, plan.group_rows
    width = (right - left) / groups
    middle = left + width * (int(found[1]) + 0.5)
    if found[2] is None:
        return middle, between
    # The sum passes along the upper row of lanes, and back along the lower.
    along = (int(found[2]) + 0.5) / GROUP_LANES * 2 - 1
    return middle + width * (0.5 - abs(along)), upper if along < 0 else lower
