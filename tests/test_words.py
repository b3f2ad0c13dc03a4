from dataclasses import replace

import numpy as np
import pytest
from small_cone_scan import CONE_SCAN, FINE_SLICES, wire_pictures
from small_cores import SMALL_CORES

import fanbeam
from fanbeam import model, reference
from fanbeam.core.registers import Errors
from fanbeam.geometry import Grid
from fanbeam.phantom import HEAD_3D
from fanbeam.words import encode, encode_layers

CONE_CORE = SMALL_CORES["cone"].replace(max_views=80)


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


@pytest.mark.filterwarnings("ignore::fanbeam.FanbeamWarning")
@pytest.mark.parametrize(
    ("changes", "fast"),
    [
        ({}, False),
        ({"center_offset": 0.3, "center_row_offset": -0.6, "detector_roll": 2}, True),
        ({"angles": {"start": 0, "step": 6}}, False),
    ],
    ids=["plain", "askew and fast", "short scan"],
)
def test_the_layers_give_the_volume_of_reconstruct(changes, fast):
    # A wide memory needs no second attempt, which would be coarser in more bricks.
    scan, core = replace(CONE_SCAN, **changes), CONE_CORE.replace(sum_bits=None)
    pictures, options = HEAD_3D.projections(scan), {"core": core, "fast": fast, **FINE_SLICES}
    layers = list(encode_layers(pictures, scan, **options))
    volume = np.concatenate([words.image(model.run(words.job).pixels) for words in layers])
    assert np.array_equal(volume, fanbeam.reconstruct(pictures, scan, **options).image)
    assert len(layers) == 2 and layers[0].writes == layers[1].writes and volume.any()


def test_a_layer_that_overflows_is_refused_until_the_scale_is_coarse_enough():
    words = next(encode_layers(wire_pictures(), CONE_SCAN, CONE_CORE, **FINE_SLICES))
    with pytest.raises(fanbeam.FanbeamError, match="sum saturated"):
        words.image(model.run(words.job).pixels)
    words = words.coarser()
    layer = words.image(model.run(words.job).pixels)
    assert layer[20].argmax() == layer[20].size // 2
    with pytest.raises(fanbeam.FanbeamError, match="ended early"):
        words.image(model.run(words.job).pixels, errors=Errors.SHORT_PACKET)


def test_a_cone_is_not_taken_for_a_fan_nor_a_fan_for_a_cone(scan, sinogram):
    pictures = wire_pictures()
    for function, arguments, message in (
        (encode, (pictures[:, 0], CONE_SCAN, "ecpix5-85f"), "use encode_layers"),
        (encode, (sinogram, scan, CONE_CORE), "is for cones"),
        (encode_layers, (pictures, scan, CONE_CORE), "use encode for each slice"),
        (encode_layers, (pictures, CONE_SCAN, "ecpix5-85f"), "such as ecpix5-85f-cone"),
        (encode_layers, (pictures[0], CONE_SCAN, CONE_CORE), "views, rows, elements"),
    ):
        with pytest.raises(fanbeam.FanbeamError, match=message):
            function(*arguments)
