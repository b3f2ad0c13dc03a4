"""What `fanbeam verilog --part` chooses, says and writes."""

import re
from dataclasses import replace
from functools import cache
from pathlib import Path

import pytest

from fanbeam import FanbeamError
from fanbeam.core import load_core
from fanbeam.core.accelerator import Accelerator
from fanbeam.geometry import Grid
from fanbeam.xilinx.choice import choose
from fanbeam.xilinx.clocks import slice_clocks
from fanbeam.xilinx.estimate import BASE
from fanbeam.xilinx.parts import PARTS, Resources, part_named


@cache
def chosen(name):
    return choose(PARTS[name])


@pytest.mark.parametrize(
    ("name", "least_lanes"),
    [("xc7z010", 30), ("xc7z020", 110), ("xc7a200t", 300), ("xck26", 200)],
)
def test_a_tenth_is_left_and_no_more_lanes_would_leave_it(name, least_lanes):
    choice = chosen(name)
    fuller = choice.with_lanes(choice.core.lanes + choice.core.views_per_weight)
    holds = PARTS[name].holds
    assert all(used <= 0.9 * total for used, total in zip(choice.resources, holds, strict=True))
    assert any(used > 0.9 * total for used, total in zip(fuller.resources, holds, strict=True))
    assert choice.core.lanes >= least_lanes


def test_the_largest_part_holds_the_usual_image_in_one_tile():
    core = chosen("xc7a200t").core
    assert (core.tile_width, core.tile_height, core.logic_lanes) == (512, 512, 0)


def test_the_accelerator_leaves_room_for_its_bus_and_its_filter():
    stream = chosen("xc7z020")
    accelerator = Accelerator(core=BASE, bus_bits=128)
    assert not stream.part.fits(replace(stream, accelerator=accelerator).resources)
    memory = choose(stream.part, accelerator)
    assert memory.part.fits(memory.resources) and memory.core.lanes > 80


def test_a_part_without_room_for_a_lane_is_refused():
    tiny = replace(PARTS["xc7z010"], holds=Resources(9000, 18000, 40, 40))
    with pytest.raises(FanbeamError, match=r"no room for a lane .* --max-elements 1024"):
        choose(tiny, Accelerator(core=BASE))


def test_a_given_scan_gets_no_lane_that_it_cannot_use(scan):
    """Its views are too far apart to share weights, and the filter limits so small a tile."""
    choice = choose(PARTS["xc7a200t"], image=(scan.geometry(60, 96), Grid(size=64, pixel_size=3)))
    assert choice.core.views_per_weight == 1
    assert choice.with_lanes(choice.core.lanes - 1).clocks > choice.clocks
    assert choice.with_lanes(60).clocks == choice.clocks


@pytest.mark.parametrize(
    ("name", "on_memory", "simulated"),
    [
        ("ecpix5-85f", False, 1849689),
        ("colorlight-i9", False, 4219336),
        ("ecpix5-85f", True, 2271134),
    ],
)
def test_the_clocks_are_near_those_of_the_simulator(name, on_memory, simulated):
    """`benchmarks/speed.py` simulates these, for the same slice."""
    core = load_core(name)
    accelerator = Accelerator(core=core) if on_memory else None
    found = slice_clocks(core, chosen("xc7z020").plan, accelerator)
    assert found == pytest.approx(simulated, rel=0.02)


@pytest.mark.parametrize(("width", "height"), [(512, 512), (160, 171), (32, 7)])
def test_the_spans_that_are_timed_are_those_of_the_tiles(width, height):
    layout = chosen("xc7z020").plan.rays.layout
    core = BASE.replace(tile_width=width, tile_height=height)
    assert list(layout.spans_of_tiles(core)) == [tile.pixels // 32 for tile in layout.tiles(core)]


@pytest.mark.parametrize("name", ["XC7Z020", "xc7z020clg400-1", " xc7z020-1clg484c"])
def test_a_part_may_have_its_package_and_grade(name):
    assert part_named(name) is PARTS["xc7z020"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--part xc7z0200", "unknown part 'xc7z0200'; did you mean 'xc7z020'"),
        ("--part xc7z020 --core ecpix5-85f", "neither --core nor --block"),
        ("--part xc7z020 --block array", "neither --core nor --block"),
        ("--part xc7z020 --bus-bits 32", "needs --bus memory"),
        ("--part xc7z020 --scan scan.toml --views 60 --elements 1100", "give --bus memory"),
    ],
)
def test_mistakes_are_named_and_nothing_is_written(folder, fanbeam_command, options, message):
    assert message in fanbeam_command(f"verilog {options} -o ct", status=2).err
    assert not Path("ct").exists()


@pytest.mark.thorough
def test_the_export_holds_the_core_that_the_command_describes(folder, fanbeam_command):
    scan = "--scan scan.toml --views 60 --elements 96 --size 16 --pixel-size 4"
    printed = fanbeam_command(f"verilog --part xc7z010 {scan} --name ct -o ct").out
    core = load_core("ct/core.toml")
    assert core.fingerprint == load_core("ct/ct.pinned.toml").fingerprint
    assert f"{core.fingerprint:08X}" in Path("ct/ct_scan.h").read_text().upper()
    assert f"xc7z010: {core.lanes} lanes" in printed and re.search(r"DSP48s +\d+ of +80", printed)
    assert re.search(r"About \d+ clocks for a slice of 16 × 16 pixels from 60 views", printed)
    assert "MHz" not in printed
