from functools import cache

import numpy as np
import pytest
import scipy.io
from threadpoolctl import threadpool_limits

import fanbeam
from fanbeam.errors import FanbeamError
from fanbeam.geometry import Geometry, Grid
from fanbeam.geometry.rays import DETECTORS
from fanbeam.kernels import KernelSpec
from fanbeam.kernels.accuracy import error_image
from fanbeam.phantom import HEAD, WATER, brain, hounsfield_rms, reference_scan
from fanbeam.prepare.redundancy import short_scan_weights
from fanbeam.reference import METHODS, filter_views, rebin, reconstruct

GRID = Grid(size=128, pixel_size=200 / 128)
JITTER = np.random.default_rng(0).uniform(-0.3, 0.3, 360)


def scanned(detector="flat", **changes):
    scan = reference_scan(detector, **changes)
    geometry = scan.geometry(*scan.shape)
    weights = short_scan_weights(geometry)
    return HEAD.sinogram(geometry) * (1 if weights is None else weights), geometry


plain = cache(scanned)


def brain_error(sinogram, geometry, grid=GRID, **options):
    """RMS and bias, in HU."""
    image = reconstruct(sinogram, geometry, grid, **options)
    assert not image[~grid.within(geometry.fov_radius)].any()
    truth = HEAD.image(grid)
    bias = (image - truth)[brain(grid)].mean() / WATER * 1000
    return hounsfield_rms(image, truth, brain(grid)), abs(bias)


@pytest.mark.parametrize("method", METHODS[:-1])
@pytest.mark.parametrize("detector", DETECTORS)
def test_every_method_on_every_detector(detector, method):
    rms, bias = brain_error(*plain(detector), method=method)
    assert rms < 1
    assert bias < 0.1


def test_the_fourier_method_keeps_the_mean_wherever_the_image_lies():
    rms, bias = brain_error(
        *scanned("arc", center_offset=-7.3),
        Grid(size=100, pixel_size=1.1, center=(25, -40)),
        method="fourier",
    )
    assert rms < 1
    assert bias < 0.1


@pytest.mark.parametrize(
    "changes",
    [
        {"center_offset": 11.25},
        {"angles": {"start": 33, "step": -1}},
        {"angles": np.arange(360) + JITTER},
        {"angles": np.arange(361.0)},
        {"angles": np.arange(500) * 0.9997},
        {"angles": np.random.default_rng(1).permutation(360)},
        {"angles": 250 + np.arange(450) / 2},
        {"angles": np.r_[0:150:0.5, 170:240:0.5, 260:360:0.5]},
    ],
    ids=["offset", "backwards", "uneven", "closed", "overscan", "shuffled", "short", "holes"],
)
def test_any_angles(changes):
    scan = scanned(**changes)
    for method in ("fbp", "rebin", "rebin-cubic"):
        rms, bias = brain_error(*scan, method=method)
        assert rms < 1.3, method
        assert bias < 0.1, method


def test_half_a_turn_of_parallel_rays_is_enough():
    assert brain_error(*scanned("parallel", angles=np.arange(360) / 2))[0] < 1


@pytest.mark.parametrize("method", ["fbp", "derivative", "rebin"])
def test_unevenly_spaced_parallel_rays(method):
    place = np.linspace(-1, 1, 512)
    geometry = reference_scan(
        "parallel",
        angles=np.arange(360) / 2,
        detector_pitch=None,
        ray_distances=80 * place + 25 * place**3 + 3 * place**2,
    ).geometry(360, 512)
    rms, bias = brain_error(HEAD.sinogram(geometry), geometry, method=method)
    assert rms < 1
    assert bias < 0.1


@pytest.mark.parametrize("name", ["ram-lak", "hann:0.6", "fractional-band"])
def test_the_space_variant_filter_honours_the_kernel(name):
    sinogram, arc = plain("arc")
    same_rays = Geometry(
        detector="custom", elements=512, angles=arc.angles, view_weights=arc.view_weights,
        source_to_center=300, step=0, ray_angles=arc.fan_angles,
    )  # fmt: skip
    kernel = KernelSpec().with_filter(name)
    expected = filter_views(sinogram[:4], arc, kernel)
    found = filter_views(sinogram[:4], same_rays, kernel)
    change = np.abs(expected - filter_views(sinogram[:4], arc, KernelSpec())).max()
    assert np.abs(found - expected).max() < change / 200


@pytest.mark.parametrize("method", METHODS)
def test_every_method_honours_the_kernel(method):
    sinogram, geometry = plain(views=90, elements=64)
    stronger = KernelSpec(taps=1.5 * KernelSpec().exact(2000))
    image = reconstruct(sinogram, geometry, GRID, method=method)
    found = reconstruct(sinogram, geometry, GRID, method=method, kernel=stronger)
    np.testing.assert_allclose(found, 1.5 * image, atol=1e-9)


def test_rebinned_rays_are_those_of_a_parallel_scan():
    sinogram, parallel = rebin(*plain("arc"), cubic=True)
    assert parallel.view_weights.sum() == pytest.approx(2 * np.pi)
    assert np.median(np.abs(sinogram - HEAD.sinogram(parallel))[sinogram > 1]) < 1e-5


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("shape", [(1, 2), (2, 3), (3, 8)])
def test_the_smallest_scans_run(shape, method):
    geometry = reference_scan(views=shape[0], elements=shape[1]).geometry(*shape)
    image = reconstruct(np.ones(shape), geometry, Grid(size=1, pixel_size=1), method=method)
    assert 0 < image[0, 0] < 1


def test_mistakes_are_refused():
    sinogram, geometry = plain(views=90, elements=64)
    with pytest.raises(FanbeamError, match="did you mean 'rebin'"):
        reconstruct(sinogram, geometry, GRID, method="rebinn")
    with pytest.raises(FanbeamError, match="must agree"):
        reconstruct(sinogram.T, geometry, GRID)
    wide = reference_scan(views=2, elements=8192).geometry(2, 8192)
    with pytest.raises(FanbeamError, match="use the fbp method"):
        reconstruct(np.zeros((2, 8192)), wide, GRID, method="fourier")


def outside_image(sinogram, scan, pixel_size):
    """The image in the field of view, with the default binary kernel checked on the way."""
    geometry = fanbeam.Scan.load(scan).geometry(*sinogram.shape)
    grid = Grid(size=512, pixel_size=pixel_size)
    image = reconstruct(sinogram, geometry, grid)
    coarse = Grid(size=64, pixel_size=8 * pixel_size)
    error = error_image(KernelSpec().design(1024), KernelSpec(), sinogram, geometry, coarse)
    assert np.sqrt(np.mean(error[error != 0] ** 2)) < 0.001 * image.max()
    return image, grid.within(geometry.fov_radius)


def test_the_helsinki_image(scans):
    folder = scans / "htc2022"
    data = scipy.io.loadmat(folder / "htc2022_ta_full.mat", simplify_cells=True)["CtDataFull"]
    theirs = scipy.io.loadmat(folder / "htc2022_ta_full_recon_fbp.mat")["reconFullFbp"] / 0.148322
    image, inside = outside_image(data["sinogram"], folder / "scan.toml", 0.148322)
    assert np.corrcoef(image[inside], theirs[inside])[0, 1] > 0.9997
    assert image[inside].mean() == pytest.approx(theirs[inside].mean(), rel=2e-4)


def test_the_xcist_image(scans):
    folder = scans / "xcist"
    sinogram = np.fromfile(folder / "out.prep", "<f4").reshape(1000, 900)
    theirs = np.fromfile(folder / "out_512x512x1.raw", "<f4").reshape(512, 512)[::-1]
    image, inside = outside_image(sinogram, folder / "scan.toml", 400 / 512)
    assert np.corrcoef(image[inside], theirs[inside])[0, 1] > 0.9985


def test_no_bit_depends_on_the_number_of_blas_threads():
    scan = reference_scan(detector="uniform", views=360, elements=700, detector_pitch=0.6)
    geometry, grid = scan.geometry(360, 700), Grid(size=8, pixel_size=9)
    images = []
    for threads in (1, 2):
        with threadpool_limits(threads):
            images.append(reconstruct(HEAD.sinogram(geometry), geometry, grid))
    assert np.array_equal(*images)
