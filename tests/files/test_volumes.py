import numpy as np
import pytest
import tifffile
from PIL import Image

import fanbeam
from fanbeam import FanbeamError
from fanbeam.files.images import Style, image_writer

HEIGHTS = [3.0, 2.0, 1.0, 0.0, -1.0]


@pytest.fixture
def volume():
    """One bright voxel in each cut alone, and one in none."""
    values = np.full((5, 8, 8), 0.02)
    values[2, 1, 6] = values[0, 4, 1] = values[4, 2, 4] = values[1, 1, 1] = 0.04
    return values


def write(path, volume, **style):
    with image_writer(path, volume.shape, Style(pixel_size=0.5, **style)) as take:
        for image in volume:
            take(image)
    return path


@pytest.mark.parametrize(
    ("style", "spacing"),
    [({}, None), ({"slice_spacing": 2}, 2), ({"slice_spacing": 0.5, "heights": HEIGHTS}, 1)],
)
def test_a_tiff_states_how_far_its_pages_lie_apart(tmp_path, volume, style, spacing):
    with tifffile.TiffFile(write(tmp_path / "v.tif", volume, **style)) as file:
        assert file.imagej_metadata.get("spacing") == spacing
        np.testing.assert_allclose(file.asarray(), volume)


@pytest.mark.parametrize("order", [1, -1])
def test_a_png_shows_three_cuts_to_one_scale_with_the_top_up(tmp_path, volume, order):
    style = {"heights": HEIGHTS[::order], "window": (0, 0.04)}
    pixels = np.asarray(Image.open(write(tmp_path / "v.png", volume[::order], **style)))
    assert pixels.shape == (10, 26)
    assert np.argwhere(pixels == 255).tolist() == [[0, 10], [1, 10], [2, 6], [8, 23], [9, 23]]


def test_a_png_still_refuses_a_stack_of_fans(tmp_path, volume):
    with pytest.raises(FanbeamError, match="a PNG holds one slice"):
        write(tmp_path / "v.png", volume, slice_spacing=1)


def test_dicom_puts_each_voxel_where_it_is(tmp_path, volume):
    pydicom = pytest.importorskip("pydicom")
    style = {"heights": HEIGHTS, "slice_spacing": 0.5, "length_unit": "cm", "center": (1, 2)}
    write(tmp_path / "v.dcm", volume, **style)
    file = pydicom.dcmread(tmp_path / "v_0002.dcm")
    along_row, along_column = np.reshape(file.ImageOrientationPatient, (2, 3)).astype(float)
    row, column = np.unravel_index(file.pixel_array.argmax(), (8, 8))
    place = np.array(file.ImagePositionPatient, float) + 5 * (
        column * along_row + row * along_column
    )
    assert place.tolist() == [22.5, 32.5, 10]
    assert (file.SliceThickness, file.SpacingBetweenSlices) == (5, 10)


@pytest.mark.parametrize(
    ("options", "dropped"),
    [
        ("--slice-spacing 2 -o a.npy -o a.png", "--slice-spacing"),
        ("--window 0 1 -o a.tif", "--window"),
        ("--window 0 0.03 --slice-spacing 2 -o a.npy -o a.png -o a.TIFF", None),
    ],
)
def test_an_option_that_no_output_holds_draws_a_warning(folder, fanbeam_command, options, dropped):
    said = fanbeam_command(
        f"reconstruct sino.npy --scan scan.toml --engine float --size 8 {options}"
    )
    assert f"{dropped} has no effect" in said.err if dropped else not said.err


def test_so_it_does_in_python(tmp_path, scan, sinogram):
    result = fanbeam.reconstruct(sinogram, scan, engine="float", size=8)
    with pytest.warns(fanbeam.FanbeamWarning, match="--slice-spacing has no effect"):
        result.save(tmp_path / "a.npy", slice_spacing=2)
