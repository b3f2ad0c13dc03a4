import re

import pytest

from fanbeam.boards.floorplan import pin_blocks


def blocks(groups, banks=96):
    names = {f"core.array.accumulator.memory.bank{n}.0": "DP16KD" for n in range(banks)}
    for group in range(groups):
        for lane in range(10):
            names[f"core.array.group{group}.lane{lane}.words"] = "DP16KD"
            names[f"core.array.group{group}.lane{lane}.product"] = "MULT18X18D"
            names[f"core.array.group{group}.lane{lane}.part"] = "MULT18X18D"
    return {name: {"type": kind, "attributes": {}} for name, kind in names.items()}


@pytest.mark.parametrize(("device", "groups", "banks"), [("85F", 7, 96), ("45F", 3, 32)])
def test_each_lane_lies_beside_its_multipliers(device, groups, banks):
    cells = blocks(groups, banks)
    assert pin_blocks(cells, f"LFE5U-{device}")
    sites = {name: cell["attributes"]["BEL"] for name, cell in cells.items()}
    assert len(set(sites.values())) == len(cells)
    spots = {name: [int(n) for n in re.findall(r"[XY](\d+)", site)] for name, site in sites.items()}
    for name, (x, y) in spots.items():
        if name.endswith(("product", "part")):
            lane_x, lane_y = spots[name.rpartition(".")[0] + ".words"]
            assert abs(x - lane_x) + abs(y - lane_y) < 30


def test_a_small_or_oversized_core_is_left_to_the_placer():
    for cells in (blocks(2), blocks(7, banks=200)):
        assert not pin_blocks(cells, "LFE5U-85F")
        assert not any(cell["attributes"] for cell in cells.values())


@pytest.mark.parametrize(("device", "groups", "banks"), [("85F", 7, 64), ("45F", 4, 32)])
def test_neighbouring_banks_of_the_image_lie_side_by_side(device, groups, banks):
    cells = blocks(groups, banks)
    cells = {name: cell for name, cell in cells.items() if not name.endswith("part")}
    assert pin_blocks(cells, f"LFE5U-{device}")
    sites = (cell["attributes"]["BEL"] for name, cell in cells.items() if ".bank" in name)
    columns = [int(re.match(r"X(\d+)", site)[1]) for site in sites]
    eights = [columns[first : first + 8] for first in range(0, banks, 8)]
    assert max(max(each) - min(each) for each in eights) < (30 if device == "85F" else 22)
