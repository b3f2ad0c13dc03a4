"""Bad elements and zingers are mended and counted, and the object's own detail is not."""

from functools import cache

import numpy as np
import pytest

from fanbeam import FanbeamWarning, read, reconstruct
from fanbeam.geometry import Grid
from fanbeam.phantom import HEAD, Ellipse, Phantom, brain, hounsfield_rms, reference_scan

pytestmark = pytest.mark.filterwarnings("error")

SCAN, BEAM = reference_scan(elements=256), 50_000
GRID = Grid(size=64, pixel_size=200 / 64)
DISC = Ellipse(value=0.02, a=80, b=80)


@cache
def exact(scan=SCAN, phantom=HEAD):
    return phantom.sinogram(scan.geometry(*scan.shape))


def measured(is_noisy, scan=SCAN):
    counts = BEAM * np.exp(-exact(scan))
    return np.random.default_rng(0).poisson(counts).astype(float) if is_noisy else counts


def result(counts, scan=SCAN, flat=BEAM, size=64, **options):
    return reconstruct(
        counts, scan, flat=flat, engine="float", size=size, pixel_size=200 / size, **options
    )


def check_is_mended(counts, faulty, said, scan=SCAN):
    """Exactly the `faulty` samples must be filled in, as if they had been marked as missing."""
    marked = counts.copy()
    marked[faulty] = np.nan
    with pytest.warns(FanbeamWarning, match=said):
        image = result(counts, scan).image
    with pytest.warns(FanbeamWarning, match="mended"):
        np.testing.assert_array_equal(image, result(marked, scan, mend=False).image)
    return hounsfield_rms(image, HEAD.image(GRID), brain(GRID))


FAULTS = {
    "stuck dark": lambda x, random: random.normal(300, 30, x.shape),
    "stuck bright": lambda x, random: random.normal(60_000, 300, x.shape),
    "stuck in between": lambda x, random: np.median(x) * random.normal(1, 0.02, x.shape),
    "hot": lambda x, random: 1.3 * x,
    "leaking": lambda x, random: x + 2000,
    "weak": lambda x, random: 0.7 * x,
    "noisy": lambda x, random: x * random.lognormal(0, 0.3, x.shape),
    "stuck for a while": lambda x, random: np.where(np.arange(360)[:, None] // 60 == 2, 300, x),
}


@pytest.mark.parametrize("is_noisy", [False, True])
@pytest.mark.parametrize("fault", FAULTS)
def test_bad_elements(fault, is_noisy):
    counts, columns = measured(is_noisy), [80, 150, 151]
    counts[:, columns] = FAULTS[fault](counts[:, columns], np.random.default_rng(1))
    said = "mended 1080 samples .* 3 stuck, hot or noisy elements; --no-mend"
    error = check_is_mended(counts, np.s_[:, columns], said)
    assert is_noisy or error < 1.5


@pytest.mark.parametrize("columns", [[0], [127], [255], [100, 102], range(170, 178)], ids=str)
def test_a_stuck_element_anywhere(columns):
    counts = measured(False)
    counts[:, columns] = np.random.default_rng(1).normal(300, 30, (360, len(columns)))
    check_is_mended(counts, np.s_[:, columns], f": {len(columns)} stuck, hot")


@pytest.mark.parametrize("is_noisy", [False, True])
@pytest.mark.parametrize(("count", "width"), [(25, 1), (300, 1), (12, 3)])
def test_zingers(count, width, is_noisy):
    counts = measured(is_noisy)
    places = np.random.default_rng(2).choice(counts.size // 4, count, replace=False)
    counts.flat[4 * places[:, None] + np.arange(width)] = 65535
    error = check_is_mended(counts, counts == 65535, f": {count * width} zingers")
    assert is_noisy or error < 1.5


def test_weaker_zingers_and_dropouts_in_shuffled_views():
    scan = reference_scan(elements=256, angles=np.random.default_rng(3).permutation(360))
    counts = measured(False, scan)
    counts[10::40, 100] *= 2
    counts[np.arange(25, 360, 40), [170, 60, 120, 190, 75, 140, 95, 180, 110]] /= 20
    check_is_mended(counts, counts != measured(False, scan), ": 18 zingers", scan)


def test_mending_can_be_turned_off():
    counts = measured(False)
    counts[:, 150], counts[9, 99] = 300, 65535
    kept = result(counts, mend=False)
    assert kept.report["mended_samples"] == 0
    assert hounsfield_rms(kept.image, HEAD.image(GRID), brain(GRID)) > 100
    counts[5, 5] = np.nan
    with pytest.warns(FanbeamWarning, match="mended 1 sample .* 1 NaN"):
        assert np.isfinite(result(counts, mend=False).image).all()


def ring(value, outer, inner, **place):
    return [Ellipse(value=sign * value, a=r, b=r, **place) for sign, r in ((1, outer), (-1, inner))]


DETAILS = {
    "a wire on the axis": [*HEAD.ellipses, Ellipse(value=2, a=0.2, b=0.2)],
    "a wire beside it": [DISC, Ellipse(value=2, a=0.2, b=0.2, x=0.9)],
    "fast wires": [
        DISC,
        Ellipse(value=3, a=0.15, b=0.15, x=50),
        Ellipse(value=9, a=0.05, b=0.05, y=75),
    ],
    "a wire in air": [Ellipse(value=5, a=0.1, b=0.1, x=70, y=10)],
    "a thin tube": ring(0.3, 60, 59.7),
    "a foil tube": [DISC, *ring(1, 40.02, 40)],
    "a tube that wobbles": ring(0.1, 60, 59, x=0.4),
    "a round gap": [DISC, *ring(-0.02, 50.4, 50)],
    "a crack": [DISC, Ellipse(value=-0.02, a=60, b=0.3, y=20, angle=13)],
    "a foil": [DISC, Ellipse(value=0.1, a=50, b=0.15, y=-30, angle=40)],
    "a hole on the axis": [DISC, Ellipse(value=-0.02, a=2, b=2)],
    "metal": [
        *HEAD.ellipses,
        Ellipse(value=0.3, a=4, b=4, x=30),
        Ellipse(value=0.3, a=3, b=3, x=-30),
    ],
}


@pytest.mark.parametrize("detail", DETAILS)
@pytest.mark.parametrize(
    "scan",
    [SCAN, reference_scan(views=75, elements=192, angles={"step": -3}, center_offset=-3.3)],
    ids=["full", "short"],
)
def test_detail_is_no_defect_and_draws_no_warning(detail, scan):
    values = exact(scan, Phantom(DETAILS[detail]))
    counts = np.random.default_rng(4).poisson(1e5 * np.exp(-values))
    for sinogram, flat in ((values, None), (counts, 1e5)):
        assert result(sinogram, scan, flat, size=8).report["warnings"] == []


@pytest.mark.parametrize("seed", range(4))
def test_wires_stay_in_a_coarse_scan_while_a_weak_element_is_mended(seed):
    random, scan = np.random.default_rng(seed), reference_scan(views=33, elements=512)
    wires = [Ellipse(value=1, a=0.6, b=0.6, x=x, y=y) for x, y in random.uniform(-55, 55, (5, 2))]
    counts = random.poisson(BEAM * np.exp(-exact(scan, Phantom([DISC, *wires])))).astype(float)
    assert result(counts, scan, size=8).report["mended_samples"] == 0
    counts[:, 400] *= 0.5
    with pytest.warns(FanbeamWarning, match="mended 33 samples"):
        result(counts, scan, size=8)


def test_a_wire_stays_when_the_axis_is_not_where_it_is_said_to_be():
    scan = reference_scan(elements=256, center_offset=-6.5)
    values = exact(scan, Phantom(DETAILS["a wire on the axis"]))
    assert result(values, SCAN, None, size=8, center="auto").report["mended_samples"] == 0
    with pytest.warns(FanbeamWarning, match="fit center_offset = -6.5"):
        assert result(values, SCAN, None, size=8).report["mended_samples"] == 0


def test_the_steps_of_eight_bits_are_no_defects(scan, sinogram):
    counts = np.rint(255 * np.exp(-sinogram)).astype("u1")
    assert result(counts, scan, 255, size=8).report["warnings"] == []


@pytest.mark.parametrize(
    "name",
    [
        "htc2022/htc2022_ta_full.mat",
        "htc2022/htc2022_solid_disc_full.mat",
        "quail/QuailChestPhantomALow_ct_project_2d.mat",
        "xcist/out.prep",
    ],
)
def test_outside_scans_are_clean_until_they_are_spoiled(scans, name):
    data = read(scans / name, (scans / name).with_name("scan.toml"))
    assert reconstruct(data.sinogram, data.scan, engine="float", size=8).report["warnings"] == []
    data.sinogram[:, 330] -= 0.4
    data.sinogram[50::100, 250] = -0.3
    said = f"1 stuck, hot or noisy element, {len(data.sinogram[50::100])} zingers"
    with pytest.warns(FanbeamWarning, match=said):
        reconstruct(data.sinogram, data.scan, engine="float", size=8)
