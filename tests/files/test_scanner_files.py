import dataclasses
from pathlib import Path

import numpy as np
import pytest
import tifffile

import fanbeam
from fanbeam import FanbeamError, FanbeamWarning, Scan
from fanbeam.common import checks
from fanbeam.measurement.opening import ReadOptions, open_measurement

pytestmark = pytest.mark.filterwarnings("ignore:.*give --center auto")

FILES = {
    "nut.xtekct": """[XTekCT]
Name=nut
InputSeparator=_
SrcToObject=120.5
SrcToDetector=482.0
DetectorPixelsX=24
DetectorPixelsY=10
DetectorPixelSizeX=0.4
DetectorPixelSizeY=0.4
DetectorOffsetX=0.0
DetectorOffsetY=0
CentreOfRotationTop=0.35
WhiteLevel=50000.0
Projections=12
InitialAngle=0
AngularStep=-30.0
Units=mm
""",
    "nut.log": """[System]
Camera Pixel Size (um)=  200.0
[Acquisition]
Filename Prefix=nut_
Number Of Files=  12
Number Of Rows= 10
Number Of Columns= 24
Camera binning=2x2
Image Rotation=0.35
Optical Axis (line)= 4.5
Camera to Source (mm)=482.0
Object to Source (mm)=120.5
Image Pixel Size (um)=100.0
Reference Intensity=50000
Rotation Step (deg)=30.00
Rotation Direction=CC
Scanning Trajectory=ROUND
[Reconstruction]
Pixel Size (um)=200.0
""",
    "nut.pca": """[Geometry]
FDD=482.0
FOD=120.5
VoxelSizeX=0.1
VoxelSizeY=0.1
CalibValue=0.35
cy=4.5
Tilt=0.0
[CalibValue]
NumberImages=18
[CT]
NumberImages=12
RotationSector=360.0
[Image]
DimX=24
DimY=10
FreeRay=50000
[Helixscan]
Active=0
""",
}
NUT = Scan(
    detector="flat", source_to_center=120.5, source_to_detector=482, detector_pitch=0.4,
    row_pitch=0.4, angles={"start": 0, "step": 30}, length_unit="mm", views=12, rows=10,
    elements=24,
)  # fmt: skip
SAVINGS = {
    "as written": str.encode,
    "CRLF and a mark": lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
    "UTF-16": lambda text: text.encode("utf-16"),
    "Latin-1": lambda text: text.replace("(um)", "(µm)").encode("latin-1"),
    "decimal commas": lambda text: text.replace(".", ",").encode(),
    "remarks": lambda text: text.replace("\n", " ; seen\n# FOD=1\n").encode(),
    "lower case, spaced": lambda text: text.lower().replace("=", " = ").encode(),
}


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def written(name, old="", new=""):
    assert old in FILES[name]
    Path(name).write_text(FILES[name].replace(old, new))
    return name


def pictures(count, prefix="nut_", value=40000):
    Path("views").mkdir(exist_ok=True)
    for number in range(count):
        tifffile.imwrite(f"views/{prefix}{number:04}.tif", np.full((10, 24), value, np.uint16))
    return "views"


@pytest.mark.parametrize("saving", SAVINGS)
@pytest.mark.parametrize("name", FILES)
def test_however_a_scanners_file_was_saved(name, saving):
    Path("renamed.txt").write_bytes(SAVINGS[saving](FILES[name]))
    with pytest.warns(FanbeamWarning, match="signs .* are not known.*give --center auto"):
        assert Scan.load("renamed.txt") == NUT


@pytest.mark.parametrize(
    ("name", "old", "new", "changes"),
    [
        ("nut.xtekct", "Angle=0", "Angle=5", {"angles": {"start": -5, "step": 30}}),
        ("nut.xtekct", "SizeY=0.4", "SizeY=0.5", {"row_pitch": 0.5}),
        ("nut.xtekct", "PixelsY=10", "PixelsY=1", {"row_pitch": None, "rows": None}),
        ("nut.xtekct", "Units=mm", "Units=um", {"length_unit": "um"}),
        ("nut.log", "= 4.5", "= 7", {"center_row_offset": 2.5}),
        ("nut.log", "=CC", "=CW", {"angles": {"start": 0, "step": -30}}),
        ("nut.log", "2x2", "2x1", {"row_pitch": 0.2}),
        ("nut.log", "Camera binning=2x2", "", {}),
        ("nut.pca", "Active=0", "Active=0\nFOD=77", {}),
        ("nut.pca", "=360.0", "=240", {"angles": {"start": 0, "step": 20}}),
    ],
)
def test_what_each_key_means(name, old, new, changes):
    assert Scan.load(written(name, old, new)) == dataclasses.replace(NUT, **changes)


@pytest.mark.parametrize(
    ("name", "old", "new", "cause"),
    [
        ("nut.xtekct", "XTekCT", "XTekHelixCT", "describes a helix"),
        ("nut.xtekct", "Units=mm", "ObjectTilt=30", "ObjectTilt = 30 .* tilted orbit"),
        ("nut.xtekct", "SrcToDetector=482.0", "", "has no SrcToDetector"),
        ("nut.xtekct", "482.0", "482 mm", "without a unit"),
        ("nut.xtekct", "50000.0", "50,000", "a decimal or a thousand"),
        ("nut.xtekct", "Units=mm", "SrcToObject=99", "both 120.5 and 99"),
        ("nut.log", "ROUND", "SPIRAL", "describes a helix"),
        ("nut.log", FILES["nut.log"], "make: done\n", "has no Object to Source"),
        ("nut.pca", "Active=0", "Active=1", "describes a helix"),
        ("nut.pca", "Tilt=0.0", "Tilt=-20", "tilted orbit"),
        ("nut.pca", "NumberImages=12", "", r"no NumberImages under \[CT\]"),
        ("nut.pca", "FOD=120.5", "FOD=0", "FOD in nut.pca must be above zero"),
    ],
    ids=range(12),
)
def test_a_file_that_cannot_be_taken_is_refused_by_name(name, old, new, cause):
    with pytest.raises(FanbeamError, match=cause):
        Scan.load(written(name, old, new))


@pytest.mark.parametrize(
    ("name", "old", "new", "doubt"),
    [
        ("nut.xtekct", "OffsetY=0", "OffsetY=1.2", "3 rows from the detector's middle"),
        ("nut.xtekct", "Units=mm", "AngleFile_Use=True", "--angles"),
        ("nut.log", "(um)=100.0", "(um)=50", "0.5 times"),
        ("nut.pca", "cy=4.5", "cy=8.5", "4 rows from the detector's middle"),
    ],
)
def test_what_is_left_and_matters_draws_a_warning(name, old, new, doubt):
    with pytest.warns(FanbeamWarning, match=doubt):
        Scan.load(written(name, old, new))


def test_a_scan_file_amends_a_scanners_file_and_settles_its_doubts():
    Path("mine").mkdir()
    Path("mine/a.toml").write_text(
        'base = "../nut.xtekct"\ncenter_offset = 2\ncenter_row_offset = 3\nlength_unit = "cm"\n'
    )
    written("nut.xtekct", "OffsetY=0", "OffsetY=1.2")
    with checks.recording() as record:
        scan = Scan.load("mine/a.toml")
    assert (scan.center_offset, scan.center_row_offset, record.warnings) == (2, 3, [])
    assert (scan.source_to_center, scan.row_pitch) == pytest.approx((12.05, 0.04))
    Path("b.toml").write_text('base = "mine/a.toml"')
    with pytest.raises(FanbeamError, match="is no Nikon"):
        Scan.load("b.toml")


@pytest.mark.parametrize("name", FILES)
def test_the_views_are_found_among_other_pictures_with_one_to_spare(name):
    pictures(13), pictures(30, "nut_rec", 1), pictures(1, "nut_arc", 1)
    with open_measurement("views", written(name), ReadOptions()) as measurement:
        assert measurement.scan == dataclasses.replace(NUT, views=13)
        assert (next(measurement.stack.sinograms([3])) == np.full((13, 24), 40000)).all()
        assert next(measurement.flats.means([3])).tolist() == [50000] * 24
        took, left = measurement.scanner.account.values()
        assert measurement.warnings == []
    assert "source_to_center = 120.5 from" in took and "the flat = 50000" in took
    assert "= 0.35" in left and "as there are 13 pictures" in left


def test_missing_pictures_are_refused():
    with pytest.raises(FanbeamError, match="11 views but the scan says views = 12"):
        fanbeam.reconstruct(pictures(11), written("nut.pca"), engine="float")


@pytest.mark.parametrize(
    ("values", "flat", "level"),
    [
        (np.float32(30000), None, 50000),
        (np.float32(1.5), None, None),
        (np.uint8(200), None, None),
        (np.uint16(30000), 45000, 45000),
        (np.uint16(30000), "none", None),
    ],
)
def test_the_open_beam_is_the_flat_of_counts_unless_one_is_given(values, flat, level):
    stack, reading = np.full((12, 10, 24), values), ReadOptions(flat=flat)
    with open_measurement(stack, {"base": written("nut.xtekct")}, reading) as measurement:
        assert (measurement.flats and next(measurement.flats.means([0]))[0]) == level


def test_reading_alone_also_says_that_the_signs_are_open():
    with pytest.warns(FanbeamWarning, match="give --center auto"):
        data = fanbeam.read(pictures(12), written("nut.log"))
    assert (data.scan, data.flat.mean()) == (NUT, 50000)


def test_a_scanners_file_in_place_of_the_pictures():
    with pytest.raises(FanbeamError, match="give this file with --scan"):
        fanbeam.read(written("nut.log"))
