"""A cone from its file to its volume: chosen slices, files, memory, limits and warnings."""

import json
import tracemalloc
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import pytest
import tifffile
from rolled_cone import IMAGE, PICTURES, SCAN
from shared_runs import told

from fanbeam import FanbeamError, Scan, reconstruct
from fanbeam.files.readers import folder as folder_reader
from fanbeam.phantom import HEAD_3D, reference_cone
from fanbeam.scan.rules import LENGTHS

pytestmark = pytest.mark.filterwarnings("ignore::fanbeam.FanbeamWarning")


class Watched:
    """Zeros of any shape, in chunks, that note which parts of them are read."""

    dtype, ndim = np.dtype("f4"), 3

    def __init__(self, shape, chunks=None):
        self.shape, self.chunks, self.parts = shape, chunks, []

    def __getitem__(self, part):
        self.parts.append(part)
        return np.broadcast_to(np.float32(0), self.shape)[part]


@pytest.fixture(scope="module")
def whole():
    return reconstruct(PICTURES, SCAN, **IMAGE)


@pytest.mark.parametrize(
    "slices", [40, -20, slice(30, 35), slice(None, None, -7), slice(9, 80, 65)]
)
def test_chosen_slices_are_those_of_the_whole_volume(whole, slices):
    found = reconstruct(PICTURES, SCAN, slices=slices, **IMAGE)
    assert found.image.any() and np.array_equal(found.image, whole.image[slices])
    heights = np.atleast_1d(whole.report["slice_heights"][slices])
    assert found.report["slice_heights"] == heights.tolist()


def test_the_report_counts_each_mended_sample_once(whole):
    assert whole.image.shape == (82, 12, 12)
    assert whole.report["mended_samples"] == np.isnan(PICTURES).sum()
    stated = {"rows": 28, "slices": 82, "slice_spacing": 1.2, "detector_roll": 2}
    assert stated.items() <= whole.report.items()


def test_progress_only_rises_and_moves_within_a_layer():
    shares = []
    reconstruct(PICTURES, SCAN, progress=lambda done, total: shares.append(done / total), **IMAGE)
    assert shares[-1] == 1 and 0 <= np.diff(shares).min() <= np.diff(shares).max() < 0.05


@pytest.mark.parametrize("kind", ["folder", "tif", "h5", "npy"])
def test_any_file_of_pictures_gives_the_same_volume(kind, whole, tmp_path, monkeypatch):
    path, decoded = tmp_path / f"views.{kind}", []
    if kind == "folder":
        path.mkdir()
        for number, picture in enumerate(PICTURES):
            tifffile.imwrite(path / f"{number}.tif", picture)
        read = folder_reader.read_tiff
        monkeypatch.setattr(folder_reader, "read_tiff", lambda p: decoded.append(p) or read(p))
    elif kind == "tif":
        tifffile.imwrite(path, PICTURES, compression="zlib")
    elif kind == "h5":
        with h5py.File(path, "w") as file:
            file.create_dataset("data", data=PICTURES, chunks=(8, 5, 30), compression="gzip")
    else:
        np.save(path, PICTURES)
    unsized = replace(SCAN, views=None, rows=None, elements=None)
    assert np.array_equal(reconstruct(path, unsized, **IMAGE).image, whole.image)
    # Once to settle the geometry, and once for all the layers.
    assert len(decoded) <= 2 * len(PICTURES) + 1


def test_the_rows_of_a_chunk_are_read_together():
    pictures = Watched((30, 28, 30), chunks=(1, 28, 30))
    reconstruct(pictures, SCAN, **IMAGE)
    assert len(pictures.parts) == 2


def test_memory_follows_one_layer(monkeypatch):
    monkeypatch.setattr("fanbeam.common.arrays._KEPT_BYTES", 1)
    scan = reference_cone(views=16, elements=512, rows=400, source_to_center=590, row_pitch=0.1)
    tracemalloc.start()
    try:
        options = {"engine": "float", "size": 2, "pixel_size": 1, "slice_spacing": 0.1}
        reconstruct(Watched((16, 400, 512)), scan, mend=False, **options)
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < 0.6 * 4 * 16 * 400 * 512


def test_rows_that_make_a_whole_turn_are_not_taken_for_views():
    scan = replace(SCAN, views=None, rows=None, detector_roll=0)
    assert reconstruct(Watched((20, 30, 30)), scan, **IMAGE).report["views"] == 20


@pytest.mark.parametrize(
    ("shape", "options", "message"),
    [
        ((4000, 4000, 4000), {"center": "auto"}, "past the limit of 8 GiB; give --bin"),
        ((30, 28, 30), {"slice_spacing": 1e-4}, "limit is 65536; give a larger --slice-spacing"),
        ((30, 28, 30), {"slice_spacing": -1}, "spacing must be above zero"),
        ((30, 28, 30), {"method": "rebin"}, "the rebin method takes only fans"),
        ((30, 1, 30), {}, "holds a single row"),
    ],
)
def test_what_cannot_be_done_is_refused_before_any_picture_is_read(shape, options, message):
    pictures = Watched(shape)
    scan = reference_cone(views=shape[0], rows=shape[1], elements=shape[2])
    with pytest.raises(FanbeamError, match=message):
        reconstruct(pictures, scan, engine="float", **options)
    assert not pictures.parts


def test_pictures_without_a_row_pitch_stay_fans_with_a_warning():
    fans = Scan(**{key: getattr(SCAN, key) for key in (*LENGTHS, "detector", "angles")})
    options = {"engine": "float", "size": 8, "slices": slice(12, 15), "axes": "views,rows,elements"}
    found, warnings = told(PICTURES, fans, **options)
    (warning,) = (each for each in warnings if "cone" in each)
    assert all(part in warning for part in ("rows 12 to 15 of", "row_pitch", 'stack = "fans"'))
    for values, scan, axes in (
        (PICTURES, replace(fans, stack="fans"), "views,rows,elements"),
        (PICTURES.swapaxes(0, 1), fans, "rows,views,elements"),
    ):
        same, others = told(values, scan, **options | {"axes": axes})
        assert np.array_equal(same.image, found.image) and {*warnings} - {*others} == {warning}


def test_the_command_and_save_state_the_volumes_spacing(whole, folder, fanbeam_command):
    np.save("views.npy", PICTURES)
    Path("scan.toml").write_text(SCAN.to_toml())
    printed = fanbeam_command(
        "reconstruct views.npy --scan scan.toml --engine float --size 12 --pixel-size 15 "
        "--slice-spacing 1.2 --slices ::2 --center 0.4 -o a.tif -o a.png --report a.json"
    )
    assert "center_offset = 0.4\ndetector_roll = 2\n" in printed.out
    assert "41 × 12 × 12 voxels of 15, 1.2 high, from 30 views of 28 rows" in printed.out
    heights = json.loads(Path("a.json").read_text())["slice_heights"]
    assert heights == whole.report["slice_heights"][::2]
    whole.save("b.tif")
    for name, step in (("a.tif", 2), ("b.tif", 1)):
        with tifffile.TiffFile(name) as file:
            assert file.imagej_metadata["spacing"] == pytest.approx(1.2 * step)
            assert np.array_equal(file.asarray(), whole.image[::step].astype("f4"))
    with pytest.raises(FanbeamError, match=r"computed 1\.2 apart"):
        whole.save("c.tif", slice_spacing=3)


@pytest.mark.parametrize("options", [{"pad": True}, {"rings": True}, {"air": "auto"}, {"bin": 2}])
def test_rows_of_nothing_but_air_spoil_no_voxel(options):
    scan = reference_cone(views=24, elements=24, rows=30)
    pictures = HEAD_3D.projections(scan)
    assert not pictures[:, 0].any()
    plain, volume = (
        reconstruct(pictures, scan, engine="float", **each).image for each in ({}, options)
    )
    assert np.isfinite(volume).all() and volume.max() > plain.max() / 2
