"""The golden model against the float reference and the true phantom."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fanbeam
from fanbeam.core import Core
from fanbeam.core.formats import GUARD_BITS
from fanbeam.kernels import BinaryKernel, KernelSpec
from fanbeam.model.filter import convolve
from fanbeam.phantom import HEAD, REFERENCE_GRID, brain, hounsfield_rms, reference_scan

UNEVEN = np.arange(360) + 0.3 * np.sin(np.arange(360) * 1.7)


def images(scan, grid=REFERENCE_GRID, phantom=HEAD, **options):
    geometry = scan.geometry(*scan.shape)
    options |= {"size": grid.size, "pixel_size": grid.pixel_size, "image_center": grid.center}
    sinogram = phantom.sinogram(geometry)
    model = fanbeam.reconstruct(sinogram, scan, **options)
    exact = fanbeam.reconstruct(sinogram, scan, engine="float", **options)
    return model, exact.image, grid.within(geometry.fov_radius)


@pytest.mark.parametrize("detector", ["flat", "arc"])
@pytest.mark.parametrize(
    "changes",
    [{}, {"center_offset": 3.3}, {"angles": UNEVEN}, {"angles": -UNEVEN, "center_offset": -7.6}],
    ids=["plain", "offset", "uneven", "backwards"],
)
def test_reference_phantom(detector, changes):
    model, exact, seen = images(reference_scan(detector, **changes))
    assert (model.report["core"], model.report["filtered_on"]) == ("ulx3s-85f", "core")
    assert hounsfield_rms(model.image, HEAD.image(REFERENCE_GRID), brain(REFERENCE_GRID)) < 1.3
    assert hounsfield_rms(model.image, exact, seen) < 2
    assert not model.image[~seen].any()


@pytest.mark.parametrize(
    ("detector", "options", "filtered_on", "limit"),
    [
        ("uniform", {}, "host", 1.5),
        ("parallel", {}, "core", 1.5),
        ("flat", {"method": "rebin"}, "core", 1.5),
        ("flat", {"filter": "ram-lak"}, "core", 2),
        ("arc", {"filter": "hann"}, "core", 2),
        ("flat", {"core": Core(interpolation="nearest", fraction_bits=4)}, "core", 1.3),
        ("flat", {"core": Core(kernel=KernelSpec(approximation="fitted-linear"))}, "core", 1.3),
    ],
)
def test_other_fans_and_filters(detector, options, filtered_on, limit):
    model, _, _ = images(reference_scan(detector), **options)
    assert model.report["filtered_on"] == filtered_on
    assert hounsfield_rms(model.image, HEAD.image(REFERENCE_GRID), brain(REFERENCE_GRID)) < limit


@pytest.mark.parametrize("options", [{}, {"pad": True}, {"method": "rebin"}])
def test_uneven_parallel_rays_from_a_scan_file(tmp_path, options):
    place = np.linspace(-1, 1, 512)
    scan = reference_scan("parallel", detector_pitch=None, ray_distances=80 * place + 25 * place**3)
    (tmp_path / "scan.toml").write_text(scan.to_toml())
    model, _, _ = images(fanbeam.Scan.load(tmp_path / "scan.toml"), **options)
    assert hounsfield_rms(model.image, HEAD.image(REFERENCE_GRID), brain(REFERENCE_GRID)) < 1.5


@pytest.mark.parametrize("detector", ["flat", "arc"])
@pytest.mark.parametrize(
    ("size", "pixel_size", "center"),
    [
        (1, 1.0, (0, 0)),
        (7, 28.0, (0, 0)),
        (33, 6.0, (0, 0)),
        (300, 0.6, (0, 0)),
        (64, 0.05, (60, -40)),
    ],
)
def test_any_grid(detector, size, pixel_size, center):
    grid = type(REFERENCE_GRID)(size=size, pixel_size=pixel_size, center=center)
    model, exact, seen = images(reference_scan(detector), grid)
    assert hounsfield_rms(model.image, exact, seen) < 2


@pytest.mark.parametrize(("detector", "pitch"), [("flat", 1.1), ("arc", 0.85)])
def test_a_fan_of_ninety_degrees(detector, pitch):
    scan = reference_scan(
        detector, source_to_center=142, source_to_detector=284, detector_pitch=pitch
    )
    model, exact, seen = images(scan)
    assert model.report["oversampling"] > 1
    assert hounsfield_rms(model.image, exact, seen & brain(REFERENCE_GRID)) < 1.3
    assert hounsfield_rms(model.image, exact, seen) < 2


def test_a_named_core_keeps_its_kernel_and_the_host_filters():
    with pytest.warns(fanbeam.FanbeamWarning, match="host filters"):
        model, exact, seen = images(reference_scan(), core="ulx3s-25f", filter="hann")
    assert model.report["filtered_on"] == "host"
    assert hounsfield_rms(model.image, exact, seen) < 2


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("folder", "name", "pixel_size"),
    [("htc2022", "htc2022_ta_full.mat", 0.148322), ("xcist", "out.prep", 400 / 512)],
)
def test_outside_scans(scans, folder, name, pixel_size):
    model, exact = (
        fanbeam.reconstruct(
            scans / folder / name, scans / folder / "scan.toml", engine=engine, size=512,
            pixel_size=pixel_size,
        ).image
        for engine in ("model", "float")
    )  # fmt: skip
    assert np.sqrt(np.mean((model - exact)[exact != 0] ** 2)) < 0.0025 * exact.max()


@given(
    st.sampled_from([(1, 1), (1, 2), (2, 1)]),
    st.dictionaries(st.integers(1, 40), st.integers(-999, 999), max_size=6),
    st.lists(st.integers(-(2**16), 2**16 - 1), min_size=2, max_size=30),
)
def test_running_sums_give_the_plain_convolution(kind, windows, view):
    order, stride = kind
    kernel = BinaryKernel(
        windows=((0, 5000), *sorted(windows.items())), gain=1.0, order=order, stride=stride
    )
    lags = np.abs(np.subtract.outer(np.arange(len(view)), np.arange(len(view))))
    exact = kernel.taps(len(view))[lags] @ view
    assert (convolve(kernel, np.array([view]))[0] == exact << GUARD_BITS >> kernel.shift).all()
