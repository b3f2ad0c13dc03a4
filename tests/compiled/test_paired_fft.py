"""The paired FFT convolves, and gives the same bits compiled and in NumPy."""

import numpy as np
import pytest
from twins import both_ways

from fanbeam.planning.paired_fft import PairedFft


@pytest.mark.parametrize(
    ("views", "elements"), [(1, 2), (3, 5), (16, 32), (17, 33), (33, 560), (5, 1944), (2, 4096)]
)
def test_it_is_a_convolution_with_the_same_bits_both_ways(views, elements):
    rng = np.random.default_rng(elements)
    taps, rows = rng.normal(size=elements), rng.normal(size=(views, elements)).astype(np.float32)
    compiled, plain = both_ways(lambda: PairedFft(taps)(rows), "paired_fft")
    assert np.array_equal(compiled, plain)
    exact = np.array([np.convolve(row, [*taps[:0:-1], *taps], "valid") for row in rows])
    assert np.abs(plain - exact).max() < 1e-6 * np.abs(exact).max()
