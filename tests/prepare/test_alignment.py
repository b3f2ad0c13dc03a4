"""`--center auto` on cones, and what their pictures say against a stated geometry."""

import re
import warnings
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from outside_scans import VARIABLE, named_folder, scan_file

from fanbeam import FanbeamError, FanbeamWarning, Scan, reconstruct
from fanbeam.phantom import Ellipsoid, Phantom3D, reference_cone

pytestmark = pytest.mark.filterwarnings("error")

_DRAWN = np.random.default_rng(1).uniform(-1, 1, (9, 6))
BEADS = [
    Ellipsoid(value=0.03, a=11 + 5 * a, b=11 + 5 * b, c=10 + 5 * c, x=50 * x, y=50 * y, z=42 * z)
    for a, b, c, x, y, z in _DRAWN
]
OBJECTS = {"beads": BEADS, "apart": [bead for bead in BEADS if abs(bead.z) > bead.c + 8]}
FULL = reference_cone(views=72, elements=80, center_offset=1.6, detector_roll=-2)
SCANS = {
    "full": FULL,
    "short": replace(FULL, views=57, angles={"start": 20, "step": 4}),
    "half fan": replace(FULL, elements=56, center_offset=-12.3, center_row_offset=3.5),
}


@cache
def counts(name, held="beads"):
    pictures = Phantom3D(OBJECTS[held]).projections(SCANS[name])
    return np.random.default_rng(0).poisson(2e4 * np.exp(-pictures)).astype(np.uint16)


def result(values, scan, **options):
    return reconstruct(values, scan, flat=2e4, engine="float", size=8, slices=-1, **options)


@pytest.mark.parametrize(
    ("name", "held"), [("full", "apart"), ("short", "beads"), ("half fan", "beads")]
)
def test_offset_and_roll_are_found(name, held):
    true, options = SCANS[name], {"half_fan": name == "half fan"}
    stated = replace(true, center_offset=0, detector_roll=0)
    found = result(counts(name, held), stated, center="auto", **options)
    assert found.scan.center_offset == pytest.approx(true.center_offset, abs=0.1)
    assert found.scan.detector_roll == pytest.approx(-2, abs=0.25)
    assert found.report["detector_roll"] == found.scan.detector_roll
    # Stated, they give the same voxels and draw no warning.
    assert np.array_equal(result(counts(name, held), found.scan, **options).image, found.image)


@pytest.mark.parametrize(
    ("held", "changes", "options", "message"),
    [
        (
            "beads",
            {"detector_roll": 0},
            {},
            r"fit detector_roll = -(1\.[89]|2\.[01]). better than 0",
        ),
        ("apart", {"center_offset": -9}, {"bin": 2}, r"center_offset = 1\.[56]. better than -9;"),
        ("apart", {}, {"reverse": True}, "opposite direction.*leave out --reverse"),
        ("beads", {}, {"reverse": True, "center": "auto"}, "opposite direction"),
    ],
)
def test_a_wrong_setting_draws_advice(held, changes, options, message):
    with pytest.warns(FanbeamWarning) as caught:
        result(counts("full", held), replace(FULL, **changes), **options)
    assert sum(bool(re.search(message, str(each.message))) for each in caught) == 1


def test_pictures_on_their_side_are_noticed():
    scan = replace(FULL, rows=None, elements=None)
    turned = counts("full").swapaxes(1, 2)
    with pytest.raises(FanbeamError, match=r"no axis.*give --axes views,elements,slices"):
        result(turned, scan, center="auto")
    with pytest.warns(FanbeamWarning) as caught:
        result(turned, scan)
    assert "give --axes views,elements,slices" in str(caught[0].message)


def test_a_few_rows_give_an_offset_and_say_that_they_give_no_roll():
    scan = replace(FULL, rows=4, detector_roll=0)
    pictures = Phantom3D(BEADS).projections(scan)
    with pytest.warns(FanbeamWarning, match="roll cannot be found"):
        found = result(2e4 * np.exp(-pictures), replace(scan, center_offset=0), center="auto")
    assert (found.scan.center_offset, found.scan.detector_roll) == pytest.approx((1.6, 0), abs=0.1)


def test_the_measured_cylinders_offset_and_roll_are_found():
    folder = named_folder()
    if not (folder and (folder / "cylinder/views").is_dir()):
        pytest.skip(f"{VARIABLE} names no folder with the cylinder; see tests/outside_scans")
    true = Scan.load(scan_file("cylinder"))
    with warnings.catch_warnings(action="ignore", category=FanbeamWarning):
        found = reconstruct(
            folder / "cylinder/views", replace(true, center_offset=0, detector_roll=0), flat=48000,
            axes="views,elements,slices", center="auto", engine="float", size=4, pixel_size=0.5,
            slices=87,
        )  # fmt: skip
    # The stand does leave the field of view.
    assert all("overflows" in warning for warning in found.report["warnings"])
    assert found.scan.center_offset == pytest.approx(true.center_offset, abs=0.4)
    assert found.scan.detector_roll == pytest.approx(true.detector_roll, abs=0.3)
