"""Views that contradict each other get their cause named, and its remedy leaves no warning."""

import re
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from fanbeam import reconstruct
from fanbeam.phantom import Ellipse, Ellipsoid, Phantom, Phantom3D, reference_cone, reference_scan

pytestmark = pytest.mark.filterwarnings("ignore::fanbeam.FanbeamWarning")

BODY = Phantom([Ellipse(value=0.012, a=70, b=55, x=6), Ellipse(value=0.02, a=9, b=6, y=30)])
ASIDE = Phantom([Ellipse(value=0.04, a=18, b=11, x=45, y=20), Ellipse(value=0.1, a=4, b=4, x=-55)])
BEAM = 2e4


def steps(views, step, detector="flat", elements=128, **changes):
    angles = {"start": 10, "step": step}
    return reference_scan(detector, views=views, elements=elements, angles=angles, **changes)


def photons(values):
    return np.random.default_rng(0).poisson(BEAM * np.exp(-values))


def measured(scan, phantom=BODY):
    return photons(phantom.sinogram(scan.geometry(*scan.shape)))


def said(counts, scan, engine="float", **options):
    found = reconstruct(counts, scan, flat=BEAM, engine=engine, size=8, pixel_size=16, **options)
    return found.report["warnings"]


@pytest.mark.parametrize(
    ("scan", "phantom", "most"),
    [
        (steps(120, 3), BODY, 1.5),
        (steps(90, -2.5, "arc"), ASIDE, 4),
        (steps(60, 3, "parallel", elements=400), BODY, 12),
    ],
    ids=["full", "short", "parallel"],
)
def test_views_that_jump(scan, phantom, most):
    offsets = np.random.default_rng(1).uniform(-most, most, scan.views)
    views = [
        phantom.sinogram(
            replace(scan, views=1, angles=[angle], center_offset=offset).geometry(1, scan.elements)
        )
        for angle, offset in zip(scan.view_angles(scan.views), offsets, strict=True)
    ]
    counts = photons(np.concatenate(views))
    size = re.match(
        r"the views jump sideways by about (\S+) .* center_offset", said(counts, scan)[0]
    )
    assert float(size[1]) == pytest.approx(offsets.std(), rel=0.3)
    assert said(counts, replace(scan, center_offset=offsets)) == []
    assert "check the sign" in said(counts, replace(scan, center_offset=-offsets))[0]


@pytest.mark.parametrize(
    ("true", "stated", "phantom"),
    [
        (steps(150, 3.09), 3, BODY),
        (steps(120, -2.94, "arc"), -3, ASIDE),
        (steps(100, 2.6, center_offset=3), 2.5, ASIDE),
        (steps(140, 2.2, "parallel"), 2, BODY),
        (steps(121, 3, elements=300), 360 / 121, ASIDE),
    ],
    ids=["over a turn", "backwards", "short and off centre", "parallel", "0 and 360"],
)
def test_a_wrong_step(true, stated, phantom):
    counts = measured(true, phantom)
    wrong = replace(true, angles={"start": 10, "step": stated}, center_offset=0)
    step = float(re.search(r"step (?:of|is) ([-\d.]+)", said(counts, wrong)[0])[1])
    assert step == pytest.approx(true.angles["step"], rel=1e-3)
    assert said(counts, replace(true, angles={"start": 10, "step": step})) == []


@pytest.mark.parametrize(("views", "step"), [(180, 6), (100, -5.3)])
def test_a_helix(views, step):
    scan = steps(views, step)
    rising = np.linspace(0, 1, views)[:, None]
    body, lump = (each.sinogram(scan.geometry(*scan.shape)) for each in (BODY, ASIDE.scaled(0.5)))
    (warning,) = said(photons(body + rising * lump), scan)
    assert re.match(r"the turns disagree .* helical", warning)
    assert said(photons(body + lump + 0.01 * rising), scan) == []


UNEVEN = np.arange(120) * 3 + np.random.default_rng(2).uniform(-1.2, 1.2, 120)


@pytest.mark.thorough
@pytest.mark.parametrize(
    "scan",
    [
        steps(36, 10),
        steps(200, 5.1, "arc"),
        steps(150, 137.5),
        steps(180, 2, elements=512),
        reference_scan(angles=UNEVEN, elements=128),
    ],
    ids=["few views", "three turns", "golden angle", "wide", "uneven"],
)
@pytest.mark.parametrize(
    "phantom", [ASIDE, Phantom([Ellipse(value=1, a=0.7, b=0.7, x=70)])], ids=["aside", "wire"]
)
def test_fast_details_are_smooth_motion(scan, phantom):
    assert said(measured(scan, phantom), scan) == []


CONE = reference_cone(views=60, elements=64, rows=33)
FANS = replace(CONE, row_pitch=None, rows=None)
PICTURES = {"axes": "views,slices,elements"}
SINOGRAMS = {"axes": "slices,views,elements"}


@cache
def grains():
    places = np.random.default_rng(3).uniform(-45, 45, (30, 3))
    parts = [Ellipsoid(value=0.04, a=9, b=9, c=6, x=x, y=y, z=z) for x, y, z in places]
    return photons(Phantom3D([Ellipsoid(value=0.01, a=75, b=65, c=900), *parts]).projections(CONE))


@pytest.mark.parametrize("slices", [4, None])
def test_a_cone_that_is_taken_for_fans(slices):
    sinograms = grains().swapaxes(0, 1)
    for counts, axes in ((grains(), PICTURES), (sinograms, SINOGRAMS)):
        (warning,) = said(counts, FANS, slices=slices, mend=False, **axes)
        assert re.search("cone of rays.* only rows 15 to 17 .*row_pitch", warning)
        assert ("--slices 16 for the row at the source's height" in warning) == (slices == 4)
    assert said(sinograms, FANS, slices=16, **SINOGRAMS) == []
    stated = said(grains(), replace(FANS, stack="fans"), slices=slices, **PICTURES)
    assert not any("cone" in warning for warning in stated)


def test_wrong_distances_are_not_blamed_on_a_cone():
    wrong = replace(FANS, source_to_detector=0.55 * FANS.source_to_detector)
    stack = np.stack([measured(FANS, ASIDE)] * 33)
    assert said(stack, wrong, slices=4, **SINOGRAMS)[0].startswith("opposite rays disagree")


@cache
def low_object(scan):
    parts = [
        Ellipsoid(value=0.02, a=50, b=38, c=14, x=8, z=-30),
        Ellipsoid(value=-0.02, a=12, b=12, c=9, x=-15, y=10, z=-30),
    ]
    return photons(Phantom3D(parts).projections(scan))


def test_a_stack_is_judged_where_it_holds_something():
    counts = low_object(replace(CONE, center_offset=-3))
    (warning,) = said(counts, FANS, "model", **PICTURES)
    assert re.match(r"the data fit center_offset = -(2\.9|3\.0)", warning)
    fans = replace(FANS, stack="fans")
    assert said(counts, fans, "model", slices=16, **PICTURES) == []


def test_a_dead_middle_slice_leaves_the_others_to_judge_by():
    scan = steps(60, 6, elements=64)
    stack = np.stack([measured(scan)] * 3)
    stack[1] = 0
    assert said(stack, scan) == ["slices left at 0 because most of their samples are dead: 1"]


@pytest.mark.thorough
def test_a_cone_with_an_empty_plane_still_shows_its_step():
    counts = low_object(replace(CONE, angles={"step": 6.6}))
    assert re.match(r"a step of 6\.[56]", said(counts, CONE, slices=0)[0])
