import shlex
from pathlib import Path

import numpy as np
import pytest

from fanbeam.cli import main
from fanbeam.phantom import HEAD, HEAD_3D, REFERENCE_GRID, reference_cone, reference_scan
from fanbeam.scan import Scan

SMALL_SCAN = """detector = "arc"
source_to_center = 40
source_to_detector = 60
detector_pitch = 0.2
angles = { start = 0, step = -2 }
"""


@pytest.fixture
def fanbeam(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("own.toml").write_text(SMALL_SCAN)

    def run(line):
        with pytest.raises(SystemExit) as stop:
            main(shlex.split(line))
        return stop.value.code

    return run


def test_the_default_is_the_reference_phantom(fanbeam):
    assert fanbeam("phantom -o s.npy --truth t.npy") == 0
    assert Scan.load("s.toml") == reference_scan()
    geometry = reference_scan().geometry(360, 512)
    np.testing.assert_array_equal(np.load("s.npy"), HEAD.sinogram(geometry))
    np.testing.assert_array_equal(np.load("t.npy"), HEAD.image(REFERENCE_GRID))


@pytest.mark.parametrize(
    "options",
    [
        "--detector custom",
        "--detector uniform --offset 2.5 --span 240",
        "--scan own.toml",
        "--ellipses mine.csv --pixel-size 2",
    ],
)
def test_the_printed_command_gives_the_true_image(fanbeam, capsys, options):
    Path("mine.csv").write_text("0.02,50,30,10,20,30\n0.01,10,10,20,20,0\n")
    sizes = "--views 180 --elements 128 --size 48"
    assert fanbeam(f"phantom -o 'my scan.npy' --truth t.npy {sizes} {options}") == 0
    printed = capsys.readouterr().out.splitlines()[-1]
    assert fanbeam(f"{printed.removeprefix('fanbeam')} --engine float") == 0
    image, truth = np.load("image.npy"), np.load("t.npy")
    assert np.median(np.abs(image - truth)[truth > 0]) < 1e-4


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("-o s.png", "cannot hold line integrals"),
        ("-o s.npy --truth s.npy", "same name"),
        ("-o s.npy --detector flot", "did you mean 'flat'"),
        ("-o s.npy --elements 0", "elements must be"),
        ("-o s.npy --size 0", "size must be"),
        ("-o s.npy --offset 400", "off the detector"),
        ("-o s.npy --scan own.toml", "give --views"),
        ("-o s.npy --scan own.toml --offset 1", "edit own.toml"),
        ("-o s.npy --cone --detector arc", "curved panel"),
        ("-o s.npy --cone --scan own.toml", "describes no cone"),
        ("-o s.npy --rows 2000", "limit is 45°"),
        ("-o own.npy --scan own.toml", "would replace own.toml"),
    ],
)
def test_a_mistake_leaves_one_message_and_no_file(fanbeam, capsys, options, message):
    assert fanbeam(f"phantom {options}") == 2
    assert message in capsys.readouterr().err
    assert [path.name for path in Path().iterdir()] == ["own.toml"]


def test_a_phantom_that_overflows_is_warned_of(fanbeam, capsys):
    assert fanbeam("phantom -o s.npy --views 8 --elements 64 --offset 10") == 0
    assert "cut off" in capsys.readouterr().err


def test_the_default_cone_is_the_reference_cone(fanbeam):
    assert fanbeam("phantom -o s.npy --cone --views 3") == 0
    assert Scan.load("s.toml") == reference_cone(views=3)
    np.testing.assert_array_equal(np.load("s.npy"), HEAD_3D.projections(reference_cone(views=3)))


@pytest.mark.parametrize(
    "options", ["--row-offset 3 --offset 1 --ellipses mine.csv", "--scan cone.toml"]
)
def test_the_printed_command_gives_a_cones_true_volume(fanbeam, capsys, options):
    Path("mine.csv").write_text("0.02,50,30,200,10,20,0,30\n0.02,15,15,15,10,20,22,0\n")
    Path("cone.toml").write_text(SMALL_SCAN.replace("arc", "flat") + "row_pitch = 0.3\n")
    sizes = "--views 180 --elements 64 --size 24"
    assert fanbeam(f"phantom -o s.tif --truth t.npy {sizes} {options}") == 0
    printed = capsys.readouterr().out.splitlines()[-1]
    assert fanbeam(f"{printed.removeprefix('fanbeam')} --engine float") == 0
    volume, truth = np.load("volume.npy"), np.load("t.npy")
    seen = (truth > 0) & (volume != 0)
    assert np.median(np.abs(volume - truth)[seen]) < 2e-4
    assert np.corrcoef(volume[seen], truth[seen])[0, 1] > 0.7
