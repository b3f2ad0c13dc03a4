import dataclasses
import sys
from pathlib import Path

import numpy as np
import pydicom
import pytest

from fanbeam import reconstruct
from fanbeam.files.images import Style, image_writer

pytestmark = [pytest.mark.usefixtures("folder"), pytest.mark.filterwarnings("error")]

RUN = "reconstruct sino.npy --scan scan.toml --engine float --size 20"


def hounsfield(image):
    return pydicom.pixels.apply_modality_lut(image.pixel_array, image)


def test_a_slice_in_hounsfield_units_and_millimetres(fanbeam_command, scan):
    lengths = {"source_to_center": 30, "source_to_detector": 60, "detector_pitch": 0.45}
    Path("scan.toml").write_text(dataclasses.replace(scan, length_unit="cm", **lengths).to_toml())
    fanbeam_command(f"{RUN} --pixel-size 0.5 --image-center 1 2 -o a.dcm -o a.npy")
    image = pydicom.dcmread("a.dcm")
    assert (image.Modality, image.SOPClassUID.name) == ("CT", "CT Image Storage")
    assert image.file_meta.MediaStorageSOPInstanceUID == image.SOPInstanceUID
    assert image.PixelSpacing == [5, 5]
    assert image.ImagePositionPatient == [10 - 47.5, -20 - 47.5, 0]
    np.testing.assert_allclose(hounsfield(image), 1000 * (np.load("a.npy") / 0.2 - 1), atol=0.5)


def test_a_stack_is_a_series(fanbeam_command, stack):
    np.save("sino.npy", stack)
    printed = fanbeam_command(f"{RUN} --hu --window -160 240 --slice-spacing 2 -o s/a.dcm -o a.npy")
    assert "s/a_0000.dcm to a_0004.dcm" in printed.out
    images = [pydicom.dcmread(path) for path in sorted(Path("s").iterdir())]
    np.testing.assert_allclose(list(map(hounsfield, images)), np.load("a.npy"), atol=0.5)
    assert [image.ImagePositionPatient[2] for image in images] == [0, 2, 4, 6, 8]
    assert len({image.SeriesInstanceUID for image in images}) == 1
    assert len({image.SOPInstanceUID for image in images}) == 5
    assert (images[0].WindowCenter, images[0].WindowWidth) == (40, 400)


def test_a_shorter_series_replaces_the_whole_of_the_old_one(fanbeam_command, stack):
    np.save("sino.npy", stack)
    fanbeam_command(f"{RUN} -o s/a.dcm -o s/b.dcm")
    assert not fanbeam_command(f"{RUN} --slices :2 -o s/a.dcm").err
    assert sorted(path.stem for path in Path("s").glob("a*")) == ["a_0000", "a_0001"]
    Path("s/b_0004.dcm").rename("s/a_0004.dcm")
    Path("s/a_0009.dcm").write_text("no image")
    assert "2 older files" in fanbeam_command(f"{RUN} --slices :1 -o s/a.dcm").err
    assert sorted(path.stem for path in Path("s").glob("a*")) == ["a_0000", "a_0004", "a_0009"]
    assert "4 older files" in fanbeam_command(f"{RUN} --slices 1 -o s/b.dcm").err


def test_a_series_that_fails_leaves_the_old_one_whole():
    def write(images, count):
        with image_writer("a.dcm", (count, 4, 4), Style(pixel_size=1)) as writer:
            list(map(writer, images))

    write(np.ones((3, 4, 4)), 3)
    with pytest.raises(TypeError):
        write([np.ones((4, 4)), None], 2)
    assert len(list(Path().glob("*.dcm"))) == 3


@pytest.mark.parametrize("window", ["-160 240", "0.0168 0.0248"])
def test_the_window_needs_no_hu(fanbeam_command, window):
    fanbeam_command(f"{RUN} --window {window} -o a.dcm")
    image = pydicom.dcmread("a.dcm")
    assert (image.WindowCenter, image.WindowWidth) == pytest.approx((40, 400))


def test_values_past_sixteen_bits_are_scaled_and_not_wrapped(scan, sinogram):
    result = reconstruct(sinogram, scan, engine="float", size=20)
    result.save("a.dcm", water=1e-4)
    image = pydicom.dcmread("a.dcm")
    assert image.RescaleSlope > 1
    expected = 1000 * (result.image / 1e-4 - 1)
    np.testing.assert_allclose(hounsfield(image), expected, atol=image.RescaleSlope / 2)


def test_what_stands_in_the_way(fanbeam_command, monkeypatch, scan):
    Path("scan.toml").write_text(dataclasses.replace(scan, length_unit="pixels").to_toml())
    assert "'pixels'" in fanbeam_command(f"{RUN} --water 1 -o a.dcm", status=2).err
    monkeypatch.setitem(sys.modules, "pydicom", None)
    assert '".[dicom]"' in fanbeam_command(f"{RUN} -o a.dcm", status=2).err
    assert not Path("a.dcm").exists()
