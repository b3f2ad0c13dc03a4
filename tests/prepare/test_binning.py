"""`--bin`, against averages and geometry that are worked out here."""

from dataclasses import replace

import numpy as np
import pytest

from fanbeam import FanbeamError, reconstruct
from fanbeam.phantom import HEAD, HEAD_3D, reference_cone, reference_scan

pytestmark = pytest.mark.filterwarnings("error")

IMAGE = {"engine": "float", "size": 12, "pixel_size": 14}


def test_a_cone_is_binned_with_its_flat_and_dark_before_the_logarithm():
    scan = reference_cone(views=20, elements=64, rows=23, center_offset=1.5, center_row_offset=-2)
    scan = replace(scan, detector_roll=1.5)
    flat, dark = (
        np.random.default_rng(0).uniform([900, 10], [1100, 30], (23, 64, 2)).transpose(2, 0, 1)
    )
    counts = flat * np.exp(-HEAD_3D.scaled(0.8).projections(scan)) + dark
    found = reconstruct(counts, scan, flat=flat + dark, dark=dark, bin=3, **IMAGE)

    def binned(values):
        return values[..., 1:22, :63].reshape(*values.shape[:-2], 7, 3, 21, 3).mean(axis=(-3, -1))

    pitch = 3 * scan.detector_pitch
    coarse = replace(
        scan, rows=7, elements=21, detector_pitch=pitch, row_pitch=pitch, center_offset=2 / 3,
        center_row_offset=-2 / 3,
    )  # fmt: skip
    frames = {"flat": binned(flat + dark), "dark": binned(dark)}
    expected = reconstruct(binned(counts), coarse, **frames, **IMAGE)
    np.testing.assert_allclose(found.image, expected.image, atol=1e-7)
    assert found.report["slice_heights"] == pytest.approx(expected.report["slice_heights"])
    assert [found.report[key] for key in ("rows", "elements", "bin")] == [7, 21, 3]
    assert found.scan == scan


@pytest.mark.parametrize("order", [1, -1])
def test_listed_rays_are_binned_with_their_elements_and_a_stack_keeps_its_slices(order):
    rays = np.array(reference_scan("custom", elements=61).ray_angles)
    scan = reference_scan("custom", views=30, ray_angles=rays)
    stack = (HEAD.sinogram(scan.geometry(30, 61)) * [[[1]], [[0.5]]])[..., ::order]
    found = reconstruct(stack, replace(scan, ray_angles=rays[::order]), bin=2, **IMAGE)
    coarse = replace(scan, elements=30, ray_angles=rays[::order][:60].reshape(30, 2).mean(axis=1))
    expected = reconstruct(stack[..., :60].reshape(2, 30, 30, 2).mean(axis=3), coarse, **IMAGE)
    np.testing.assert_allclose(found.image, expected.image, atol=1e-12)


def test_the_centre_counts_in_the_files_elements():
    scan = reference_scan(views=90, elements=255, center_offset=5.3)
    sinogram, unknown = HEAD.sinogram(scan.geometry(90, 255)), replace(scan, center_offset=0)
    found = reconstruct(sinogram, unknown, bin=4, center="auto", **IMAGE)
    assert found.report["center_offset"] == found.scan.center_offset == pytest.approx(5.3, abs=0.15)
    stated = reconstruct(sinogram, unknown, bin=4, center=5.3, **IMAGE)
    assert np.array_equal(stated.image, reconstruct(sinogram, scan, bin=4, **IMAGE).image)


@pytest.mark.parametrize(
    ("width", "message"),
    [(0, "whole number"), (1.5, "whole number"), (5, "9 rows; give 4 at most")],
)
def test_an_impossible_bin_is_refused(width, message):
    with pytest.raises(FanbeamError, match=message):
        reconstruct(np.ones((8, 9, 40)), reference_cone(views=8, rows=9, elements=40), bin=width)
