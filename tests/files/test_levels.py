"""Pictures whose files say how their levels stand for light."""

import struct
import warnings
from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import ExifTags, Image, ImageCms, PngImagePlugin

import fanbeam
from fanbeam import FanbeamError, FanbeamWarning
from fanbeam.measurement.opening import ReadOptions, open_measurement
from fanbeam.measurement.source import source_of

pytestmark = [pytest.mark.usefixtures("folder"), pytest.mark.filterwarnings("error")]

ELEMENTS, AIR = np.linspace(-1, 1, 48), 0.8
LIGHT = AIR * np.exp(-2 * np.sqrt(np.maximum(0.5 - ELEMENTS**2, 0))) * np.ones((24, 1))
SRGB_PROFILE = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()


def srgb(light):
    return np.where(light < 0.0031308, 12.92 * light, 1.055 * light ** (1 / 2.4) - 0.055)


def levels_of(shares, bits=16):
    return np.rint((2**bits - 1) * shares).astype("u1" if bits == 8 else "u2")


def profile(kind, form, *numbers, connection=b"XYZ "):
    """A grey one, with nothing but its tone curve."""
    tag = kind + bytes(4) + struct.pack(form, *numbers)
    header = (bytes(16) + b"GRAY" + connection).ljust(128, b"\0")
    return header + struct.pack(">I4sII", 1, b"kTRC", 144, len(tag)) + tag


def write_png(name, levels, icc=None, **chunks):
    notes = PngImagePlugin.PngInfo()
    for kind, data in chunks.items():
        notes.add(kind.encode(), data)
    Image.fromarray(levels).save(name, pnginfo=notes, icc_profile=icc)


def write_negative(name, counts, **options):
    tifffile.imwrite(name, 65535 - counts, photometric="miniswhite", **options)


def transmission(name, **reading):
    with open_measurement(name, None, ReadOptions(**reading)) as measurement:
        values = next(measurement.stack.sinograms([0]))
        dark = next(measurement.darks.means([0])) if measurement.darks else 0
        return (values - dark) / (next(measurement.flats.means([0])) - dark)


def assert_is_the_light(values, tolerance=1e-3):
    np.testing.assert_allclose(values, LIGHT[: len(values)] / AIR, rtol=tolerance)


GAMMA = {"gAMA": struct.pack(">I", 50000)}
SQUARES = np.rint(65535 * np.linspace(0, 1, 256) ** 2).astype(int)


@pytest.mark.parametrize(
    ("marks", "encode"),
    [
        ({"sRGB": b"\0"} | GAMMA, srgb),
        (GAMMA, np.sqrt),
        ({"cICP": bytes([1, 13, 0, 1])} | GAMMA, srgb),
        ({"icc": SRGB_PROFILE} | GAMMA, srgb),
        ({"icc": profile(b"curv", ">IH", 1, 0x200)}, np.sqrt),
        ({"icc": profile(b"curv", ">I256H", 256, *SQUARES)}, np.sqrt),
        (
            {"icc": profile(b"para", ">H2x4i", 2, 0x20000, 0x10000, 0, 0x800)},
            lambda light: np.sqrt(light - 1 / 32),
        ),
    ],
)
def test_a_pngs_curve_is_undone_for_the_scan_its_flat_and_a_number(marks, encode):
    write_png("a.png", levels_of(encode(LIGHT)), **marks)
    write_png("flat.png", levels_of(encode(np.full((2, 48), AIR))), **marks)
    write_png("linear.png", levels_of(np.full((2, 48), AIR)), gAMA=struct.pack(">I", 100000))
    for flat in ("flat.png", "linear.png", 65535 * encode(np.array(AIR))):
        with pytest.warns(FanbeamWarning, match="a.png.* turned into light"):
            assert_is_the_light(transmission("a.png", flat=flat))


@pytest.mark.parametrize(
    "options",
    [
        {"iccprofile": profile(b"curv", ">IH", 1, 0x200)},
        {"extratags": [(301, "H", 256, SQUARES.tolist())]},
    ],
)
def test_so_is_a_tiffs(options):
    tifffile.imwrite("a.tif", levels_of(np.sqrt(LIGHT), 8), **options)
    with pytest.warns(FanbeamWarning, match="turned into light"):
        assert_is_the_light(transmission("a.tif", flat=255 * AIR**0.5), 0.01)


@pytest.mark.parametrize(
    "marks",
    [
        {"icc": SRGB_PROFILE[:300]},
        {"icc": profile(b"curv", ">I2H", 2, 65535, 0)},
        {"icc": profile(b"curv", ">I", 0, connection=b"Lab ")},
        {"cICP": bytes([9, 16, 0, 1])},
    ],
)
def test_a_curve_that_cannot_be_followed_is_named(marks):
    write_png("a.png", levels_of(LIGHT), **marks)
    with pytest.warns(FanbeamWarning, match="cannot follow"):
        assert_is_the_light(transmission("a.png", flat=65535 * AIR))


def test_the_option_overrules_the_marks():
    write_png("plain.png", levels_of(LIGHT), sRGB=b"\0")
    assert_is_the_light(transmission("plain.png", flat=65535 * AIR, levels="linear"))
    np.save("a.npy", levels_of(np.sqrt(LIGHT)))
    assert_is_the_light(transmission("a.npy", flat=65535 * AIR**0.5, levels="2"))
    for levels in ("sRBG", -1, "nan"):
        with pytest.raises(FanbeamError, match="--levels takes"):
            transmission("a.npy", flat=1, levels=levels)


def test_without_a_flat_the_levels_stay_as_they_are_stored(scan):
    write_png("a.png", levels := levels_of(LIGHT), sRGB=b"\0")
    with pytest.warns(FanbeamWarning, match="marked as sRGB, and these are its levels"):
        np.testing.assert_array_equal(fanbeam.read("a.png").sinogram, levels)
    tifffile.imwrite("a.tif", -np.log(LIGHT), photometric="miniswhite")
    with open_measurement("a.tif", None, ReadOptions()) as measurement:
        np.testing.assert_array_equal(measurement.stack.array.read(), -np.log(LIGHT))


@pytest.mark.parametrize("name", ["a.tif", "packed.tif", "views"])
def test_white_is_zero_with_any_kind_of_flat_and_dark(name):
    counts, beam, dark = levels_of(LIGHT) + 900, np.full(48, 53328, "u2"), np.full(48, 900, "u2")
    write_negative("a.tif", counts, byteorder=">")
    write_negative("packed.tif", counts, compression="zlib")
    Path("views").mkdir()
    for view in range(3):
        write_negative(f"views/{view}.tif", counts[view : view + 1])
    for stem, frame in (("flat", beam), ("dark", dark)):
        write_negative(f"{stem}.tif", frame[None])
        tifffile.imwrite(f"plain_{stem}.tif", frame[None])
    for frames in (
        ("flat.tif", "dark.tif"),
        ("plain_flat.tif", "plain_dark.tif"),
        (53328, 900),
        (65535 - 53328, 65535.0 - dark),
    ):
        assert_is_the_light(transmission(name, flat=frames[0], dark=frames[1]))


def test_counts_that_were_only_shown_as_a_negative_are_not_inverted():
    tifffile.imwrite("a.tif", levels_of(LIGHT), photometric="miniswhite")
    tifffile.imwrite("flat.tif", levels_of(np.full((2, 48), AIR)), photometric="miniswhite")
    np.save("a.npy", levels_of(LIGHT))
    for name, flat in (("a.tif", "flat.tif"), ("a.tif", 65535 * AIR), ("a.npy", "flat.tif")):
        assert_is_the_light(transmission(name, flat=flat))


def test_a_stack_whose_middle_is_air_and_whose_beam_fades_outwards():
    beam = 50000 - 30000 * ELEMENTS**2 * np.ones((24, 1))
    counts = np.random.default_rng(0).poisson(beam, (7, 24, 48))
    counts[1, :, 22:26] //= 9
    write_negative("a.tif", counts.astype("u2"))
    write_negative("flat.tif", beam[:1].astype("u2"))
    for flat in ("flat.tif", 65535 - beam[0]):
        np.testing.assert_allclose(transmission("a.tif", flat=flat), 1, atol=0.04)


def test_a_tiff_without_the_tag_is_not_inverted():
    write_negative("a.tif", 65535 - np.full((24, 48), 50000, "u2"))
    tag = struct.pack("<HHI", 262, 3, 1)
    Path("a.tif").write_bytes(Path("a.tif").read_bytes().replace(tag, b"\7" + tag[1:]))
    assert (transmission("a.tif", flat=50000) == 1).all()


def test_white_is_zero_whose_black_is_in_doubt():
    tifffile.imwrite("a.tif", 1 - LIGHT, photometric="miniswhite")
    with pytest.raises(FanbeamError, match="inverted values"):
        transmission("a.tif", flat=AIR)
    tifffile.imwrite("a.tif", 4095 - levels_of(LIGHT, 12), photometric="miniswhite")
    with pytest.warns(FanbeamWarning, match="give a --dark"):
        transmission("a.tif", flat=4095 * (1 - AIR))
    assert_is_the_light(transmission("a.tif", flat=4095 * (1 - AIR), dark=4095), 2e-3)


def test_a_worker_reads_the_same_counts():
    counts = np.stack([levels_of(LIGHT)] * 5)
    write_negative("a.tif", counts)
    with (
        open_measurement("a.tif", None, ReadOptions(flat=52428)) as measurement,
        source_of(measurement).open() as stack,
    ):
        assert stack.axes == measurement.stack.axes
        np.testing.assert_array_equal(next(stack.array.planes(0, [2])), counts[2])


def test_so_does_dask(scan, sinogram):
    levels, options = levels_of(np.exp(-sinogram / 2)), {"size": 8, "engine": "float"}
    options |= {"flat": 65535, "levels": 2}
    with warnings.catch_warnings(action="ignore"):
        lazy = fanbeam.dask.reconstruct(levels, scan, **options).compute()
        np.testing.assert_array_equal(lazy, fanbeam.reconstruct(levels, scan, **options).image)


def write_jpegs(exif):
    Path("views").mkdir()
    tinted = levels_of(srgb(LIGHT[..., None] * [0.3, 1, 0.5]), 8)
    for view in range(8):
        Image.fromarray(tinted).save(f"views/IMG_{view:04}.JPG", quality=98, exif=exif)
    Image.fromarray(tinted).save("views/overview.png")
    return float(np.asarray(Image.open("views/IMG_0000.JPG").convert("L"))[0, 0])


def test_a_cameras_jpegs_of_a_green_screen():
    exif = Image.Exif()
    exif.get_ifd(ExifTags.IFD.Exif)[ExifTags.Base.ColorSpace] = 1
    reading = {"flat": write_jpegs(exif), "axes": "views,slices,elements"}
    with pytest.warns(FanbeamWarning, match="marked with sRGB"):
        assert_is_the_light(transmission("views", **reading), 0.03)
    Path("views/IMG_0003.JPG").write_bytes(Path("views/IMG_0003.JPG").read_bytes()[:-40])
    with pytest.raises(FanbeamError, match=r"IMG_0003\.JPG is cut off"):
        transmission("views", **reading, levels="srgb")


def test_jpegs_that_state_no_curve():
    reading = {"flat": write_jpegs(b""), "axes": "views,slices,elements"}
    with pytest.warns(FanbeamWarning, match="state no curve.* --levels srgb"):
        transmission("views", **reading)
    assert_is_the_light(transmission("views", **reading, levels="srgb"), 0.03)


def test_one_view_that_is_marked_otherwise():
    Path("views").mkdir()
    for view in range(4):
        write_png(f"views/{view}.png", levels_of(LIGHT), **{"sRGB": b"\0"} if view == 2 else {})
    with pytest.warns(FanbeamWarning, match=r"2\.png is marked as sRGB and 0\.png as linear"):
        transmission("views", flat=65535)
