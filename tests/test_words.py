import numpy as np
import pytest

import fanbeam
from fanbeam import model, reference
from fanbeam.core.registers import Errors
from fanbeam.geometry import Grid
from fanbeam.words import encode


@pytest.mark.parametrize("views", [60, 40], ids=["whole turn", "short scan"])
@pytest.mark.parametrize("core", ["ulx3s-25f", "ecpix5-85f"])
def test_the_words_give_the_image_of_reconstruct(scan, sinogram, core, views):
    words = encode(sinogram[:views], scan, core, size=40)
    pixels = model.run(words.job).pixels
    expected = fanbeam.reconstruct(sinogram[:views], scan, core=core, size=40).image
    assert np.array_equal(words.image(pixels.view(np.uint32).tolist()), expected)
    assert sum(map(len, words.packets())) == words.job.words


def test_wrong_pixels_are_refused(scan, sinogram):
    words = encode(sinogram, scan, "ulx3s-25f", size=8)
    with pytest.raises(fanbeam.FanbeamError, match=f"gives {words.pixel_count} whole numbers"):
        words.image(np.zeros(words.pixel_count))
    with pytest.raises(fanbeam.FanbeamError, match="ran on"):
        words.image([0] * words.pixel_count, errors=Errors.LONG_PACKET)


def test_an_overflow_is_refused_until_the_scale_is_coarse_enough():
    scan = fanbeam.Scan(detector="parallel", detector_pitch=1, angles={"start": 0, "step": 1})
    wire = np.zeros((180, 33))
    wire[:, 16] = 1
    words = encode(wire, scan, "colorlight-5a-75b", size=9, pixel_size=1)
    with pytest.raises(fanbeam.FanbeamError, match="sum saturated"):
        words.image(model.run(words.job).pixels)
    words = words.coarser()
    exact = reference.reconstruct(wire, scan.geometry(180, 33), Grid(size=9, pixel_size=1))
    assert np.abs(words.image(model.run(words.job).pixels) - exact).max() < 0.005 * exact.max()
