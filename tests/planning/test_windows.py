"""Detectors that are wider than a lane."""

import numpy as np
import pytest

import fanbeam
from fanbeam import Core
from fanbeam.phantom import HEAD, reference_scan


def scan_of(detector, elements, views=60, **changes):
    pitch = (215 if detector == "parallel" else 430) / elements
    angles = {"start": 10, "step": (180 if detector == "parallel" else 360) / views}
    return reference_scan(
        detector, views=views, elements=elements, detector_pitch=pitch, angles=angles, **changes
    )


def compared(scan, core, **options):
    """The report, and the RMS distance from floating point as a share of the skull's value."""
    sinogram = HEAD.sinogram(scan.geometry(*scan.shape))
    found = fanbeam.reconstruct(sinogram, scan, core=core, **options)
    options.pop("filter_on", None)
    exact = fanbeam.reconstruct(sinogram, scan, engine="float", **options).image
    return found.report, np.sqrt(np.mean((found.image - exact)[exact != 0] ** 2)) / 0.04


@pytest.mark.parametrize(
    ("detector", "elements", "index_error"),
    [
        ("flat", 4096, 0.015), ("flat", 16384, 0.015), ("arc", 4096, 0.015),
        ("parallel", 4096, 0.015), ("uniform", 2500, 0.06),
    ],
)  # fmt: skip
def test_a_region_at_the_edge_of_the_field_keeps_its_accuracy(detector, elements, index_error):
    scan = scan_of(detector, elements, center_offset=7.3)
    report, error = compared(
        scan, "ecpix5-85f", size=48, pixel_size=210 / elements, image_center=(3, 91)
    )
    assert report["filtered_on"] == "host" and report["window"] < 130
    assert report["index_error"] < index_error and error < 0.0025


@pytest.mark.parametrize("core", ["ecpix5-85f", "ulx3s-25f", "icebreaker"])
@pytest.mark.parametrize("detector", ["flat", "arc", "uniform"])
def test_tiles_shrink_until_coarse_pixels_fit(core, detector):
    report, error = compared(
        scan_of(detector, 600 if core == "icebreaker" else 1500), core, size=64
    )
    assert report["tiles"] > 1 and error < 0.0025


def test_the_host_filters_when_it_is_told_to():
    scan = scan_of("arc", 400)
    for core, window in (("ecpix5-85f", True), ("ulx3s-25f", False)):
        report, error = compared(scan, core, size=40, pixel_size=0.5, filter_on="Host")
        assert (report["filtered_on"], "window" in report) == ("host", window) and error < 0.0025


def test_a_core_whose_widths_cost_accuracy_says_so_with_the_figure():
    core = Core(word_bits=16, max_elements=4096, kernel={"groups": 30})
    with pytest.warns(fanbeam.FanbeamWarning, match=r"widths put the image \d\.\d\d% of its peak"):
        report, _ = compared(scan_of("parallel", 4096, views=30), core, size=32, pixel_size=0.02)
    assert report["rounding_error"] > 0.0025
    assert f"{report['rounding_error']:.1%}"[:-2] in report["warnings"][-1]
