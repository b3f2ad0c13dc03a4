import dataclasses
import re

import numpy as np
import pytest

from fanbeam import FanbeamError, FanbeamWarning, reconstruct
from fanbeam.geometry import Grid
from fanbeam.phantom import HEAD, Ellipse, Phantom, brain, hounsfield_rms, reference_scan

pytestmark = pytest.mark.filterwarnings("error")

SCAN, GRID = reference_scan(elements=256), Grid(size=96, pixel_size=200 / 96)
VALUES = HEAD.sinogram(SCAN.geometry(360, 256))
COUNTS = 5e4 * np.exp(-VALUES)


def result(values, scan=SCAN, **options):
    return reconstruct(values, scan, engine="float", size=96, pixel_size=200 / 96, **options)


def error(found):
    return hounsfield_rms(found.image, HEAD.image(GRID), brain(GRID))


@pytest.mark.parametrize(
    ("source", "said"),
    [
        (1.25, "reads -0.223 .* too dim"),
        (0.93, "reads 0.0726 .* too bright"),
        (0.3, "reads 1.2 .* too bright"),
        (np.linspace(1.1, 0.8, 360)[:, None], "reads from -0.0.* drifts"),
    ],
    ids=range(4),
)
def test_air_that_is_not_zero_is_named_and_levelled(source, said):
    with pytest.warns(FanbeamWarning) as caught:
        result(COUNTS * source, flat=5e4)
    (air,) = [text for warning in caught if "opposite" not in (text := str(warning.message))]
    assert re.search(f"{said}.*--air auto", air)
    assert error(result(COUNTS * source, flat=5e4, air="auto")) < 1.3


def test_levelling_a_flickering_noisy_source_leaves_only_the_noise():
    random = np.random.default_rng(0)
    steady = error(result(random.poisson(20 * COUNTS), flat=1e6))
    counts = random.poisson(20 * COUNTS * random.uniform(0.8, 1.1, (360, 1)))
    assert error(result(counts, flat=1e6, air="auto")) < 1.1 * steady


def test_one_end_is_enough():
    half = dataclasses.replace(SCAN, elements=150, center_offset=53)
    assert error(result(VALUES[:, :150] + 0.2, half, half_fan=True, air="auto")) < 1.3


def test_views_in_which_the_object_covers_both_ends_take_their_neighbours_level():
    narrow = dataclasses.replace(SCAN, elements=220)
    cut = VALUES[:, 18:-18]
    expected = result(cut, narrow, pad=True).image
    levelled = result(cut - 0.2, narrow, pad=True, air="auto").image
    assert hounsfield_rms(levelled, expected, brain(GRID)) < 0.5


def test_a_leg_that_passes_the_ends_is_no_drift():
    legs = [
        Ellipse(value=0.008, a=14, b=14, x=104 * x, y=104 * y) for x, y in [(1, 0), (-0.5, 0.87)]
    ]
    values = Phantom([*HEAD.scaled(0.6).ellipses, *legs]).sinogram(SCAN.geometry(360, 256))
    values += np.random.default_rng(0).normal(0, 0.02, values.shape)
    assert result(values, pad=True).report["warnings"] == []


def test_an_object_is_never_taken_for_air():
    narrow, cut = dataclasses.replace(SCAN, elements=150), VALUES[:, 53:-53]
    assert result(cut, narrow, pad=True).report["warnings"] == []
    with pytest.raises(FanbeamError, match="finds no air"):
        result(cut, narrow, air="auto")
    with pytest.raises(FanbeamError, match="unknown value for air"):
        result(VALUES, air="yes")
