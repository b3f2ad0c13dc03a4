"""Places the block RAMs and multipliers of a large core on an ECP5-85F.

With nearly all of them in use, nextpnr leaves some at the far side of the chip from their lane.
Here each block gets the spot where it would best be, and the sites are dealt out to match:

    link   group 0 … group n    between the three rows of multipliers
    filter image memory ←┐      out along one row of block RAMs
                         └→     and back along the other
"""

import re
from collections.abc import Iterable

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

from fanbeam.core.formats import GROUP_LANES
from fanbeam.gateware.verilog.netlist_file import Cell, natural_order

Spot = tuple[float, float]

_COLUMNS = [*range(4, 67, 9), *range(69, 123, 9)]
_SITES = {
    "DP16KD": {
        f"X{x + 2 * n}/Y{y}/EBR{n}": (x + 2 * n, y)
        for y in (22, 46, 70, 82)
        for x in _COLUMNS
        for n in range(4)
    },
    "MULT18X18D": {
        f"X{x + n}/Y{y}/MULT18_{n}": (x + n, y)
        for y in (10, 34, 58)
        for x in _COLUMNS
        for n in (0, 1, 4, 5)
    },
}
_LEFT, _RIGHT = 12, 121
_FEWEST_GROUPS = 4
_ELSEWHERE = {".convolver.": (4, 70), ".filter.": (4, 54), "": (4, 24)}


def pin_as_placed(cells: dict[str, Cell], placed: Iterable[tuple[str, Cell]]) -> None:
    """Keep every block where a trial placement has put it. That serves for a smaller core."""
    for name, cell in placed:
        if cell["type"] in _SITES:
            cells[name]["attributes"]["BEL"] = cell["attributes"]["NEXTPNR_BEL"]


def pin_blocks(cells: dict[str, Cell]) -> bool:
    """Give every block its site on an 85F and say so, unless the core is small or cannot fit."""
    blocks = {kind: [n for n in cells if cells[n]["type"] == kind] for kind in _SITES}
    groups = len({found[0] for n in blocks["DP16KD"] if (found := re.search(r"\.group\d+\.", n))})
    if groups < _FEWEST_GROUPS or any(len(blocks[kind]) > len(_SITES[kind]) for kind in _SITES):
        return False
    image = _image_spots(name for name in blocks["DP16KD"] if ".accumulator." in name)
    for kind, sites in _SITES.items():
        names = sorted(blocks[kind], key=natural_order)
        spots = [image.get(name) or _spot(name, groups) for name in names]
        cost = cdist(np.reshape(spots, (-1, 2)), list(sites.values()), "sqeuclidean")
        # Whole numbers, so that every machine breaks ties alike.
        for block, site in zip(*linear_sum_assignment(np.rint(16 * cost)), strict=True):
            cells[names[block]]["attributes"]["BEL"] = list(sites)[site]
    return True


def _image_spots(names: Iterable[str]) -> dict[str, Spot]:
    banks = sorted(names, key=natural_order)
    along = (np.arange(len(banks)) + 0.5) / max(len(banks), 1) * 2 - 1
    return {
        name: (_LEFT + (_RIGHT - _LEFT) * abs(share), 70 if share < 0 else 82)
        for name, share in zip(banks, along, strict=True)
    }


def _spot(name: str, groups: int) -> Spot:
    found = re.search(r"\.group(\d+)\.(?:lane(\d+)\.)?", name)
    if not found:
        return next(spot for part, spot in _ELSEWHERE.items() if part in name)
    width = (_RIGHT - _LEFT) / groups
    middle = _LEFT + width * (int(found[1]) + 0.5)
    if found[2] is None:
        return middle, 34
    # The sum passes along the upper row of lanes, and back along the lower.
    along = (int(found[2]) + 0.5) / GROUP_LANES * 2 - 1
    return middle + width * (0.5 - abs(along)), 22 if along < 0 else 46
