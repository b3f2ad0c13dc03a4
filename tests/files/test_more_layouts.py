"""NeXus, PNG, MATLAB v4, one line of numbers, memory maps, and what is refused by its true name."""

import dataclasses
import struct
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest
import tifffile
from PIL import Image
from scipy.io import savemat

from fanbeam import FanbeamError, FanbeamWarning, read, reconstruct

pytestmark = [pytest.mark.usefixtures("folder"), pytest.mark.filterwarnings("error")]

KEYS = np.array([2, 2, 1, 1, *[0] * 30, 3, 1, *[0] * 30, 0])
ANGLES = np.r_[[np.nan] * 4, 0:180:6, np.nan, np.nan, 180:360:6, 0]


@pytest.fixture
def nexus(stack):
    def write(group="entry/instrument/detector", key_group=None, **options):
        frames = np.full((len(KEYS), 5, 96), 100.0)
        frames[KEYS == 1] += np.array([3e4, 4e4, 5e4])[:, None, None]
        frames[np.flatnonzero(KEYS == 0)[:-1]] += 4e4 * np.exp(-stack.swapaxes(0, 1).astype(float))
        top = group.split("/")[0]
        with h5py.File("a.nxs", "w") as file:
            file.create_dataset(f"{group}/data", data=frames, **options)
            file[f"{key_group or group}/image_key"] = KEYS
            file[f"{key_group or group}/image_key_control"] = np.r_[KEYS[:-1], -1]
            file[f"{top}/plot/data"] = h5py.SoftLink(f"/{group}/data")
            file[f"{top}/sample/rotation_angle"] = np.radians(ANGLES)
            file[f"{top}/sample/rotation_angle"].attrs["units"] = "rad"
            file[f"{top}/sample/tilt_angle"] = np.zeros(len(KEYS))
            file[f"{top}/preview"] = np.zeros((20, 20))
        return "a.nxs"

    return write


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"group": "entry1/tomo_entry/instrument/pco", "chunks": (1, 5, 96), "compression": "gzip"},
        {"group": "scan/camera", "key_group": "scan/instrument/keys"},
    ],
    ids=["standard", "deeper and packed", "key elsewhere"],
)
def test_nexus_frames_are_split_by_their_key(nexus, scan, stack, options):
    keys = {key: value for key, value in vars(scan).items() if key != "angles"}
    image = reconstruct(nexus(**options), keys | {"stack": "fans"}, engine="float", size=16).image
    expected = reconstruct(stack, scan, engine="float", size=16).image
    np.testing.assert_allclose(image, expected, atol=1e-9)


def test_nexus_flats_from_another_file_and_faulty_keys(nexus, scan, stack):
    name, scan = nexus(), vars(scan) | {"stack": "fans"}
    counts = 4e4 * np.exp(-stack.astype(float)) + 100
    image = reconstruct(counts, scan, flat=name, dark=name, engine="float", size=16).image
    np.testing.assert_allclose(
        image, reconstruct(name, scan, engine="float", size=16).image, atol=1e-9
    )
    for keys, cause in (
        (KEYS[:-3], "has 67 frames"),
        (KEYS + 7, "other numbers"),
        (KEYS * 0 + 1, "no frame"),
    ):
        with h5py.File(name, "r+") as file:
            del file["entry/instrument/detector/image_key"]
            file["entry/instrument/detector/image_key"] = keys
        with pytest.raises(FanbeamError, match=cause):
            read(name)


def test_lists_with_an_item_for_every_nexus_frame(nexus, scan):
    name, keys = nexus(), vars(scan) | {"stack": "fans"}
    np.savetxt("angles.txt", np.nan_to_num(ANGLES))
    with h5py.File(name, "r+") as file:
        file["entry/sample/shift"] = np.where(np.isnan(ANGLES), np.nan, 0)
    expected = reconstruct(name, keys, engine="float", size=8).image
    for angles, offsets in (
        (f"{name}:entry/sample/rotation_angle", f"{name}:entry/sample/shift"),
        ("angles.txt", [0] * len(KEYS)),
        (ANGLES, 0),
    ):
        keys["center_offset"] = offsets
        image = reconstruct(name, keys, angles=angles, engine="float", size=8).image
        np.testing.assert_allclose(image, expected, atol=1e-12)


@pytest.mark.parametrize(
    ("dtype", "mode"), [("u2", None), ("u1", None), ("u1", "RGBA"), ("u1", "P")]
)
def test_grey_pngs_and_folders_of_them(stack, dtype, mode):
    counts = np.rint(np.iinfo(dtype).max * np.exp(-stack)).astype(dtype)
    Path("views").mkdir()
    for name, values in [
        ("a.png", counts[0]),
        *((f"views/{v}.PNG", counts[:, v]) for v in range(60)),
    ]:
        picture = Image.fromarray(values)
        (picture.convert(mode) if mode else picture).save(name)
    np.testing.assert_array_equal(read("a.png").sinogram, counts[0])
    np.testing.assert_array_equal(read("views").sinogram, counts)


def test_pngs_that_hold_no_measurement():
    random = np.random.default_rng(0)
    Image.fromarray(random.integers(0, 255, (20, 20, 3), "u1")).save("a.png")
    with pytest.raises(FanbeamError, match=r"a\.png is a colour picture"):
        read("a.png")
    Image.fromarray(random.integers(0, 9999, (20, 20), "u2")).save("a.png")
    whole = Path("a.png").read_bytes()
    for data, cause in (
        (whole[:25] + b"\2" + whole[26:], "16-bit colour"),
        (whole[:16] + struct.pack(">II", 2**15, 2**15) + whole[24:], "past the limit"),
        *((whole[:length], "cut off") for length in (10, 40, 300, len(whole) - 20)),
    ):
        Path("a.png").write_bytes(data)
        with pytest.raises(FanbeamError, match=cause):
            read("a.png")


def test_matlab_4_in_both_byte_orders(sinogram):
    savemat("a.mat", {"name": "head", "kv": 80, "sinogram": sinogram}, format="4")
    np.testing.assert_array_equal(read("a.mat").sinogram, sinogram)
    whole = struct.pack(">5i", 1010, 60, 96, 0, 2) + b"s\0" + sinogram.T.astype(">f4").tobytes()
    Path("a.mat").write_bytes(whole)
    np.testing.assert_array_equal(read("a.mat").sinogram, sinogram)
    Path("a.mat").write_bytes(whole[:-8])
    with pytest.raises(FanbeamError, match="cut off"):
        read("a.mat")


def test_matlab_cells_are_no_python_objects(sinogram):
    cells = np.empty((2, 2), object)
    cells[:] = [["a", "b"], ["c", np.empty((0, 0), object)]]
    savemat("a.mat", {"cells": cells})
    with pytest.raises(FanbeamError, match=r"a\.mat holds no array that could be the sinogram"):
        read("a.mat")
    cells[0, 0] = {"views": sinogram}
    savemat("a.mat", {"cells": cells})
    np.testing.assert_array_equal(read("a.mat").sinogram, sinogram)


@pytest.mark.parametrize("compression", [None, "zlib"])
def test_a_hyperstack_is_refused_however_it_is_packed(stack, compression):
    options = {"imagej": True, "metadata": {"axes": "TZYX"}, "compression": compression}
    tifffile.imwrite("a.tif", np.stack([stack, stack]), **options)
    with pytest.raises(FanbeamError, match="hyperstack of 2 × 5 × 60 × 96"):
        read("a.tif")


@pytest.mark.parametrize("delimiter", [" ", ",", "\n", "; ", None])
def test_a_sinogram_on_one_line(scan, sinogram, stack, delimiter):
    def saved(values):
        if delimiter is None:
            np.save("a.npy", values.ravel())
            return "a.npy"
        Path("a.txt").write_text(delimiter.join(map(repr, values.ravel().tolist())) + "\n")
        return "a.txt"

    shaped = dataclasses.replace(scan, views=60, elements=96)
    for known in (
        shaped,
        dataclasses.replace(scan, elements=96),
        dataclasses.replace(scan, angles=range(0, 360, 6)),
    ):
        np.testing.assert_array_equal(read(saved(sinogram), known).sinogram, sinogram)
    np.testing.assert_array_equal(
        read(saved(sinogram.T), shaped, transpose=True).sinogram, sinogram
    )
    np.testing.assert_array_equal(read(saved(stack), shaped).sinogram, stack)
    with pytest.raises(FanbeamError, match=r"5664 numbers.* make 5760"):
        read(saved(sinogram[1:]), shaped)
    with pytest.raises(FanbeamError, match="give views and elements"):
        reconstruct(saved(sinogram), scan)


def test_a_stated_shape_overrules_the_guess_at_labels(scan, sinogram):
    values = sinogram + np.random.default_rng(0).normal(0, 1e-3, sinogram.shape)
    values[:, 0] = np.linspace(0, 0.01, 60)
    np.savetxt("a.csv", values, delimiter=",")
    with pytest.warns(FanbeamWarning, match="taken for labels"):
        assert read("a.csv", scan).sinogram.shape == (60, 95)
    stated = dataclasses.replace(scan, elements=96)
    np.testing.assert_array_equal(read("a.csv", stated).sinogram, values)


def test_a_tables_angles_serve_a_scan_without_any(scan, sinogram):
    header = ",".join([*(f"e{element}" for element in range(96)), "theta (gon)"])
    np.savetxt("a.csv", np.c_[sinogram, np.arange(60) * 6 / 0.9], delimiter=",", header=header)
    data = read("a.csv", {key: value for key, value in vars(scan).items() if key != "angles"})
    np.testing.assert_array_equal(data.sinogram, sinogram)
    np.testing.assert_allclose(data.scan.angles, scan.view_angles(60))


@pytest.mark.skipif(sys.platform != "linux", reason="reads Linux's account of mapped pages")
@pytest.mark.parametrize("axis", [0, 1])
def test_a_memory_map_does_not_stay_resident(scan, sinogram, axis):
    np.save("a.npy", np.stack([sinogram] * 100, axis))
    mapped, scan = np.load("a.npy", mmap_mode="r"), vars(scan) | {"stack": "fans"}
    image = reconstruct(np.asarray(mapped), scan, engine="float", size=4).image
    np.testing.assert_array_equal(
        image[99], reconstruct(sinogram, scan, engine="float", size=4).image
    )
    account = Path("/proc/self/smaps").read_text().split(str(Path("a.npy").resolve()))[1]
    assert int(account.split("Rss:")[1].split()[0]) < 100


def test_changes_to_a_private_map_are_kept(scan, stack):
    np.save("a.npy", stack)
    mapped = np.load("a.npy", mmap_mode="c")
    mapped *= 0.5
    reconstruct(mapped, scan, engine="float", size=4)
    np.testing.assert_array_equal(mapped, 0.5 * stack)
