import dataclasses
import json
import re
from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image

import fanbeam
from fanbeam.phantom import Ellipsoid, Phantom3D, reference_cone

SCAN = reference_cone(views=72, elements=64, rows=40, center_offset=1.5, detector_roll=2)
PART = Phantom3D(
    [
        Ellipsoid(value=0.01, a=70, b=50, c=60, x=8, angle=20),
        Ellipsoid(value=0.02, a=18, b=14, c=22, x=35, y=15, z=20),
        Ellipsoid(value=0.02, a=14, b=20, c=22, x=-25, y=-12, z=-22),
    ]
)
NIKON = """[XTekCT]
SrcToObject=300
SrcToDetector=600
DetectorPixelSizeX=6.72
DetectorPixelSizeY=6.72
CentreOfRotationTop=9
WhiteLevel=60000
Projections=72
AngularStep={}
"""


@pytest.fixture(scope="module")
def projections():
    return PART.projections(SCAN)


@pytest.fixture
def scanned(tmp_path, monkeypatch, projections):
    monkeypatch.chdir(tmp_path)
    Path("part").mkdir()
    for number, picture in enumerate(projections):
        counts = np.rint(60000 * np.exp(-picture)).astype(np.uint16)
        tifffile.imwrite(f"part/part_{number:04}.tif", counts)


@pytest.mark.parametrize("step", [pytest.param(-5, marks=pytest.mark.thorough), 5])
def test_a_scanners_folder_gives_the_volume_whichever_way_it_turned(
    scanned, fanbeam_command, projections, step
):
    Path("part.xtekct").write_text(NIKON.format(step))
    options = "--center auto --engine float --size 16 --report r.json"
    printed = fanbeam_command(f"reconstruct part --scan part.xtekct {options} -o v.npy")
    assert "took source_to_center = 300 from SrcToObject" in printed.out
    assert json.loads(Path("r.json").read_text())["scanner_file"]["left"].endswith("Top = 9")
    assert ("the sign of every angle was changed" in printed.err) == (step > 0)
    assert "--center auto" not in printed.err
    expected = fanbeam.reconstruct(projections, SCAN, engine="float", size=16).image
    assert np.sqrt(np.mean((np.load("v.npy") - expected) ** 2)) < 0.02 * expected.max()


def test_inspect_says_what_a_scanners_file_gave_and_what_it_leaves_open(scanned, fanbeam_command):
    Path("part.xtekct").write_text(NIKON.format(-5))
    out = fanbeam_command("inspect part --scan part.xtekct").out
    assert re.search(r"^took .*the flat = 60000.*\nleft +CentreOfRotationTop = 9$", out, re.M)
    assert re.search(r"^check .* are not known.*give --center auto", out, re.M)


@pytest.mark.parametrize(
    ("roll", "options"), [(2, ""), pytest.param(0, "", marks=pytest.mark.thorough), (2, "--bin 2")]
)
def test_inspect_understands_a_cone(folder, fanbeam_command, projections, roll, options):
    np.save("p.npy", projections)
    Path("cone.toml").write_text(dataclasses.replace(SCAN, detector_roll=roll).to_toml())
    out = fanbeam_command(f"inspect p.npy --scan cone.toml -o look.png {options}").out
    rows = {line[:15].strip(): line[15:] for line in out.splitlines()}
    assert rows["pictures"] == "72 views × 40 rows × 64 elements"
    offset = re.fullmatch(r"1.5 elements; the data fit (\S+) best", rows["center_offset"])
    assert float(offset[1]) == pytest.approx(1.5, abs=0.2)
    assert Image.open("look.png").width > 4 * 384
    if not options:
        found = re.fullmatch(rf"{roll}°; the data fit (\S+)° best", rows["detector_roll"])
        assert float(found[1]) == pytest.approx(2, abs=0.3)
        assert rows["cone"] == "-12.32° to 12.32°; the source's plane meets row 19.5"
        made = fanbeam.reconstruct(projections, SCAN, engine="float", slices=0).report
        assert rows["default volume"].startswith(f"40 × {made['size']} × {made['size']} voxels")
        assert f"from z = {made['slice_heights'][0]:.6g} down" in rows["default volume"]
        assert ("detector_roll" if roll == 0 else "nothing found amiss") in rows["check"]
