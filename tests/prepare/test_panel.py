"""A cone's rows: the roll, dead rows, and air."""

import numpy as np
import pytest

from fanbeam import FanbeamWarning, reconstruct
from fanbeam.phantom import Ellipsoid, Phantom3D, reference_cone
from fanbeam.prepare.roll import Roll

pytestmark = pytest.mark.filterwarnings("error")

SCAN = reference_cone(views=30, elements=30, rows=21, row_pitch=8)
PICTURES = Phantom3D([Ellipsoid(value=0.02, a=50, b=35, c=150, x=15, z=20)]).projections(SCAN)
COUNTS = np.random.default_rng(0).poisson(6e4 * np.exp(-PICTURES)).astype(np.uint16)


def volume(values, **options):
    return reconstruct(values, SCAN, engine="float", size=12, pixel_size=12, **options)


@pytest.mark.parametrize("degrees", [0.3, -4, 10])
def test_a_fine_pattern_is_turned_upright_with_its_contrast(degrees):
    scan = reference_cone(views=2, elements=40, rows=50, row_pitch=7, center_offset=3.3)
    roll, elements = Roll(scan.cone(2, 50, 40), degrees), np.arange(40)

    def pattern(row, turn):
        right, up = (elements - 22.8) * scan.detector_pitch, (24.5 - row) * 7
        u, v = right * np.cos(turn) - up * np.sin(turn), right * np.sin(turn) + up * np.cos(turn)
        return np.float32([np.sin(u / 10), np.sin(v / 7 + u / 30)])

    for row in (12, 24.5, 35):
        stored = {number: pattern(number, np.radians(degrees)) for number in roll.rows_for(row)}
        # Linear interpolation would be 0.13 off.
        assert np.abs(roll.upright(row, stored) - pattern(row, 0))[:, 5:-5].max() < 0.012


@pytest.mark.parametrize(("rows", "count"), [([10], 0), ([3, 4], 0), ([6], 40000)])
def test_dead_and_stuck_rows_are_filled_in_even_in_the_sources_plane(rows, count):
    counts = COUNTS.copy()
    counts[:, rows] = count
    with pytest.warns(FanbeamWarning, match=f"mended {900 * len(rows)} .*: {len(rows)} dead row"):
        found = volume(counts, flat=6e4)
    assert np.abs(found.image - volume(COUNTS, flat=6e4).image).max() < 1e-3


def test_only_a_whole_blank_picture_is_a_dropped_view():
    scan = reference_cone(views=40, elements=40, rows=21, row_pitch=8)
    bead = Phantom3D([Ellipsoid(value=0.02, a=30, b=30, c=20.25, x=30)])
    pictures = bead.projections(scan)
    blanks = np.mean(~pictures.any(axis=2), axis=0)
    assert ((blanks > 0) & (blanks < 0.1)).any()
    assert reconstruct(pictures, scan, engine="float", size=8).report["mended_samples"] == 0
    pictures[7] = 0
    with pytest.warns(FanbeamWarning, match="blank view"):
        found = reconstruct(pictures, scan, engine="float", size=8, pixel_size=4)
    assert found.report["mended_samples"] == 21 * 40


def test_a_wide_dead_band_is_told():
    counts = COUNTS.copy()
    counts[:, :5] = 0
    with pytest.warns(FanbeamWarning) as caught:
        volume(counts, flat=6e4)
    assert any(str(w.message).endswith("samples are dead: 0, 1") for w in caught)
    assert any(str(w.message).startswith("rows left at 0") for w in caught)


def test_rows_that_see_no_air_are_levelled_as_the_others_are():
    scan = reference_cone(views=30, elements=64, rows=21, row_pitch=8)
    rod = Ellipsoid(value=0.02, a=50, b=35, c=150, x=15)
    plate = Ellipsoid(value=0.01, a=115, b=115, c=9)
    pictures = Phantom3D([rod, plate]).projections(scan)
    drifting = pictures + np.linspace(0.1, 0.5, 30)[:, None, None]
    options = {"engine": "float", "size": 12, "pixel_size": 12, "pad": True}
    with pytest.warns(FanbeamWarning, match="give --air auto"):
        reconstruct(drifting, scan, **options)
    found = reconstruct(drifting, scan, air="auto", **options).image
    assert np.abs(found - reconstruct(pictures, scan, **options).image).max() < 1e-5
