import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fanbeam.errors import FanbeamError, FanbeamWarning
from fanbeam.geometry import Grid
from fanbeam.kernels import FILTERS, BinaryKernel, KernelSpec, image_offset
from fanbeam.kernels.accuracy import measure
from fanbeam.kernels.binary import signed_digits, windows_of
from fanbeam.kernels.design import _fitted
from fanbeam.kernels.stock import STOCK
from fanbeam.phantom import HEAD, REFERENCE_GRID, brain, hounsfield_rms, reference_scan
from fanbeam.reference import reconstruct

COARSE = Grid(size=80, pixel_size=2.5)
GILBERT = KernelSpec(approximation="gilbert")


@pytest.mark.parametrize(("elements", "gaps"), [(256, 2), (1024, 6), (2048, 8)])
def test_the_default_kernel(elements, gaps):
    kernel = KernelSpec().design(elements)
    for scanned in {min(elements, 512), elements}:
        accuracy = measure(kernel, KernelSpec(), scanned, COARSE)
        assert accuracy.rms < 0.4
        assert abs(accuracy.bias) < 0.2
    assert (kernel.order, kernel.stride, kernel.reach) == (1, 1, elements - 1)
    assert kernel.long_gaps(elements) <= gaps
    assert kernel.shift <= 28
    magnitudes = np.abs(kernel.taps(elements))
    assert 0.88 < (2 * magnitudes.sum() - magnitudes[0]) / 2**kernel.shift < 1


@pytest.mark.parametrize("name", [*FILTERS[1:], "hann:0.5"])
def test_every_filter_fits_as_well_as_the_default(name):
    spec = KernelSpec().with_filter(name)
    kernel = spec.design(256)
    assert measure(kernel, spec, 256, COARSE).rms < 0.5
    assert kernel.stride == {"half-band": 2, "fractional-band": 4}.get(name, 1)


def test_a_filter_that_fits_badly_is_warned_of():
    with pytest.warns(FanbeamWarning, match="from the exact frequency response"):
        KernelSpec(filter="ram-lak", cutoff=0.5).design(128)


def test_a_short_kernel_stays_short():
    taps = [4.0, -1.4, -0.3, -0.3]
    kernel = KernelSpec(taps=taps).design(256)
    assert kernel.reach == 3
    np.testing.assert_allclose(kernel.scaled_taps(4), taps, atol=0.01)


@pytest.mark.parametrize("elements", [256, 4096])
def test_linear_pieces_beat_constant_ones(elements):
    spec = KernelSpec(approximation="fitted-linear")
    assert measure(spec.design(elements), spec, elements, COARSE).rms < 0.25


@given(
    name=st.sampled_from(FILTERS),
    approximation=st.sampled_from(["fitted", "fitted-linear"]),
    elements=st.integers(2, 70),
    groups=st.integers(1, 20),
    powers=st.integers(1, 4),
)
def test_a_fit_keeps_to_its_sizes(name, approximation, elements, groups, powers):
    spec = KernelSpec(filter=name, approximation=approximation, groups=groups, powers=powers)
    kernel = spec.design(elements)
    reaches = [reach for reach, _ in kernel.windows]
    assert reaches == sorted(set(reaches))
    assert kernel.reach < elements
    assert kernel.groups <= groups
    for reach, coefficient in kernel.windows:
        assert 1 <= len(signed_digits(coefficient)) <= powers + (reach == 0)
        assert 2 * reach % kernel.stride == 0


@given(
    taps=st.lists(st.integers(-99, 99), min_size=1, max_size=12),
    shape=st.sampled_from([(1, 1), (1, 2), (2, 1)]),
)
def test_windows_add_up_to_their_taps(taps, shape):
    order, stride = shape
    windows = windows_of(np.array(taps), order=order, stride=stride)
    kernel = BinaryKernel(windows=windows, gain=1, order=order, stride=stride)
    assert kernel.taps(len(taps) + 2).tolist() == [*taps, 0, 0]


@pytest.mark.parametrize(("name", "stride"), [("shepp-logan", 1), ("ram-lak", 2)])
def test_gilberts_kernel_is_the_published_one(name, stride):
    spec = KernelSpec(filter=name, approximation="gilbert", correction=False)
    kernel, exact = spec.design(512), spec.exact(512)
    taps = kernel.scaled_taps(512)
    allowed = np.append(-(2.0 ** -np.arange(30)), 0)
    nearest = allowed[np.abs(exact[1:, None] / exact[0] - allowed).argmin(axis=1)]
    np.testing.assert_allclose(taps[1:] / exact[0], nearest, rtol=1e-12)
    assert abs(2 * (taps - exact).sum() - (taps - exact)[0]) <= kernel.gain / 2
    assert (kernel.stride, kernel.offset_taps) == (stride, ())


def test_a_stride_that_misses_taps_is_refused():
    with pytest.raises(FanbeamError, match="cannot reach every tap"):
        KernelSpec(approximation="gilbert", stride=4).design(64)


def test_each_residual_stage_helps():
    specs = [KernelSpec(approximation="gilbert", stages=stages) for stages in (1, 2, 3, 4)]
    errors = [measure(spec.design(512), spec, 512, COARSE).rms for spec in specs]
    assert errors == sorted(errors, reverse=True)
    assert errors[-1] < 0.5


def test_gilberts_error_lies_at_the_skull_and_a_fit_has_a_twentieth_of_it():
    published = GILBERT.design(512)
    accuracy = measure(published, GILBERT, 512)
    # A gain and an offset fitted to the true image leave 9.36 HU.
    assert 9.36 < accuracy.rms < 10
    skull = HEAD.image(REFERENCE_GRID) > 0.03
    zero = np.zeros_like(accuracy.image)
    inner = hounsfield_rms(accuracy.image, zero, brain(REFERENCE_GRID))
    assert hounsfield_rms(accuracy.image, zero, skull) > 5 * inner
    fitted = KernelSpec(groups=published.groups)
    assert measure(fitted.design(512), fitted, 512).rms < accuracy.rms / 20


@pytest.mark.parametrize("detector", ["flat", "arc", "parallel"])
def test_the_offset_restores_the_mean_of_any_object(detector):
    geometry = reference_scan(detector, views=90, elements=128, center_offset=3).geometry(90, 128)
    sinogram = HEAD.scaled(0.6).sinogram(geometry)
    kernel = GILBERT.design(256)
    binary = KernelSpec(taps=kernel.scaled_taps(128))
    grid = Grid(size=200, pixel_size=1.1)
    lacking = reconstruct(sinogram, geometry, grid) - reconstruct(
        sinogram, geometry, grid, kernel=binary
    )
    mean = lacking[grid.within(geometry.fov_radius)].mean()
    assert image_offset(kernel, sinogram, geometry) == pytest.approx(mean, rel=0.03)
    assert image_offset(KernelSpec().design(256), sinogram, geometry) == 0


@pytest.mark.thorough
def test_a_budget_is_met_and_a_looser_one_is_cheaper():
    adders = []
    for budget in (4, 0.6):
        spec = KernelSpec(max_error=budget)
        kernel = spec.design(64)
        assert measure(kernel, spec, 64).rms <= budget
        adders.append(kernel.adders)
    assert adders[0] < adders[1] < KernelSpec().design(64).adders


def test_a_budget_keeps_to_the_chosen_approximation():
    kernel = KernelSpec(approximation="gilbert", max_error=2).design(64)
    staged = (KernelSpec(approximation="gilbert", stages=n).design(64) for n in range(1, 9))
    assert kernel == next(k for k in staged if measure(k, GILBERT, 64).rms <= 2)
    with pytest.raises(FanbeamError, match="allow more"):
        KernelSpec(approximation="gilbert", max_error=1e-9).design(64)


@pytest.mark.parametrize("elements", STOCK)
def test_a_stock_kernel_is_what_the_fit_gives(elements):
    assert _fitted(KernelSpec(), elements) == STOCK[elements]
