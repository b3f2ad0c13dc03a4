"""The integer voxels of a cone, against floating point."""

from functools import cache

import numpy as np
import pytest

import fanbeam
from fanbeam import Core, FanbeamError
from fanbeam.phantom import HEAD_3D, hounsfield_rms, reference_cone

pytestmark = pytest.mark.filterwarnings("ignore::fanbeam.FanbeamWarning")

SMALL = Core(
    base="ecpix5-85f-cone", lanes=12, tile_width=20, tile_height=24, brick_spans=340,
    max_elements=512,
)  # fmt: skip


def cases(views, elements):
    """The changes to the reference cone, and the options that each needs."""
    short = {"start": 10, "step": 230 / views}
    return {
        "plain": ({}, {}),
        "offsets": ({"center_offset": 1.3, "center_row_offset": -elements / 20}, {}),
        "short scan": ({"angles": short}, {}),
        "half fan": ({"center_offset": 0.3 * elements}, {"half_fan": True}),
        "moved turntable": ({"axis_shift": 6, "center_offset": -elements / 36}, {}),
    }


@cache
def scanned(views=36, elements=40, case="plain"):
    changes, options = cases(views, elements)[case]
    scan = reference_cone(views=views, elements=elements, **changes)
    return HEAD_3D.projections(scan), scan, options


def distance(pictures, scan, options, **integers):
    """In HU RMS, over the voxels that the cone sees."""
    exact = fanbeam.reconstruct(pictures, scan, engine="float", **options).image
    found = fanbeam.reconstruct(pictures, scan, **options, **integers)
    assert not found.image[exact == 0].any()
    return hounsfield_rms(found.image, exact, exact != 0), found.report


@pytest.mark.parametrize("case", cases(1, 1))
def test_a_small_cone_is_near_floating_point(case):
    error, report = distance(*scanned(case=case), core=SMALL, fast=case == "offsets")
    assert error < 2 and report["bricks"] > 3 and report["rounding_error"] < 0.001


@pytest.mark.slow
@pytest.mark.parametrize("fast", [False, True])
@pytest.mark.parametrize("case", cases(1, 1))
def test_the_reference_cone_is_within_one_and_a_half_hounsfield_units(case, fast):
    pictures, scan, options = scanned(360, 256, case)
    error, _ = distance(pictures, scan, options | {"slices": slice(9, None, 11)}, fast=fast)
    print(f"{case}, fast={fast}: {error:.2f} HU")
    assert error < 1.5


@pytest.mark.parametrize(
    ("options", "oversampling"),
    [
        ({"size": 10}, 4),
        ({"slice_spacing": 40}, 8),
        ({"size": 9, "pixel_size": 1.5, "image_center": (50, -20), "slices": slice(30, 40)}, 1),
        ({"size": 1, "pixel_size": 5}, 1),
    ],
)
def test_any_voxels_will_do(options, oversampling):
    pictures, scan, _ = scanned()
    error, report = distance(pictures, scan, options, core=SMALL)
    assert error < 2.5 and report["oversampling"] == oversampling


@pytest.mark.parametrize("bits", [16, 20])
def test_other_widths_give_the_same_volume(bits):
    error, _ = distance(*scanned(), core=SMALL.replace(word_bits=bits))
    assert error < (8 if bits == 16 else 2)


def test_bricks_shrink_until_their_patches_fit_the_lanes():
    narrow = SMALL.replace(max_elements=256)
    (error, shrunk), (_, usual) = (distance(*scanned(), core=core) for core in (narrow, SMALL))
    assert error < 2 and shrunk["bricks"] > 2 * usual["bricks"]


@pytest.mark.parametrize("fast", [False, True])
@pytest.mark.parametrize("spacing", [2.0, 12.0])
def test_some_slices_have_the_voxels_of_the_whole_volume(fast, spacing):
    pictures, scan, _ = scanned()
    options = {"core": SMALL, "fast": fast, "size": 16, "slice_spacing": spacing}
    whole = fanbeam.reconstruct(pictures, scan, **options).image
    for chosen in (0, len(whole) // 2, slice(None, None, -5)):
        part = fanbeam.reconstruct(pictures, scan, slices=chosen, **options).image
        assert np.array_equal(part, whole[chosen])


def test_slices_that_no_view_sees_whole_are_zero():
    pictures, scan, _ = scanned()
    options = {"size": 4, "pixel_size": 2, "image_center": (80, 0), "slice_spacing": 0.3}
    assert not fanbeam.reconstruct(pictures, scan, core=SMALL, slices=3, **options).image.any()


@pytest.mark.parametrize(
    ("core", "needed"), [("colorlight-i9", "colorlight-i9-cone"), ("icebreaker", "ecpix5-85f-cone")]
)
def test_a_fans_core_names_the_core_that_a_cone_needs(core, needed):
    with pytest.raises(FanbeamError, match=f"the {core} core is for fans.*such as {needed},"):
        fanbeam.reconstruct(*scanned()[:2], core=core)


def test_a_cones_core_names_the_core_that_a_fan_needs(sinogram, scan):
    with pytest.raises(FanbeamError, match=r"is for cones.*such as colorlight-i9,"):
        fanbeam.reconstruct(sinogram, scan, core="colorlight-i9-cone")


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"core": SMALL.replace(max_views=70)}, "36 pictures, which are 72 views"),
        ({"filter_on": "core"}, "a cone's core has no filter"),
    ],
)
def test_what_a_core_cannot_do_is_refused(options, cause):
    with pytest.raises(FanbeamError, match=cause):
        fanbeam.reconstruct(*scanned()[:2], **options)


def test_slices_too_thick_for_a_lane_are_refused():
    scan = reference_cone(views=8, elements=16, rows=400, row_pitch=0.3)
    with pytest.raises(FanbeamError, match=r"too thick for the core.*--bin"):
        fanbeam.reconstruct(
            np.zeros((8, 400, 16)), scan, slice_spacing=50, axes="views,rows,elements"
        )
