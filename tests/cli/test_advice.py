"""Each piece of advice is taken out of its message and followed, and must then leave no doubt."""

import dataclasses
import re
from pathlib import Path

import numpy as np
import pytest
import tifffile

from fanbeam import reconstruct
from fanbeam.phantom import HEAD, reference_scan

pytestmark = pytest.mark.usefixtures("folder")

SCAN = dataclasses.replace(reference_scan(views=90, elements=128), views=None, elements=None)
VALUES = HEAD.sinogram(SCAN.geometry(90, 128))
COUNTS = 5e4 * np.exp(-VALUES)
RUN = "reconstruct {} --scan scan.toml --engine float --size 24 --pixel-size 8 -o a.npy "


def check_is_right(fanbeam_command, line, scale=1):
    assert fanbeam_command(line).err == ""
    expected = reconstruct(VALUES, SCAN, engine="float", size=24, pixel_size=8).image
    assert np.abs(np.load("a.npy") / scale - expected)[6:-6, 6:-6].max() < 5e-4


def followed(options, message):
    """The options after the first advice in a message that names one."""
    advice = re.search(
        r"(give|leave out|with|as) (--[a-z0-9-]+( -?\d+| auto| none| \w+,[\w,]+)?)", message
    )
    options = (
        options + " " + advice[2] if advice[1] != "leave out" else options.replace(advice[2], "")
    )
    return options.replace("--transpose", "") if "and leave out --transpose" in message else options


@pytest.mark.parametrize(
    ("values", "changes", "options", "status"),
    [
        (VALUES.T, {}, "", 0),
        (VALUES, {}, "--transpose", 0),
        (VALUES.T, {"elements": 128}, "", 2),
        (VALUES, {"angles": np.arange(90) * 4}, "--transpose", 2),
        (VALUES, {"angles": {"step": -4}}, "", 0),
        (VALUES, {}, "--reverse", 0),
        (VALUES[:, 4:], {}, "", 0),
        (VALUES[:, :80], {"center_offset": 24}, "", 0),
        (0.3 * VALUES[:, :70], {"center_offset": 29}, "", 0),
        (-VALUES, {}, "", 0),
        (np.exp(-VALUES), {}, "", 2),
        (COUNTS, {}, "--i0 40000", 0),
        (VALUES, {"angles": {"step": np.radians(4)}}, "", 2),
        (np.stack([VALUES.T] * 3), {"views": 90, "elements": 128}, "", 2),
    ],
    ids=range(14),
)
def test_an_option_that_is_advised_works(fanbeam_command, values, changes, options, status):
    np.save("sino.npy", values)
    Path("scan.toml").write_text(dataclasses.replace(SCAN, **changes).to_toml())
    run = RUN.format("sino.npy")
    said = fanbeam_command(run + options, status).err.splitlines()
    message = next(line for line in said if "--" in line)
    line = run + followed(options, message) + " --slices 1" * (values.ndim == 3)
    check_is_right(fanbeam_command, line, scale=0.3 if values.shape[1] == 70 else 1)


@pytest.mark.parametrize("options", ["", "--transpose", "--axes slices,views,elements"])
def test_a_stack_whose_axis_lies_on_its_side(fanbeam_command, options):
    Path("views").mkdir()
    Path("scan.toml").write_text(dataclasses.replace(SCAN, stack="fans").to_toml())
    for number, view in enumerate(np.rint(COUNTS).astype("u2")):
        tifffile.imwrite(f"views/{number}.tif", np.tile(view, (40, 1)).T)
    run = RUN.format("views") + "--i0 50000 --slices 20 "
    said = fanbeam_command(run + options).err
    assert "give --transpose" not in said
    message = next(line for line in said.splitlines() if "--axes" in line)
    check_is_right(fanbeam_command, run + followed(options, message))


def test_the_column_of_angles_can_be_chosen(fanbeam_command):
    np.save("sino.npy", VALUES)
    Path("scan.toml").write_text(SCAN.to_toml())
    degrees = np.arange(90) * 4
    np.savetxt(
        "a.txt", np.c_[0.9 * degrees, degrees], "%g", ",", header="range,position", comments=""
    )
    run = RUN.format("sino.npy") + "--angles "
    message = fanbeam_command(run + "a.txt", status=2).err
    assert "which of range, position" in message
    for name in (re.search(r"as in (\S+),", message)[1], "a.txt:position"):
        check_is_right(fanbeam_command, run + name)


def test_half_a_fan_is_only_advised_for_a_whole_turn(fanbeam_command):
    np.save("sino.npy", VALUES[:60, :80])
    Path("scan.toml").write_text(dataclasses.replace(SCAN, center_offset=24).to_toml())
    said = fanbeam_command(RUN.format("sino.npy")).err
    assert "--pad" in said and "--half-fan" not in said


def test_counts_of_half_a_fan_are_still_noticed(fanbeam_command):
    np.save("sino.npy", np.exp(-VALUES[:, :70]))
    Path("scan.toml").write_text(dataclasses.replace(SCAN, center_offset=29).to_toml())
    run = RUN.format("sino.npy") + "--half-fan"
    assert "as counts are" in fanbeam_command(run).err
    check_is_right(fanbeam_command, run + " --i0 1")


@pytest.mark.parametrize(
    "changes",
    [{"detector": "parallel", "detector_pitch": 1.68}, {"source_to_detector": 400}],
    ids=["a fan as parallel rays", "a wrong distance"],
)
def test_opposite_rays_that_nothing_reconciles(fanbeam_command, changes):
    np.save("sino.npy", VALUES + np.random.default_rng(0).normal(0, 0.02, VALUES.shape))
    Path("scan.toml").write_text(dataclasses.replace(SCAN, **changes).to_toml())
    assert "opposite rays disagree" in fanbeam_command(RUN.format("sino.npy")).err
