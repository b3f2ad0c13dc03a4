"""The polynomial against beam hardening."""

import re

import numpy as np
import pytest

import fanbeam
from fanbeam import FanbeamError, FanbeamWarning
from fanbeam.phantom import HEAD_3D, Ellipse, Phantom, reference_cone, reference_scan

IMAGE = {"size": 32, "pixel_size": 5, "engine": "float"}


def test_a_fitted_curve_takes_the_cupping_out_of_a_disc():
    def hardened(exact):
        return -np.log((np.exp(-1.6 * exact) + np.exp(-0.4 * exact)) / 2)

    scan = reference_scan(views=90, elements=128)
    exact = Phantom([Ellipse(value=0.02, a=70, b=70, x=3)]).sinogram(scan.geometry(90, 128))
    wedge = np.linspace(0, 3, 30)
    powers = hardened(wedge)[:, None] ** [2, 3]
    fitted = np.linalg.lstsq(powers, wedge - hardened(wedge))[0]
    counts = 5000 * np.exp(-hardened(exact))
    cupped, level = (
        fanbeam.reconstruct(counts, scan, flat=5000, beam_hardening=curve, **IMAGE).image[16, 6:27]
        for curve in (None, fitted)
    )
    assert cupped[10] < 0.9 * cupped[0]
    np.testing.assert_allclose(level, 0.02, rtol=0.02)


@pytest.mark.parametrize("given", [(0.1, -0.002), "0.1,-0.002", " 1e-1, -2e-3"])
def test_it_follows_the_scale_and_the_levelling(scan, stack, given):
    exact = stack[:2].astype(float)
    options = IMAGE | {"scale": 0.01, "air": "auto", "beam_hardening": given}
    result = fanbeam.reconstruct(100 * exact + 7, scan, **options)
    expected = fanbeam.reconstruct(exact + 0.1 * exact**2 - 0.002 * exact**3, scan, **IMAGE)
    np.testing.assert_allclose(result.image, expected.image, atol=1e-9)
    assert result.report["beam_hardening"] == [0.1, -0.002]


def test_a_cone():
    scan, options = reference_cone(views=30, elements=30, rows=12), IMAGE | {"size": 8}
    pictures = HEAD_3D.projections(scan).astype(float)
    image = fanbeam.reconstruct(pictures, scan, beam_hardening=0.2, **options).image
    expected = fanbeam.reconstruct(pictures + 0.2 * pictures**2, scan, **options).image
    np.testing.assert_allclose(image, expected, atol=1e-7)


@pytest.mark.parametrize(
    ("given", "doubt"),
    [(-0.25, r"over 2(\.0\d)? fall"), ("0,05", "if it is one number, write 0.05")],
)
def test_coefficients_that_look_wrong(scan, sinogram, given, doubt):
    with pytest.warns(FanbeamWarning) as caught:
        fanbeam.reconstruct(sinogram, scan, beam_hardening=given, **IMAGE)
    assert any(re.search(doubt, str(each.message)) for each in caught)


@pytest.mark.parametrize("given", ["", "auto", "0.1,", "0.1;0.2", "nan", [], True, [0.1] * 9])
def test_coefficients_that_cannot_be(scan, sinogram, given):
    with pytest.raises(FanbeamError, match="--beam-hardening"):
        fanbeam.reconstruct(sinogram, scan, beam_hardening=given)


def test_the_command(folder, fanbeam_command, scan, sinogram):
    fanbeam_command("reconstruct sino.npy --scan scan.toml --beam-hardening -0.01,0.03 -o o.npy")
    expected = fanbeam.reconstruct(sinogram, scan, beam_hardening=[-0.01, 0.03]).image
    np.testing.assert_array_equal(np.load("o.npy"), expected)
