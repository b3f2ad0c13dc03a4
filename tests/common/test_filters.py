import numpy as np
import pytest
from scipy import integrate

from fanbeam.common.filters import response
from fanbeam.kernels import KernelSpec

LAG = np.arange(1, 600)


@pytest.mark.parametrize(
    ("name", "centre", "weights"),
    [
        ("ram-lak", np.pi**2 / 2, 2 * (LAG % 2)),
        ("half-band", np.pi**2 / 2, 2 * (LAG % 2)),
        ("shepp-logan", 4, 4 * LAG**2 / (4 * LAG**2 - 1)),
        ("horn", np.pi**2 / 3, 1),
        ("fractional-band:6", np.pi**2 / 6, 6 * (LAG % 6 == 3)),
    ],
)
def test_taps_are_those_of_the_papers(name, centre, weights):
    taps = KernelSpec().with_filter(name).exact(600)
    np.testing.assert_allclose(taps, [centre, *(-weights / LAG**2)], rtol=1e-9, atol=0)


WINDOWS = {
    "ram-lak": lambda x: 1,
    "shepp-logan": lambda x: np.sinc(x / 2),
    "horn": lambda x: 1 - x / 2,
    "cosine": lambda x: np.cos(np.pi * x / 2),
    "hamming": lambda x: 0.54 + 0.46 * np.cos(np.pi * x),
    "hann": lambda x: 0.5 + 0.5 * np.cos(np.pi * x),
}


@pytest.mark.parametrize("cutoff", [1, 0.5, 0.37])
@pytest.mark.parametrize("name", WINDOWS)
def test_taps_are_the_transform_of_the_windowed_ramp(name, cutoff):
    top = np.pi * cutoff
    expected = [
        integrate.quad(lambda w: w * WINDOWS[name](w / top), 0, top, weight="cos", wvar=lag)[0]
        for lag in range(12)
    ]
    taps = KernelSpec(filter=name, cutoff=cutoff).exact(12)
    np.testing.assert_allclose(taps, expected, atol=1e-9)


@pytest.mark.parametrize("spacing", [2, 4, 8])
def test_a_fractional_band_is_a_ramp_up_to_its_peak(spacing):
    frequency = np.linspace(0.05, 2 * np.pi / spacing, 20)
    taps = KernelSpec(filter="fractional-band", spacing=spacing).exact(20_000)
    np.testing.assert_allclose(response(taps, frequency), np.pi * frequency, atol=2e-4)
