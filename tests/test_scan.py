import dataclasses
import re

import numpy as np
import pytest

from fanbeam import FanbeamError, FanbeamWarning, Scan
from fanbeam.phantom import reference_scan
from fanbeam.prepare.grid import choose_grid

TEXT = """# Müller's bench
detector = "flat"
source_to_center = 410.66
source_to_detector = 553.74
detector_pitch = 0.2
center_offset = -1.5
angles = { start = 0, step = 0.5 }
"""
CLEAN = Scan(
    detector="flat",
    source_to_center=410.66,
    source_to_detector=553.74,
    detector_pitch=0.2,
    center_offset=-1.5,
    angles={"start": 0, "step": 0.5},
)
RAW = '[raw]\ndtype = "float32"\nshape = [4, 8]\n'


def load(folder, data):
    path = folder / "scan.toml"
    path.write_bytes(data if isinstance(data, bytes) else data.encode())
    return Scan.load(path)


@pytest.mark.parametrize(
    "data",
    [
        *(TEXT.encode(code) for code in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")),
        TEXT.replace("\n", "\r\n"),
        TEXT.replace("\n", "\r"),
        TEXT.replace('"flat"', "“Flat ”").replace("-", "−").replace(" =", "\u00a0="),
    ],
    ids=range(8),
)
def test_however_it_was_saved(tmp_path, data):
    assert load(tmp_path, data) == CLEAN


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("center_offset", "centre_offset", "did you mean 'center_offset'"),
        ("step", "stpe", "did you mean 'step'"),
        ('"flat"', '"flatt"', "did you mean 'flat'"),
        ('"flat"', "flat", "line 2 .* in quotes"),
        ("0.2", "0,2", "line 5 .* with a point"),
        ("0.5", "0,5", "with a point"),
        ("0.2", "0.2 mm", "without a unit"),
        ("0.2", '"0.2"', "without quotes"),
        ("0.2", "-0.2", "above zero"),
        ("0.2", "nan", "NaN"),
        ("0.2", "1" + "0" * 400, "must lie within"),
        ("0.2", "true", "must be a number"),
        ("0.5", "0", "step is 0"),
        ("553.74", "143.08", "give the sum, 553.74"),
        ("detector_pitch = 0.2", "", "detector_pitch is missing"),
        ("center_offset = -1.5", "detector_pitch = 1", "twice"),
        ("center_offset", RAW + "center_offset", "move it above"),
        ("0.5 }", "0.5 }\n" + RAW.replace("float32", "flaot32"), "did you mean 'float32'"),
        ("{ start = 0, step = 0.5 }", str(np.linspace(0, 6.28, 90).tolist()), "radians"),
        ("{ start = 0, step = 0.5 }", "[[0, 1], [2]]", "list of numbers"),
        ("{ start = 0, step = 0.5 }", "[0, 90,", "cut off"),
        ("{ start = 0, step = 0.5 }", "[" * 5000, "too deeply|cut off"),
    ],
    ids=range(22),
)
def test_a_mistake_is_named(tmp_path, old, new, cause):
    with pytest.raises(FanbeamError, match=cause):
        load(tmp_path, TEXT.replace(old, new))


@pytest.mark.parametrize(
    ("changes", "shape", "cause"),
    [
        ({"angles": np.arange(360)}, (361, 64), "361 views but there are 360 angles"),
        ({"angles": np.arange(360)}, (64, 360), "--transpose"),
        ({"angles": {"step": 2 * np.pi / 720}}, (720, 64), "radians"),
        ({"center_offset": 280}, (720, 560), "off the detector"),
        ({"detector_pitch": 200}, (720, 560), "in one unit"),
        ({}, (720, 20_000), "limit of 16384"),
        ({}, (70_000, 64), "limit of 65536"),
    ],
)
def test_a_sinogram_that_cannot_be_this_scans(changes, shape, cause):
    with pytest.raises(FanbeamError, match=cause):
        dataclasses.replace(CLEAN, **changes).geometry(*shape)


@pytest.mark.parametrize("detector", ["flat", "arc", "uniform", "custom", "parallel"])
def test_its_own_text_loads_as_itself(tmp_path, detector):
    raw = {"dtype": ">u2", "shape": [3, 16]}
    scan = reference_scan(detector, angles=[0, 1e-7, 200], elements=16, raw=raw, length_unit="µm")
    assert load(tmp_path, scan.to_toml()) == scan
    assert scan.shape == (3, 16)


def test_ray_angles_that_cannot_be():
    for rays, cause in (
        (np.linspace(-0.3, 0.3, 64), "radians"),
        (np.linspace(0, 40, 64), "both sides of 0"),
        ([-10, 5, 4, 10], "5 .* is followed by 4"),
    ):
        with pytest.raises(FanbeamError, match=cause):
            reference_scan("custom", ray_angles=rays)


def test_angles_in_a_file_beside_it(tmp_path):
    (tmp_path / "a.txt").write_text("0\n120,5\n240\n")
    scan = load(tmp_path, TEXT.replace("{ start = 0, step = 0.5 }", '"a.txt"'))
    assert scan.angles == (0, 120.5, 240)


@pytest.mark.parametrize(
    ("degrees", "weights"),
    [
        ([0, 90, 180, 270, 360], [45, 90, 90, 90, 45]),
        ([0, -90, -180, -270], [90] * 4),
        ([200, 0, 100, 40], [130, 100, 80, 50]),
        ([0, 120, 240] * 3, [40] * 9),
        (range(300, 520, 10), [10] * 22),
    ],
)
def test_view_weights(degrees, weights):
    geometry = dataclasses.replace(CLEAN, angles=list(degrees)).geometry(len(weights), 64)
    np.testing.assert_allclose(np.degrees(geometry.view_weights), weights)


def test_astra_geometries():
    radians = np.radians(np.arange(0, 360, 30))
    expected = reference_scan(angles=np.arange(0, 360, 30), center_offset=-2.5).geometry(12, 512)
    cos, sin = np.cos(radians), np.sin(radians)
    middle = 300j * (cos + 1j * sin) + 2.5 * 0.84 * (cos + 1j * sin)
    vectors = np.c_[300 * sin, -300 * cos, middle.real, middle.imag, 0.84 * cos, 0.84 * sin]
    plain = {
        "type": "fanflat", "DetectorCount": 512, "DetectorWidth": 0.84, "ProjectionAngles": radians,
        "DistanceOriginSource": 300, "DistanceOriginDetector": 300,
    }  # fmt: skip
    shifted = {"type": "fanflat_vec", "DetectorCount": 512, "Vectors": vectors}
    for astra, offset in ((plain, 0), (shifted, -2.5)):
        geometry = Scan.from_astra(astra).geometry(12, 512)
        np.testing.assert_allclose(geometry.angles, expected.angles, atol=1e-12)
        found = geometry.source_to_center, geometry.step, geometry.center_offset
        assert found == pytest.approx((300, expected.step, offset))
    with pytest.raises(FanbeamError, match="look like degrees"):
        Scan.from_astra(plain | {"ProjectionAngles": np.arange(360)})
    with pytest.raises(FanbeamError, match="not those of a fanflat circle"):
        Scan.from_astra(shifted | {"Vectors": vectors * np.linspace(1, 1.1, 12)[:, None]})


def test_the_default_image_covers_the_field_of_view():
    geometry = reference_scan().geometry(360, 512)
    width = 2 * geometry.fov_radius
    grid = choose_grid(geometry)
    assert grid.pixel_size == pytest.approx(0.42)
    assert width <= grid.size * grid.pixel_size < width + 0.42
    assert choose_grid(geometry, size=100).pixel_size == pytest.approx(width / 100)
    assert choose_grid(geometry, pixel_size=1).size == 203
    assert choose_grid(geometry, pixel_size=1, center=(0, 50)).size == 103


def test_images_that_cannot_be():
    geometry = reference_scan().geometry(360, 512)
    for arguments, cause in (
        ((4097,), "from 1 to 4096"),
        ((0,), "from 1 to 4096"),
        ((None, 0.001), "limit is 4096"),
        ((64, float("nan")), "NaN"),
        ((512, 1), "source.*inside the image"),
        ((512, 2), "source.*inside the image"),
        ((16, 1, (150, 0)), "outside the field of view"),
    ):
        with pytest.raises(FanbeamError, match=cause):
            choose_grid(geometry, *arguments)
    with pytest.warns(FanbeamWarning, match="length unit"):
        choose_grid(CLEAN.geometry(720, 560), 512, 1)


CONE = TEXT + "row_pitch = 0.25\n"


def test_a_cones_text_loads_as_itself_and_a_fans_has_no_new_keys(tmp_path):
    cone = load(tmp_path, CONE + "center_row_offset = -3\ndetector_roll = 0.4\nrows = 80\n")
    fans = load(tmp_path, TEXT + 'stack = "Fans"\n')
    assert (cone.row_pitch, cone.center_row_offset, cone.detector_roll) == (0.25, -3, 0.4)
    assert (cone.rows, fans.stack) == (80, "fans")
    for scan in (cone, fans):
        assert load(tmp_path, scan.to_toml()) == scan
    assert not re.search("row|roll|stack", CLEAN.to_toml())


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (CONE.replace("0.25", "0"), "row_pitch must be above zero"),
        (CONE.replace("flat", "arc"), "curved panel"),
        (CONE.replace("flat", "parallel"), "parallel rays make no cone"),
        (CONE.replace("flat", "cone"), '"flat" and a row_pitch'),
        (CONE.replace("flat", "helical"), "describes a helix"),
        (CONE + 'stack = "fans"', "remove one of them"),
        (CONE + "detector_roll = 90", "--axes views,elements,slices"),
        (CONE + 'center_row_offset = "3"', "without quotes"),
        (CONE + "helical_pitch = 1.2", "describes a helix"),
        (CONE + "table_feed = 10", "describes a helix"),
        (CONE + "gantry_tilt = 15", "tilted orbit"),
        (CONE + "detector_radius = 900", "curved panel"),
        (TEXT + 'stack = "cone"', "remove it and give row_pitch"),
        (TEXT + "detector_roll = 1", "row_pitch is missing"),
        (TEXT + "center_row_offset = 1", "row_pitch is missing"),
    ],
    ids=range(15),
)
def test_a_cone_that_cannot_be_is_refused_by_name(tmp_path, text, cause):
    with pytest.raises(FanbeamError, match=cause):
        load(tmp_path, text)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"row_pitch": 200}, "in one unit"),
        ({"center_row_offset": -3000}, "limit is 45°"),
        ({"rows": 128}, "64 rows but the scan says rows = 128"),
    ],
)
def test_pictures_that_cannot_be_this_cones(changes, cause):
    with pytest.raises(FanbeamError, match=cause):
        dataclasses.replace(CLEAN, **{"row_pitch": 0.2} | changes).cone(720, 64, 560)
