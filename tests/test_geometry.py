"""A turntable that was moved sideways, from the scan file to the image."""

import dataclasses

import numpy as np
import pytest

from fanbeam import FanbeamError, Scan, reconstruct
from fanbeam.geometry import Grid
from fanbeam.geometry.rays import evenly_spaced
from fanbeam.kernels import KernelSpec
from fanbeam.phantom import HEAD, brain, hounsfield_rms, reference_scan
from fanbeam.reference import METHODS, filter_views

pytestmark = pytest.mark.filterwarnings("error")

GRID = Grid(size=96, pixel_size=200 / 96)
SHIFTED = Scan(
    detector="flat", source_to_center=300, source_to_detector=600, detector_pitch=1.68,
    axis_shift=42, angles={"start": 0, "step": 1},
)  # fmt: skip


def listed(elements, offset=0.0, views=360):
    """The rays of `SHIFTED`, worked out without `axis_shift`."""
    across = (np.arange(elements) - (elements - 1) / 2 - offset) * 1.68
    rays = np.degrees(np.arctan(across / 600) - np.arctan(42 / 300))
    keys = {"source_to_center": np.hypot(300, 42), "angles": SHIFTED.angles}
    return Scan(detector="custom", ray_angles=rays, **keys).geometry(views, elements)


def result(sinogram, scan, engine="float", **options):
    return reconstruct(sinogram, scan, engine=engine, size=96, pixel_size=200 / 96, **options)


def error(image, mask=True):
    return hounsfield_rms(image, HEAD.image(GRID), brain(GRID) & mask)


def test_the_rays_and_the_filter_are_those_of_the_listed_detector():
    shifted, same = SHIFTED.geometry(360, 160), listed(160)
    np.testing.assert_allclose(shifted.fan_angles, same.fan_angles, atol=1e-14)
    np.testing.assert_allclose(shifted.index_of(np.tan(same.fan_angles)), range(160), atol=1e-9)
    assert (shifted.center, shifted.fov_radius) == pytest.approx((129.5, same.fov_radius))
    assert not evenly_spaced(shifted)
    assert (np.diff(shifted.index_of(np.linspace(-50, 50, 999))) > 0).all()
    views = HEAD.sinogram(same) * np.hanning(160)
    fast, general = (filter_views(views, rays, KernelSpec()) for rays in (shifted, same))
    np.testing.assert_allclose(fast, general, atol=1e-4 * np.abs(general).max())


@pytest.mark.parametrize(
    ("engine", "method"), [*(("float", name) for name in METHODS), ("model", "fbp")]
)
def test_a_half_fan_with_the_centre_found(engine, method):
    sinogram = HEAD.sinogram(listed(160, offset=2.5))
    found = result(sinogram, SHIFTED, engine, method=method, half_fan=True, center="auto")
    assert found.report["center_offset"] == pytest.approx(2.5, abs=0.05)
    assert error(found.image) < 1.5


@pytest.mark.parametrize("engine", ["float", "model"])
@pytest.mark.parametrize("detector", ["flat", "arc", "uniform", "parallel"])
def test_a_short_scan_on_every_detector(detector, engine):
    # The axis would lie off this detector, had that not been moved after it.
    offset = {"flat": 140, "arc": 136.7, "uniform": 134.7, "parallel": 100}[detector]
    pitch = {"flat": 1.9, "parallel": 0.84}.get(detector, 1.7)
    scan = reference_scan(
        detector, views=240, elements=270, angles={"start": 20, "step": 1}, detector_pitch=pitch,
        axis_shift=-119 if detector != "parallel" else -84, center_offset=offset,
    )  # fmt: skip
    sinogram = HEAD.sinogram(scan.geometry(*scan.shape))
    found = result(sinogram, dataclasses.replace(scan, center_offset=0), engine, center="auto")
    assert found.report["center_offset"] == pytest.approx(offset, abs=0.1)
    assert error(found.image) < 2


def test_padding():
    scan = dataclasses.replace(SHIFTED, center_offset=-50)
    found = result(HEAD.sinogram(listed(150, offset=-50)), scan, pad=True)
    assert error(found.image, GRID.within(55)) < 25


def test_the_scan_file(tmp_path):
    (tmp_path / "scan.toml").write_text(SHIFTED.to_toml())
    assert Scan.load(tmp_path / "scan.toml") == SHIFTED
    assert "axis_shift" not in reference_scan().to_toml()
    with pytest.raises(FanbeamError, match=r"axis_shift 42 .* off the detector"):
        SHIFTED.geometry(360, 90)
    with pytest.raises(FanbeamError, match="remove axis_shift"):
        reference_scan("custom", axis_shift=3)


def astra(kind, turns, *vectors):
    columns = [
        part for vector in vectors for part in ((vector * turns).real, (vector * turns).imag)
    ]
    return Scan.from_astra({"type": kind, "DetectorCount": 160, "Vectors": np.stack(columns, 1)})


def test_astra_vectors_of_a_shifted_turntable():
    # As the bench stands: the axis is 42 to the right of the source, and the detector 5 left.
    turns = np.exp(1j * (np.radians(np.arange(360)) + np.arctan(42 / 300)))
    scan = astra("fanflat_vec", turns, -42 - 300j, -42 - 5 * 1.68 + 300j, 1.68)
    found = scan.source_to_center, scan.source_to_detector, scan.axis_shift, scan.center_offset
    assert found == pytest.approx((300, 600, 42, 5))
    np.testing.assert_allclose(scan.angles, range(360), atol=1e-9)


@pytest.mark.parametrize("ray", [-1j, 1j, -3j])
def test_astra_parallel_vectors(ray):
    turns = np.exp(1j * np.radians(np.arange(180)))
    scan = astra("parallel_vec", turns, ray, 2.5 * 0.8 + 100j, 0.8)
    assert (scan.detector, scan.elements) == ("parallel", 160)
    assert (scan.detector_pitch, scan.center_offset) == pytest.approx((0.8, -2.5))
    np.testing.assert_allclose(np.exp(1j * np.radians(scan.angles)), turns, atol=1e-9)
    sliding = astra("parallel_vec", turns, ray, np.linspace(0, 2, 180), 0.8)
    np.testing.assert_allclose(sliding.view_offsets, np.linspace(0, -2.5, 180), atol=1e-6)
