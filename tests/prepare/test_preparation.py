import dataclasses

import numpy as np
import pytest

from fanbeam import FanbeamError, FanbeamWarning, read, reconstruct
from fanbeam.phantom import (
    HEAD,
    REFERENCE_GRID,
    Ellipse,
    Phantom,
    brain,
    hounsfield_rms,
    reference_scan,
)
from fanbeam.prepare.center import find_center
from fanbeam.prepare.geometry_check import geometry_findings
from fanbeam.prepare.redundancy import short_scan_weights

pytestmark = pytest.mark.filterwarnings("error")

TRUTH, BRAIN = HEAD.image(REFERENCE_GRID), brain(REFERENCE_GRID)
LOPSIDED = Phantom(
    [Ellipse(value=0.03, a=30, b=20, x=40, y=20, angle=20), Ellipse(value=0.05, a=9, b=9, x=-50)]
)
DISC = Phantom([Ellipse(value=0.02, a=80, b=80)])
TIGHT_FIT = Phantom([Ellipse(value=0.02, a=97, b=97), Ellipse(value=0.02, a=5, b=5, x=88)])
FULL = reference_scan()


def exact(scan, phantom=HEAD):
    return phantom.sinogram(scan.geometry(*scan.shape))


def arc_of(views, step, detector="flat", start=17, **changes):
    return reference_scan(detector, views=views, angles={"start": start, "step": step}, **changes)


def noisy(sinogram, photons):
    counts = np.random.default_rng(5).poisson(photons * np.exp(-sinogram))
    return -np.log(np.maximum(counts, 1) / photons)


def on_reference_grid(sinogram, scan, engine="float", **options):
    pixel = REFERENCE_GRID.pixel_size
    return reconstruct(sinogram, scan, engine=engine, size=256, pixel_size=pixel, **options)


def brain_error(sinogram, scan, mask=BRAIN, **options):
    return hounsfield_rms(on_reference_grid(sinogram, scan, **options).image, TRUTH, mask)


@pytest.fixture(scope="module")
def head():
    values = exact(FULL)
    values.flags.writeable = False
    return values


@pytest.mark.parametrize(
    ("detector", "step", "offset"), [("flat", 1, 3.3), ("flat", -1, -7.6), ("arc", -1, 5.25)]
)
def test_a_short_scan_with_an_offset_in_the_model(detector, step, offset):
    scan = arc_of(226, step, detector, center_offset=offset)
    assert brain_error(exact(scan), scan, engine="model") < 1.3


def test_the_first_385_views_of_a_measured_scan(scans):
    folder = scans / "htc2022"
    views = read(folder / "htc2022_ta_full.mat").sinogram[:385]
    expected = read(folder / "htc2022_ta_full_recon_fbp.mat").sinogram
    image = reconstruct(views, folder / "scan.toml", size=512, pixel_size=0.148322).image
    assert np.corrcoef(image[image != 0], expected[image != 0])[0, 1] >= 0.995


TURN, RANDOM = np.arange(360.0), np.random.default_rng(0)
ANGLES = {
    "0 and 360": (np.arange(361.0), False),
    "a missing view": (np.delete(TURN, 50), False),
    "ten missing views": (np.delete(TURN, range(50, 60)), False),
    "a turn and a half": (np.arange(540.0), False),
    "uneven and shuffled": (RANDOM.permutation(TURN + RANDOM.uniform(-0.3, 0.3, 360)), False),
    "random, with a gap of 5°": (np.random.default_rng(0).uniform(0, 360, 720), False),
    "through 360": ((np.arange(226.0) + 300) % 360, True),
    "two holes": (np.delete(TURN, [*range(50, 75), *range(120, 145)]), True),
}


@pytest.mark.parametrize("name", ANGLES)
def test_any_complete_set_of_angles(name):
    angles, is_short = ANGLES[name]
    scan = reference_scan(angles=angles)
    result = on_reference_grid(exact(scan), scan)
    assert hounsfield_rms(result.image, TRUTH, BRAIN) < 1.0
    assert result.report["short_scan"] == is_short


@pytest.mark.parametrize(
    "angles",
    [
        *(ANGLES[name][0] for name in ("0 and 360", "a missing view", "a turn and a half")),
        ANGLES["uneven and shuffled"][0],
        np.r_[0:180:0.1, 180:360:4],
        np.delete(TURN[::30], 3),
    ],
    ids=range(6),
)
def test_a_full_turn_is_left_unweighted(angles):
    scan = reference_scan(angles=angles)
    assert short_scan_weights(scan.geometry(*scan.shape)) is None


@pytest.mark.parametrize("views", [180, 270])
def test_parallel_rays_need_half_a_turn(views):
    scan = arc_of(views, 1, "parallel")
    assert brain_error(exact(scan), scan) < 1.3


@pytest.mark.parametrize(
    ("scan", "message"),
    [
        (arc_of(40, 5, elements=64), r"cover 200\.0°.*needs 218\.9°"),
        (arc_of(4, 50, elements=64), r"cover 200\.0°"),
        (arc_of(30, 5, "parallel", elements=64), r"cover 150\.0°.*needs 180\.0°"),
        (reference_scan(angles=TURN[TURN % 180 < 150][::3], elements=64), "gaps between"),
    ],
)
def test_too_few_degrees(scan, message):
    with pytest.warns(FanbeamWarning, match=message):
        reconstruct(exact(scan), scan, engine="float", size=8)


@pytest.mark.parametrize(
    "phantom", [HEAD, HEAD.scaled(1.2), LOPSIDED], ids=["head", "cut", "aside"]
)
@pytest.mark.parametrize(
    ("scan", "photons"),
    [
        (arc_of(180, 2, center_offset=11.25), 1e3),
        (arc_of(225, -1, "arc", center_offset=-7.6), 1e3),
        (arc_of(180, 1, "parallel", center_offset=3.4), 1e5),
    ],
    ids=["full", "short", "parallel"],
)
def test_the_centre_is_found_to_a_quarter_element(phantom, scan, photons):
    centred = dataclasses.replace(scan, center_offset=0).geometry(*scan.shape)
    found = find_center(noisy(exact(scan, phantom), photons), centred)
    assert found.offset == pytest.approx(scan.center_offset, abs=0.25)
    assert found.is_sure


def test_the_centre_of_a_measured_scan_follows_a_crop(scans):
    data = read(scans / "quail" / "QuailChestPhantomALow_ct_project_2d.mat")
    whole = find_center(data.sinogram, data.scan.geometry(720, 552)).offset
    cropped = find_center(data.sinogram[:, 41:], data.scan.geometry(720, 511)).offset
    assert whole == pytest.approx(-0.3, abs=0.25)
    assert cropped == pytest.approx(whole - 20.5, abs=0.1)


def test_no_centre_is_made_up():
    limited = arc_of(90, 1, elements=128)
    noise = np.random.default_rng(0).normal(0, 0.01, FULL.shape)
    for sinogram, scan in ((exact(limited), limited), (noise, FULL), (0 * noise, FULL)):
        with pytest.raises(FanbeamError, match="finds no axis"):
            reconstruct(sinogram, scan, center="auto")


def test_wrong_settings_are_named(head):
    def said(sinogram, **changes):
        scan = dataclasses.replace(FULL, views=None, elements=None, **changes)
        found = geometry_findings(sinogram, scan, scan.geometry(*sinogram.shape))
        return " ".join(each.warning for each in found)

    measured = noisy(head, 1e4)
    assert said(measured) == said(exact(FULL, DISC)) == said(measured[:225]) == ""
    assert said(exact(FULL, DISC)[:190]) == said(measured[:100]) == ""
    assert "opposite direction" in said(measured, angles={"step": -1})
    assert "opposite direction" in said(measured[:225], angles={"step": -1})
    assert "--transpose" in said(measured.T)
    assert "center_offset = -3.0" in said(measured[:, 6:])
    assert "the step is 1" in said(measured, angles={"step": 0.72})


def test_counts_with_every_kind_of_fault(head):
    random = np.random.default_rng(2)
    dark, beam = random.normal(100, 3, 512), random.normal(5e4, 2e3, 512)
    counts = np.rint(beam * np.exp(-head) + dark).astype(np.uint16)
    counts[:, 222], counts[:, 333], counts[:, 111] = 0, 65535, random.normal(dark[111], 3, 360)
    counts[5, 250], counts[9, 260], counts[200] = 20, 0, 0
    flats = [np.stack([beam + dark - 50] * 3), beam + dark + 150]
    expected = "2 counts at or below the dark level, 3 dead columns, 1 blank view"
    with pytest.warns(FanbeamWarning, match=expected):
        assert brain_error(counts, FULL, flat=flats, dark=dark) < 1.3


def test_line_integrals_with_every_kind_of_fault(head):
    faulty = head.copy()
    faulty[np.arange(0, 300, 3), np.arange(30, 430, 4)] = np.nan
    faulty[7, 7], faulty[8, 250] = -np.inf, np.finfo(float).max
    faulty[:, 200], faulty[:, 301], faulty[:, 351:353], faulty[:, 0] = np.inf, 0, 13.8, 13.8
    faulty[:, 271] = np.median(head[:, 271])
    with pytest.warns(FanbeamWarning, match="102 NaN or infinite values, 6 dead columns"):
        assert brain_error(faulty, FULL) < 1.3


@pytest.mark.parametrize(
    "phantom", [DISC, LOPSIDED, TIGHT_FIT, Phantom([Ellipse(value=1, a=1, b=1)])]
)
def test_exact_data_are_not_mended(phantom):
    scan = arc_of(45, 5)
    assert reconstruct(exact(scan, phantom), scan, engine="float", size=8).report["warnings"] == []


def test_values_that_are_not_line_integrals(scan, sinogram):
    def image(values, **options):
        return reconstruct(values, scan, engine="float", size=16, **options).image

    counts = 5e4 * np.exp(-sinogram)
    for values, options, cause in (
        (counts, {}, "look like counts; give --flat"),
        (np.exp(-sinogram), {}, "--i0 1"),
        (sinogram, {"flat": 5e4}, "does not hold counts"),
        (counts, {"flat": 100, "dark": 5e4}, "swapped"),
        (counts, {"dark": 100}, "needs a flat"),
        (counts, {"flat": np.ones(95)}, "96 elements"),
        (sinogram * np.nan, {}, "100% of the samples are NaN"),
    ):
        with pytest.raises(FanbeamError, match=cause):
            image(values, **options)
    for factor, cause in ((100, "undo that with --scale"), (-1, "--scale -1")):
        with pytest.warns(FanbeamWarning, match=cause):
            image(sinogram * factor)
        np.testing.assert_allclose(
            image(sinogram * factor, scale=1 / factor), image(sinogram), atol=1e-7
        )
    np.testing.assert_allclose(image(counts, flat=5e4), image(sinogram), atol=1e-7)


def test_a_dead_slice_spares_the_rest_of_a_stack(scan, stack):
    faulty = stack.copy()
    faulty[0] = np.nan
    with pytest.warns(FanbeamWarning, match="slices left at 0 .*: 0$"):
        images = reconstruct(faulty, scan, size=16).image
    assert not images[0].any()
    np.testing.assert_array_equal(images[3], reconstruct(stack[3], scan, size=16).image)


def test_rings(head):
    striped = head.copy()
    striped[:, [150, 200, 201, 260, 330]] += [0.05, -0.04, -0.04, 0.03, 0.02]
    assert brain_error(striped, FULL) > 10
    assert brain_error(striped, FULL, rings=True) < 1.3


def test_an_overflowing_object(head):
    narrow, views = dataclasses.replace(FULL, elements=300), head[:, 106:-106]
    seen = BRAIN & REFERENCE_GRID.within(58)
    with pytest.warns(FanbeamWarning, match="overflows the detector.*--pad"):
        assert brain_error(views, narrow, seen) > 300
    image = on_reference_grid(views, narrow, pad=True).image
    assert hounsfield_rms(image, TRUTH, seen) < 20
    assert not image[~REFERENCE_GRID.within(narrow.geometry(360, 300).fov_radius)].any()


@pytest.mark.parametrize("part", [slice(300), slice(212, None)])
def test_a_detector_moved_aside(head, part):
    half = dataclasses.replace(FULL, elements=300)
    with pytest.warns(FanbeamWarning, match="--half-fan"):
        reconstruct(head[:, part], half, center="auto", engine="float", size=8)
    assert brain_error(head[:, part], half, center="auto", half_fan=True) < 1.0


def test_falling_ray_angles():
    rising = reference_scan("custom", views=60, elements=96)
    falling = dataclasses.replace(rising, ray_angles=rising.ray_angles[::-1])
    np.testing.assert_array_equal(
        reconstruct(exact(rising)[:, ::-1], falling, engine="float", size=16).image,
        reconstruct(exact(rising), rising, engine="float", size=16).image,
    )
    with pytest.raises(FanbeamError, match="list them rising"):
        falling.geometry(60, 96)


def test_a_region_of_interest_is_part_of_the_whole(scan, sinogram):
    whole = reconstruct(sinogram, scan, engine="float", size=64, pixel_size=2).image
    part = reconstruct(sinogram, scan, engine="float", size=16, pixel_size=2, image_center=(32, 16))
    np.testing.assert_allclose(part.image, whole[16:32, 40:56], atol=1e-6)
