import dataclasses
import pickle
import struct
import tracemalloc
import zlib

import h5py
import numpy as np
import numpy.lib.format as npy
import pytest
import tifffile
from scipy.io import savemat
from scipy.sparse import eye

from fanbeam import FanbeamError, FanbeamWarning, read, reconstruct
from fanbeam.measurement.opening import ReadOptions, open_measurement


def hdf5(path, arrays, **options):
    with h5py.File(path, "w") as file:
        for name, array in arrays.items():
            file.create_dataset(name, data=array, **options)


def matlab_73(path, array):
    with h5py.File(path, "w", userblock_size=512) as file:
        file["scan/values"] = array.T
        file["scan/name"] = np.array([[ord(letter)] for letter in "head"], "u2")
        file["scan/name"].attrs["MATLAB_class"] = np.bytes_("char")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


def tiff(**options):
    return lambda path, array: tifffile.imwrite(path, array, photometric="minisblack", **options)


def pages(path, array):
    with tifffile.TiffWriter(path) as file:
        for page in array.reshape(-1, *array.shape[-2:]):
            file.write(page, metadata=None)


WRITERS = {
    "a.npy": np.save,
    "fortran.npy": lambda path, a: np.save(path, np.asfortranarray(a.astype(">f8"))),
    "a.npz": lambda path, a: np.savez(path, values=a, angles=np.arange(60), matrix=np.eye(3)),
    "packed.npz": lambda path, a: np.savez_compressed(path, a),
    "a.mat": lambda path, a: savemat(path, {"s": {"values": a, "name": "head"}, "kv": 80}),
    "packed.mat": lambda path, a: savemat(path, {"values": a}, do_compression=True),
    "v73.mat": matlab_73,
    "a.h5": lambda path, a: hdf5(path, {"entry/values": a, "time": np.arange(9)}),
    "packed.h5": lambda p, a: hdf5(p, {"v": a}, chunks=(1, *a.shape[1:]), compression="gzip"),
    "a.tif": tiff(),
    "big.TIFF": tiff(byteorder=">", bigtiff=True),
    "packed.tif": tiff(compression="zlib"),
    "pages.tif": pages,
}


@pytest.mark.parametrize("name", WRITERS)
def test_sinograms_and_stacks_in_either_order(tmp_path, name, scan, sinogram, stack):
    for stored, expected in ((sinogram, sinogram), (stack, stack), (stack.swapaxes(0, 1), stack)):
        WRITERS[name](tmp_path / name, np.ascontiguousarray(stored))
        np.testing.assert_array_equal(read(tmp_path / name, scan).sinogram, expected)
    np.testing.assert_array_equal(read(tmp_path / name, scan, slices=3).sinogram, stack[3])


@pytest.mark.parametrize("name", WRITERS)
def test_a_cut_off_file_is_never_misread(tmp_path, name, stack):
    path = tmp_path / name
    WRITERS[name](path, stack)
    whole = path.read_bytes()
    for length in (3, 20, 130, 600, *np.linspace(0.1, 0.99, 12) * len(whole), len(whole) - 40):
        path.write_bytes(whole[: int(length)])
        try:
            # A cut that takes only what follows the numbers does no harm.
            np.testing.assert_array_equal(read(path).sinogram, stack)
        except FanbeamError as error:
            assert "cut off" in str(error)


def test_a_damaged_matlab_file_does_not_crash_the_process(tmp_path):
    path = tmp_path / "a.mat"
    others = {"name": "head", "none": "", "cells": np.array([1, "a"], object), "z": 1j, "s": {}}
    savemat(path, {"scan": {"values": np.eye(9), **others}, "sparse": eye(3).tocsc()})
    np.testing.assert_array_equal(read(path).sinogram, np.eye(9))
    whole = path.read_bytes()
    numbers = whole.index(struct.pack("<II", 9, 81 * 8))
    # An unknown type, a matrix in place of numbers, and a complex array without its second half.
    for place, value in ((numbers, 200), (numbers, 14), (numbers - 31, 8)):
        path.write_bytes(whole[:place] + bytes([value]) + whole[place + 1 :])
        with pytest.raises(FanbeamError, match="damaged"):
            read(path)


def test_slices_last_and_named_axes(tmp_path, scan, stack):
    np.save(tmp_path / "a.npy", np.ascontiguousarray(stack.transpose(1, 2, 0)))
    np.testing.assert_array_equal(read(tmp_path / "a.npy", scan).sinogram, stack)
    np.save(tmp_path / "a.npy", stack.T)
    found = read(tmp_path / "a.npy", axes="elements,views,slices")
    np.testing.assert_array_equal(found.sinogram, stack)
    np.save(tmp_path / "a.npy", np.zeros((60, 60, 96), "u1"))
    with pytest.raises(FanbeamError, match="--axes slices,views,elements or --axes views,slices"):
        read(tmp_path / "a.npy", scan)


def test_several_arrays_are_listed_and_can_be_named(tmp_path, sinogram):
    hdf5(tmp_path / "a.h5", {"low/sino": sinogram, "high/sino": 2 * sinogram})
    with pytest.raises(FanbeamError, match=r"high/sino \(60 × 96 float32\), low/sino.*--dataset"):
        read(tmp_path / "a.h5")
    for name in ("/low/sino", "low.sino", "low"):
        np.testing.assert_array_equal(read(tmp_path / "a.h5", dataset=name).sinogram, sinogram)
    np.testing.assert_array_equal(read(f"{tmp_path}/a.h5:high/sino").sinogram, 2 * sinogram)
    with pytest.raises(FanbeamError, match="did you mean 'low/sino'"):
        read(tmp_path / "a.h5", dataset="low/sion")


def test_data_exchange_brings_its_flats_darks_and_angles(tmp_path, scan, stack):
    beam = np.random.default_rng(0).uniform(3e4, 4e4, (5, 96))
    hdf5(
        tmp_path / "a.h5",
        {
            "exchange/data": np.exp(-stack.swapaxes(0, 1)) * beam + 100,
            "exchange/data_white": [beam + 90, beam + 110],
            "exchange/data_dark": np.full((3, 5, 96), 100),
            "exchange/theta": np.radians(scan.view_angles(60)),
        },
    )
    with h5py.File(tmp_path / "a.h5", "r+") as file:
        file["exchange/theta"].attrs["units"] = "rad"
    keys = {key: value for key, value in vars(scan).items() if key != "angles"}
    image = reconstruct(tmp_path / "a.h5", keys | {"stack": "fans"}, engine="float", size=24).image
    np.testing.assert_allclose(
        image, reconstruct(stack, scan, engine="float", size=24).image, atol=1e-7
    )


def test_what_a_file_brings_can_be_overruled(tmp_path, scan, sinogram):
    own = {"data": sinogram[:, None], "data_white": np.full((1, 1, 96), 5e4), "theta": range(60)}
    hdf5(tmp_path / "a.h5", {f"exchange/{name}": values for name, values in own.items()})
    with pytest.warns(FanbeamWarning, match="replace different ones in the file"):
        image = reconstruct(tmp_path / "a.h5", scan, flat="none", size=16).image
    np.testing.assert_array_equal(image, reconstruct(sinogram, scan, size=16).image)


@pytest.mark.parametrize(
    "naming", ["p_{}.tif".format, lambda v: f"scan1.{v}.tif", lambda v: f"{v / 4:g}deg.TIF"]
)
def test_a_folder_of_views_in_natural_order(tmp_path, naming, stack):
    for view in range(60):
        tifffile.imwrite(tmp_path / naming(view), stack[:, view])
    (tmp_path / "._p_0.tif").write_bytes(b"\0\5")
    (tmp_path / "log.txt").write_text("done")
    np.testing.assert_array_equal(read(tmp_path).sinogram, stack)


def test_a_folder_with_strangers_and_gaps(tmp_path, sinogram):
    for view in range(60):
        tifffile.imwrite(tmp_path / f"p_{view}.tif", sinogram[view : view + 1])
    tifffile.imwrite(tmp_path / "flat.tif", sinogram[:1])
    with pytest.warns(FanbeamWarning, match=r"left out 1 .*flat\.tif"):
        np.testing.assert_array_equal(read(tmp_path).sinogram, sinogram)
    (tmp_path / "p_7.tif").unlink()
    with pytest.warns(FanbeamWarning, match=r"skips after p_6\.tif"):
        read(tmp_path / "p_*.tif")
    tifffile.imwrite(tmp_path / "p_7.tif", sinogram[:2])
    with pytest.raises(FanbeamError, match=r"p_7\.tif is 2 × 96"):
        read(tmp_path / "p_*.tif")


@pytest.mark.parametrize("dtype", ["<f4", ">f4", ">f8", "<u2", ">u2", ">i4"])
def test_raw_files_and_the_wrong_byte_order(tmp_path, scan, sinogram, dtype):
    values = (sinogram * 1000).astype(dtype)
    (tmp_path / "a.raw").write_bytes(b"header" + values.tobytes())

    def read_as(dtype):
        raw = {"dtype": dtype, "shape": [60, 96], "header_bytes": 6}
        return read(tmp_path / "a.raw", dataclasses.replace(scan, raw=raw)).sinogram

    np.testing.assert_array_equal(read_as(dtype), values)
    with pytest.raises(FanbeamError, match="set byte_order"):
        read_as(np.dtype(dtype).newbyteorder().str)


@pytest.mark.parametrize(
    ("name", "shape", "rows"),
    [("p_{}.raw", [5, 96], 5), ("scan.{:03}", [60, 5, 96], 5), ("{}.bin", [60, 96], 1)],
)
def test_a_folder_of_raw_frames(tmp_path, scan, stack, name, shape, rows):
    counts = np.rint(4e4 * np.exp(-stack[:rows])).astype(">u2")
    keys = vars(scan) | {"raw": {"dtype": ">u2", "shape": shape, "header_bytes": 6}}
    for view in range(60):
        (tmp_path / name.format(view)).write_bytes(b"header" + counts[:, view].tobytes())
        (tmp_path / f"{view}.txt").write_text("exposure = 1")
    np.testing.assert_array_equal(read(tmp_path, keys).sinogram, counts.squeeze())
    with pytest.raises(FanbeamError, match=r"\[raw\] table"):
        read(tmp_path)
    (tmp_path / name.format(59)).write_bytes(b"header")
    with pytest.raises(FanbeamError, match=r"59.* has 6 bytes.* cut off"):
        read(tmp_path, keys)


def test_raw_flats_lie_as_the_frames_do(tmp_path, scan):
    flat = np.arange(1000, 1000 + 96 * 5, dtype="<u2").reshape(96, 5)
    for name, count in (("views", 60), ("flats", 2)):
        (tmp_path / name).mkdir()
        for number in range(count):
            flat.tofile(tmp_path / name / f"{number}.raw")
    keys = vars(scan) | {"raw": {"dtype": "uint16", "shape": [96, 5]}}
    for flats in ("flats", "flats/0.raw"):
        reading = ReadOptions(flat=tmp_path / flats, axes="views,elements,slices")
        with open_measurement(tmp_path / "views", keys, reading) as measurement:
            np.testing.assert_array_equal(list(measurement.flats.means(range(5))), flat.T)


def test_raw_files_that_do_not_fit(tmp_path, scan, sinogram):
    sinogram.tofile(tmp_path / "a.raw")
    for raw, cause in (
        (None, r"\[raw\] table"),
        ({"dtype": "float64", "shape": [60, 96]}, "23040 bytes.*46080 bytes.*32 bits"),
        ({"dtype": "float32", "shape": [61, 96]}, r"shape = \[60, 96\]"),
        ({"dtype": "float32", "shape": [60, 95]}, "header_bytes = 240"),
        ({"dtype": "float32", "shape": [10**9, 10**6]}, "cut off"),
    ):
        with pytest.raises(FanbeamError, match=cause):
            read(tmp_path / "a.raw", dataclasses.replace(scan, raw=raw))
    swapped = dataclasses.replace(scan, raw={"dtype": "float32", "shape": [96, 60]})
    with pytest.warns(FanbeamWarning, match=r"better with shape = \[60, 96\]"):
        read(tmp_path / "a.raw", swapped)


class Trap:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return self.path.touch, ()


def test_nothing_is_unpickled(tmp_path):
    trap = np.full((9, 9), Trap(tmp_path / "sprung"))
    np.save(tmp_path / "a.npy", trap)
    np.savez(tmp_path / "a.npz", a=trap, b=trap)
    (tmp_path / "b.npy").write_bytes(pickle.dumps(trap, 4))
    for name in ("a.npy", "a.npz", "b.npy"):
        with pytest.raises(FanbeamError, match="pickle"):
            read(tmp_path / name)
    assert not (tmp_path / "sprung").exists()


def test_what_is_no_sinogram(tmp_path):
    for array, cause in (
        (np.zeros(50), "a sinogram is views × elements"),
        (np.zeros((2, 3, 4, 5)), "a sinogram is views × elements"),
        (np.zeros((0, 9)), "is empty"),
        (np.zeros((9, 9), complex), "real numbers"),
    ):
        np.save(tmp_path / "a.npy", array)
        with pytest.raises(FanbeamError, match=cause):
            read(tmp_path / "a.npy")
    tifffile.imwrite(tmp_path / "a.tif", np.zeros((20, 20, 3), "u1"), photometric="rgb")
    with pytest.raises(FanbeamError, match="colour"):
        read(tmp_path / "a.tif")
    with pytest.raises(FanbeamError, match="does not exist"):
        read(tmp_path / "b.tif")


def test_huge_claims_are_refused_before_memory_is_taken(tmp_path):
    with (tmp_path / "a.npy").open("wb") as file:
        header = {"descr": "<f8", "fortran_order": False, "shape": (10**6, 10**6)}
        npy.write_array_header_1_0(file, header)
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("a", (60_000, 16_000), "f8", chunks=(10, 10))
    claim = zlib.compress(struct.pack("<II", 14, 2**32 - 8))
    variable = struct.pack("<II", 15, len(claim)) + claim
    (tmp_path / "a.mat").write_bytes(b"MATLAB 5.0".ljust(124) + b"\0\1IM" + 2 * variable)
    with (tmp_path / "a.csv").open("wb") as file:
        file.truncate(2**30)
    tracemalloc.start()
    for name in ("a.npy", "a.h5", "a.mat", "a.csv"):
        with pytest.raises(FanbeamError, match=r"limit|cut off"):
            read(tmp_path / name)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2**24


@pytest.mark.parametrize(
    ("name", "shape"),
    [
        ("htc2022/htc2022_ta_full.mat", (721, 560)),
        ("quail/QuailChestPhantomALow_ct_project_2d.mat", (720, 552)),
    ],
)
def test_helsinki_files_carry_their_geometry(scans, name, shape):
    own = read(scans / name)
    stated = read(scans / name, (scans / name).with_name("scan.toml")).scan
    assert own.sinogram.shape == shape
    np.testing.assert_array_equal(own.scan.angles, stated.view_angles(shape[0]))
    for key in ("detector", "source_to_center", "source_to_detector", "detector_pitch"):
        assert getattr(own.scan, key) == getattr(stated, key)
    amended = read(scans / name, {"center_offset": 2}).scan
    assert amended == dataclasses.replace(own.scan, center_offset=2)
