"""What a file lacks is never read as zeros, and what it need not hold draws no warning."""

import struct
import zlib
from pathlib import Path

import h5py
import numpy as np
import pytest
import tifffile

from fanbeam import FanbeamError, FanbeamWarning, read, reconstruct

pytestmark = [pytest.mark.usefixtures("folder"), pytest.mark.filterwarnings("error")]

FRAMES = np.arange(1, 6 * 8 * 10 + 1, dtype="u2").reshape(6, 8, 10)


def write(path, **datasets):
    with h5py.File(path, "a") as file:
        file.update(datasets)


def write_virtual(path, *mappings, name="data"):
    """Each mapping is the frames that it fills, the source's file, and the frames taken there."""
    layout = h5py.VirtualLayout(FRAMES.shape, FRAMES.dtype)
    for target, source, taken in mappings:
        whole = h5py.VirtualSource(source, "frames", FRAMES.shape)
        layout[target] = whole if taken is ... else whole[taken]
    with h5py.File(path, "a") as file:
        file.create_virtual_dataset(name, layout)


def write_first_frames(path, count):
    with h5py.File(path, "w") as file:
        file.create_dataset("frames", FRAMES.shape, "u2", chunks=(1, 3, 10))[:count] = FRAMES[
            :count
        ]


def values_in(source):
    return read(source, axes="slices,views,elements").sinogram


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda: None, r"b\.h5, which is missing"),
        (lambda: write("b.h5", other=FRAMES), r"b\.h5, which holds no dataset frames"),
        (lambda: Path("b.h5").write_bytes(b"\x89HDF"), r"b\.h5, which is damaged"),
        (lambda: write("b.h5", frames=FRAMES[:4]), "part of frames was never written"),
        (lambda: write_first_frames("b.h5", 4), "part of frames was never written"),
        (lambda: write_virtual("b.h5", (..., "c.h5", ...), name="frames"), r"c\.h5, which is miss"),
        (lambda: write_virtual("b.h5", (..., ".", ...), name="frames"), "holds no dataset"),
    ],
)
def test_a_virtual_dataset_whose_source_fails_it(spoil, cause):
    write_virtual("a.h5", (slice(3), "good.h5", slice(3)), (slice(3, 6), "b.h5", slice(3, 6)))
    write("good.h5", frames=FRAMES)
    spoil()
    with pytest.raises(FanbeamError, match=cause):
        read("a.h5")
    with h5py.File("a.h5") as file, pytest.raises(FanbeamError, match=cause):
        values_in(file["data"])


def test_sources_are_found_where_hdf5_finds_them(monkeypatch):
    Path("moved").mkdir()
    write("moved/b.h5", frames=FRAMES)
    write_first_frames("moved/c.h5", 5)
    write_virtual(
        "moved/a.h5",
        (slice(0, 6, 2), "/where/it/was/b.h5", slice(0, 6, 2)),
        (slice(1, 5, 2), "c.h5", slice(1, 5, 2)),
        (5, "b.h5", 5),
    )
    with h5py.File("moved/b.h5"):
        np.testing.assert_array_equal(values_in("moved/a.h5"), FRAMES)
    write("own.h5", frames=FRAMES)
    write_virtual("own.h5", (..., ".", ...))
    np.testing.assert_array_equal(values_in("own.h5:data"), FRAMES)


@pytest.mark.parametrize("is_virtual", [False, True])
@pytest.mark.parametrize("axes", ["slices,views,elements", "views,slices,elements"])
def test_frames_that_were_never_written_are_nan(is_virtual, axes):
    write_first_frames("b.h5", 4)
    write_virtual("a.h5", (slice(4), "b.h5", slice(4)))
    with pytest.warns(FanbeamWarning, match="33.3% of .* was never written"):
        values = read("a.h5" if is_virtual else "b.h5", axes=axes).sinogram
    values = values.swapaxes(0, axes.startswith("views"))
    np.testing.assert_array_equal(values[:4], FRAMES[:4])
    assert np.isnan(values[4:]).all()


def test_a_flat_is_the_mean_of_the_frames_that_were_written():
    with h5py.File("a.h5", "w") as file:
        file["exchange/data"] = FRAMES
        file.create_dataset("exchange/data_white", (4, 8, 10), "u2", chunks=(1, 8, 10))[:2] = 900
    with pytest.warns(FanbeamWarning, match="50% of a.h5:exchange/data_white"):
        assert (read("a.h5").flat == 900).all()


def test_datasets_without_their_numbers():
    with h5py.File("a.h5", "w") as file:
        file.create_dataset("empty", FRAMES.shape, "u2")
        file.create_dataset("outside", FRAMES.shape, "u2", external=[("a.raw", 0, FRAMES.nbytes)])
    with pytest.raises(FanbeamError, match="empty was never written"):
        read("a.h5:empty")
    FRAMES.tofile("a.raw")
    np.testing.assert_array_equal(values_in("a.h5:outside"), FRAMES)
    FRAMES[:5].tofile("a.raw")
    with pytest.raises(FanbeamError, match=r"a\.raw, which is missing or cut off"):
        read("a.h5:outside")


def test_a_zarr_array_that_lacks_a_chunk():
    zarr = pytest.importorskip("zarr")
    array = zarr.create_array("a.zarr", shape=FRAMES.shape, dtype="u2", chunks=(1, 8, 10))
    array[:5] = FRAMES[:5]
    with pytest.warns(FanbeamWarning, match="1 of the 6 chunks"):
        values_in(array)
    array[5] = FRAMES[5]
    np.testing.assert_array_equal(values_in(array), FRAMES)


def test_a_tiff_that_lacks_a_tile():
    tiles = [np.ones((16, 16), "u2"), None]
    tifffile.imwrite("a.tif", iter(tiles), shape=(16, 32), dtype="u2", tile=(16, 16))
    with pytest.raises(FanbeamError, match="part of a page was never written"):
        read("a.tif")


def test_a_png_that_lacks_its_last_rows():
    def write_png(rows):
        header = struct.pack(">IIBBBBB", 4, 3, 8, 0, 0, 0, 0)
        chunks = b"IHDR" + header, b"IDAT" + zlib.compress(rows), b"IEND"
        packed = (struct.pack(f">I{len(c)}sI", len(c) - 4, c, zlib.crc32(c)) for c in chunks)
        Path("a.png").write_bytes(b"\x89PNG\r\n\x1a\n" + b"".join(packed))

    write_png(b"\0abcd" * 2)
    with pytest.raises(FanbeamError, match="rows end early"):
        read("a.png")
    write_png(b"\0abcd" * 2 + bytes(5))
    assert not read("a.png").sinogram[2].any()


def lost(name="x"):
    return h5py.ExternalLink("lost.h5", name)


@pytest.mark.parametrize("has_key", [False, True])
def test_broken_links_that_are_never_read_draw_no_warning(has_key):
    others = ("sample/temperature", "monitor/data", "source/current", "detector_distance")
    write("a.nxs", **{f"entry/{name}": lost() for name in others}, **{"entry/data/data": FRAMES})
    if has_key:
        write("a.nxs", **{"entry/data/image_key": np.zeros(6), "entry/second/detector": lost()})
    assert read("a.nxs").sinogram.size == FRAMES.size


@pytest.mark.parametrize(
    ("name", "others"),
    [
        ("entry/data/data", {"entry/data/temperature": np.ones(6)}),
        ("entry/data/image_key", {"entry/data/data": FRAMES}),
        ("entry/sample/rotation_angle", {"entry/data": FRAMES, "entry/image_key": np.zeros(6)}),
        ("exchange/data", {"exchange/data_white": FRAMES}),
        ("exchange/data_dark", {"exchange/data": FRAMES, "exchange/data_white": FRAMES}),
        ("exchange/theta", {"exchange/data": FRAMES}),
    ],
)
@pytest.mark.parametrize("link", [lost, lambda: h5py.SoftLink("/lost")])
def test_a_broken_link_that_is_needed_is_refused_by_name(name, others, link):
    write("a.h5", **{"about": lost(), name: link()}, **others)
    with pytest.raises(FanbeamError, match=f"a.h5:{name} lies in .*lost.*, which is missing"):
        read("a.h5")


def test_what_is_lost_can_be_replaced_or_passed_over(scan, sinogram):
    names = ("data_white", "data_dark", "theta")
    write("a.h5", **{f"exchange/{name}": lost() for name in names}, **{"exchange/data": sinogram})
    assert reconstruct("a.h5", scan, flat="none", engine="float", size=8).image.any()
    write("b.h5", preview=sinogram, projections=lost())
    with pytest.warns(FanbeamWarning, match="preview was taken .* b.h5:projections lies in"):
        read("b.h5")
    read("b.h5:preview")
    with pytest.raises(FanbeamError, match="projections lies in"):
        read("b.h5:projections")
