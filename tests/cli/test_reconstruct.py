import json
import subprocess
import sys
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image

import fanbeam
from fanbeam.files.atomic import replacing

RECONSTRUCT = "reconstruct sino.npy --scan scan.toml"
pytestmark = pytest.mark.usefixtures("folder")


def test_every_output_holds_the_image_that_python_gives(fanbeam_command, scan, sinogram):
    printed = fanbeam_command(f"{RECONSTRUCT} -o a.npy -o a.tif --report out/r.json --size 50")
    result = fanbeam.reconstruct(sinogram, scan, size=50)
    assert printed.err == ""
    np.testing.assert_array_equal(np.load("a.npy"), result.image)
    assert result.image[25, 25] == pytest.approx(0.0204, rel=0.02)
    assert result.image[0, 0] == 0
    with tifffile.TiffFile("a.tif") as file:
        np.testing.assert_array_equal(file.asarray(), result.image.astype(np.float32))
        assert 1 / file.pages[0].resolution[0] == pytest.approx(result.report["pixel_size"])
    report = json.loads(Path("out/r.json").read_text())
    assert report == result.report
    fixed = {"format": 1, "engine": "model", "views": 60, "elements": 96, "size": 50}
    assert report.items() >= (fixed | {"center_offset": 0}).items()


def test_hounsfield_units_and_the_window(fanbeam_command, scan, sinogram):
    fanbeam_command(f"{RECONSTRUCT} --engine float --hu --window -100 155 -o a.png -o a.npy")
    result = fanbeam.reconstruct(sinogram, scan, engine="float")
    units = (result.image - 0.02) / 0.02 * 1000
    np.testing.assert_allclose(np.load("a.npy"), units, atol=1e-9)
    np.testing.assert_array_equal(Image.open("a.png"), np.rint(np.clip(units + 100, 0, 255)))
    result.save("b.png", water=0.02, window=(-100, 155))
    assert Path("b.png").read_bytes() == Path("a.png").read_bytes()
    assert "need --hu" in fanbeam_command(f"{RECONSTRUCT} --window 40 400 -o a.png").err


def test_counts_angles_and_the_centre_from_files(fanbeam_command, scan, sinogram):
    np.save("sino.npy", (4e4 * np.exp(-sinogram[:, 3:]) + 100).T)
    np.save("flat1.npy", np.full((93, 2), 40_000))
    np.savetxt("flat2.csv", np.full((2, 93), 40_200), delimiter=";")
    np.savez("more.npz", dark=np.full(93, 100), flat=np.ones(93))
    np.savetxt("angles.txt", -np.radians(scan.view_angles(60)))
    options = "--flat flat1.npy --flat flat2.csv --dark more.npz --angles angles.txt --radians"
    printed = fanbeam_command(
        f"{RECONSTRUCT} {options} --transpose --reverse --center auto -o a.npy --report r.json"
        " --size 40 --pixel-size 3"
    )
    found = json.loads(Path("r.json").read_text())["center_offset"]
    assert found == pytest.approx(-1.5, abs=0.05)
    assert f"center_offset = {found}" in printed.out
    expected = fanbeam.reconstruct(sinogram, scan, size=40, pixel_size=3).image
    assert np.sqrt(np.mean((np.load("a.npy") - expected) ** 2)) < 1e-4


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("-o sino.npy", "overwrite an input"),
        ("-o link.npy", "overwrite an input"),
        ("-o a.npy --report scan.toml", "overwrite an input"),
        ("-o a.npy --report ./a.npy", "same name"),
        ("-o a.jpg", ".npy, .tif or .png"),
        ("-o sino.npy/a.npy", "cannot be written"),
        ("-o a.npy --size 5000", "4096"),
        ("-o a.npy --size 512 --pixel-size 2", "inside the image"),
        ("-o a.npy --center middle", "'auto' or an offset"),
        ("-o a.npy --center nan", "NaN"),
        ("-o a.npy --slices 4", "none of the 1 slices"),
        ("-o a.npy --flat sino.npy --i0 5", "only one"),
        ("-o a.png --window 40 10", "black"),
        ("-o a.npy --report r.json --filter hahn", "hann"),
        ("-o a.npy --dataset sino", "single array"),
    ],
)
def test_a_mistake_ends_in_one_line_and_changes_no_file(fanbeam_command, folder, options, cause):
    Path("link.npy").symlink_to("sino.npy")
    Path("a.npy").write_text("an earlier result")
    before = {path: path.read_bytes() for path in folder.iterdir()}
    (message,) = fanbeam_command(f"{RECONSTRUCT} {options}", status=2).err.splitlines()
    assert cause in message
    assert {path: path.read_bytes() for path in folder.iterdir()} == before


def test_an_interrupted_output_leaves_nothing(folder):
    before = set(folder.iterdir())
    with pytest.raises(KeyboardInterrupt), replacing("a.npy") as path:
        path.write_text("half")
        raise KeyboardInterrupt
    assert set(folder.iterdir()) == before


def test_a_stack(fanbeam_command, scan, stack):
    np.save("sino.npy", stack)
    fanbeam_command(f"{RECONSTRUCT} --size 16 --slices 1: -o a.npy -o a.tif")
    expected = np.stack([fanbeam.reconstruct(one, scan, size=16).image for one in stack[1:]])
    np.testing.assert_array_equal(np.load("a.npy"), expected)
    np.testing.assert_array_equal(tifffile.imread("a.tif"), expected.astype(np.float32))
    assert "--slices 2" in fanbeam_command(f"{RECONSTRUCT} -o a.png", status=2).err


def test_progress_runs_through_the_whole_stack(scan, stack):
    shares = []
    fanbeam.reconstruct(stack, scan, size=16, progress=lambda done, all: shares.append(done / all))
    assert len(shares) >= len(stack)
    assert shares == sorted(shares)
    assert shares[-1] == 1


@pytest.mark.parametrize("axis", [0, 1], ids=["sinograms", "projections"])
def test_a_stack_ten_times_as_deep_takes_no_more_memory(fanbeam_command, sinogram, axis):
    peaks = []
    for depth in (5, 5, 50):
        np.save("sino.npy", np.stack([sinogram] * depth, axis))
        tracemalloc.start()
        fanbeam_command(f"{RECONSTRUCT} --engine float --size 64 -o a.npy")
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] - peaks[1] < 4 * sinogram.nbytes


def test_a_helsinki_file_needs_nothing_else(fanbeam_command, scans):
    Path("quail.mat").symlink_to(scans / "quail" / "QuailChestPhantomALow_ct_project_2d.mat")
    assert "warning" not in fanbeam_command("reconstruct quail.mat -o out.png").err
    picture = np.asarray(Image.open("out.png"))
    air, flesh, bone = picture[273, 8:20], picture[100:200, 250:300], picture[395:440, 140:185]
    assert air.mean() + 30 < flesh.mean() < 128 < 240 < bone.max()


def test_inspect_shows_the_geometry_and_a_picture(fanbeam_command):
    shown = fanbeam_command("inspect sino.npy --scan scan.toml -o a.png").out
    for fact in ("60 views × 96 elements", "a full turn", "201.354 across", "nothing found amiss"):
        assert fact in shown
    assert Image.open("a.png").width > 3 * 384
    assert "@@@" in fanbeam_command("inspect sino.npy").out


def test_inspect_says_what_fits_better(fanbeam_command, sinogram):
    def shown(values, options="--scan scan.toml"):
        np.save("sino.npy", values)
        return fanbeam_command(f"inspect sino.npy {options}").out

    assert "opposite direction" in shown(sinogram[::-1])
    assert "swapped axes" in shown(sinogram.T)
    assert "swapped axes" in shown(sinogram.T, "")
    assert "look like counts" in shown(1e4 * np.exp(-sinogram))
    np.savez("two.npz", a=sinogram, b=sinogram)
    assert "b (60 × 96 float32)" in fanbeam_command("inspect two.npz").out


def test_importing_is_light():
    code = (
        "import sys, fanbeam; assert 'numpy' not in sys.modules;"
        "[getattr(fanbeam, name) for name in fanbeam.__all__]; assert 'amaranth' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
