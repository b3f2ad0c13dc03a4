"""A detector that lies elsewhere in each view."""

import json
from dataclasses import replace

import numpy as np
import pytest

import fanbeam
from fanbeam import FanbeamError, FanbeamWarning, Scan, model, reference, words
from fanbeam.geometry import Grid
from fanbeam.phantom import (
    HEAD,
    HEAD_3D,
    Ellipse,
    Phantom,
    reference_cone,
    reference_scan,
)

VIEWS, ELEMENTS, GRID = 120, 112, Grid(size=48, pixel_size=4)
IMAGE = {"size": GRID.size, "pixel_size": GRID.pixel_size, "engine": "float"}
JUMPS = np.random.default_rng(3).uniform(-4, 4, VIEWS) + 1.3
BODY, BODY_3D = HEAD.scaled(0.8), HEAD_3D.scaled(0.6)


def jumping(detector="flat", offsets=JUMPS, **keys):
    return reference_scan(detector, views=VIEWS, elements=ELEMENTS, center_offset=offsets, **keys)


def measured(scan, body=BODY):
    return body.sinogram(scan.geometry(VIEWS, ELEMENTS))


def steady_image(scan, **options):
    steady = replace(scan, center_offset=scan.common_offset)
    sinogram = BODY.sinogram(steady.geometry(VIEWS, ELEMENTS))
    return fanbeam.reconstruct(sinogram, steady, **IMAGE | options).image


def distance(image, other):
    return np.linalg.norm(image - other) / np.linalg.norm(other)


def sharpness(image):
    return np.linalg.norm(np.gradient(image))


SCAN = jumping()
SINOGRAM = measured(SCAN)
TRUTH = BODY.image(Grid(size=192, pixel_size=1)).reshape(48, 4, 48, 4).mean(axis=(1, 3))


@pytest.mark.parametrize(
    ("scan", "options"),
    [
        (SCAN, {"engine": "model"}),
        (SCAN, {"method": "fourier"}),
        (SCAN, {"bin": 3}),
        (jumping("arc"), {}),
        (jumping("parallel"), {}),
        (jumping(axis_shift=4), {}),
        (jumping(angles={"step": -2}), {}),
        (jumping(offsets=JUMPS + 40), {"half_fan": True}),
    ],
)
def test_the_image_is_that_of_a_steady_detector_and_as_sharp(scan, options):
    image = fanbeam.reconstruct(measured(scan), scan, **IMAGE | options).image
    steady = steady_image(scan, **options)
    # So few bins alias, and what is aliased does not shift with the rest.
    slack = 0.06 if "bin" in options else 0.02
    assert distance(image, TRUTH) < (1 + slack) * distance(steady, TRUTH)
    assert sharpness(image) == pytest.approx(sharpness(steady), rel=slack)


def test_whole_jumps_are_not_interpolated():
    scan = jumping(offsets=np.rint(JUMPS) + 0.25)
    image = fanbeam.reconstruct(measured(scan), scan, **IMAGE).image
    np.testing.assert_allclose(image, steady_image(scan), atol=1e-12)


def test_phantoms_references_and_words_follow_each_views_offset():
    geometry = SCAN.geometry(VIEWS, ELEMENTS)
    for view in (0, 50):
        one = replace(SCAN, angles=[3 * view], views=1, center_offset=JUMPS[view])
        expected = BODY.sinogram(one.geometry(1, ELEMENTS))[0]
        np.testing.assert_allclose(SINOGRAM[view], expected, atol=1e-6)
    image = fanbeam.reconstruct(SINOGRAM, SCAN, **IMAGE).image
    np.testing.assert_allclose(reference.reconstruct(SINOGRAM, geometry, GRID), image, atol=1e-12)
    rebinned = reference.reconstruct(*reference.rebin(SINOGRAM, geometry), GRID)
    expected = reference.reconstruct(SINOGRAM, geometry, GRID, method="rebin")
    np.testing.assert_array_equal(rebinned * GRID.within(geometry.fov_radius), expected)
    encoded = words.encode(SINOGRAM, SCAN, "ulx3s-25f", size=GRID.size, pixel_size=GRID.pixel_size)
    assert distance(encoded.image(model.run(encoded.job).pixels), image) < 0.01


def test_a_bad_element_is_mended_where_it_lies_and_a_jumping_wire_is_not():
    wires = [Ellipse(value=0.5, a=1.2, b=1.2, x=x, y=y) for x, y in ((0, 0), (30, 20))]
    scan = jumping(offsets=np.random.default_rng(0).uniform(-5, 5, VIEWS))
    sinogram = measured(scan, Phantom([Ellipse(value=0.02, a=50, b=45), *wires]))
    sinogram[:, 70] += 0.8
    with pytest.warns(FanbeamWarning, match=f"mended {VIEWS} samples .*: 1 stuck"):
        fanbeam.reconstruct(sinogram, scan, **IMAGE)


def test_an_error_that_all_offsets_share_is_told_and_found():
    wrong = replace(SCAN, center_offset=JUMPS - 2.5)
    with pytest.warns(FanbeamWarning, match=r"with \+2.[45]\d added to every center_offset"):
        fanbeam.reconstruct(SINOGRAM, wrong, **IMAGE)
    result = fanbeam.reconstruct(SINOGRAM, wrong, **IMAGE, center="auto")
    np.testing.assert_allclose(result.scan.center_offset, JUMPS, atol=0.05)
    assert result.report["view_offsets"] == list(result.scan.center_offset)


def test_a_stated_centre_replaces_them_with_a_warning():
    steady = replace(SCAN, center_offset=1)
    sinogram = BODY.sinogram(steady.geometry(VIEWS, ELEMENTS))
    with pytest.warns(FanbeamWarning, match="--center 1 replaces"):
        assert fanbeam.reconstruct(sinogram, SCAN, **IMAGE, center=1).scan == steady


@pytest.mark.parametrize(
    "options", [{}, pytest.param({"center": "auto"}, marks=pytest.mark.thorough)]
)
@pytest.mark.filterwarnings("ignore:the detector.s roll is uncertain")
def test_a_rolled_and_binned_cone(options):
    offsets = np.resize([-3.5, 4.5, 0.5, 2.5, -1.5], 40)
    scan = reference_cone(views=40, elements=72, rows=24, center_offset=offsets, detector_roll=3)
    pictures, options = BODY_3D.projections(scan), IMAGE | options | {"size": 16, "bin": 2}
    one = replace(scan, angles=[63], views=1, center_offset=offsets[7])
    np.testing.assert_allclose(pictures[7], BODY_3D.projections(one)[0], atol=1e-4)
    steady = replace(scan, center_offset=scan.common_offset)
    expected = fanbeam.reconstruct(BODY_3D.projections(steady), steady, **options).image
    assert distance(fanbeam.reconstruct(pictures, scan, **options).image, expected) < 1e-3


@pytest.mark.thorough
def test_a_cones_words():
    scan = reference_cone(views=30, elements=40, rows=8, center_offset=np.rint(JUMPS[:30]))
    samples = [
        next(words.encode_layers(BODY_3D.projections(each), each, "ecpix5-85f-cone", size=8))
        for each in (scan, replace(scan, center_offset=scan.common_offset))
    ]
    first, second = (each.image(model.run(each.job).pixels) for each in samples)
    assert distance(first, second) < 1e-3


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("o.txt", "1.5\n-2\n0.25\n"),
        ("o.txt", "1.5, -2, 0.25\n"),
        ("o.txt", "0 1.5\n1 -2\n2 0.25\n"),
        ("o.csv", "view;Angle (deg);Shift [px]\n0;0;1,5\n1;90;-2\n2;180;0,25\n"),
        ("o.csv", "theta,u\n0,1.5\n90,-2\n180,0.25\n"),
        ("o.csv", "row offset,offset\n9,1.5\n9,-2\n9,0.25\n"),
        ("o.csv:b", "a,b\n7,1.5\n5,-2\n3,0.25\n"),
    ],
)
def test_a_file_of_offsets_beside_the_scan_file(tmp_path, scan, name, text):
    (tmp_path / name.partition(":")[0]).write_text(text)
    (tmp_path / "s.toml").write_text(scan.to_toml().replace("offset = 0.0", f'offset = "{name}"'))
    loaded = Scan.load(tmp_path / "s.toml")
    assert loaded.center_offset == (1.5, -2, 0.25)
    (tmp_path / "saved.toml").write_text(loaded.to_toml())
    assert Scan.load(tmp_path / "saved.toml") == loaded


@pytest.mark.parametrize(
    ("offsets", "cause"),
    [
        (JUMPS[:-1], "120 views but center_offset lists 119; give one for each"),
        ([*JUMPS[1:], np.nan], "item 120 of center_offset is missing"),
        ([*JUMPS[1:], 70], "center_offset 70 puts the axis off"),
        ([[1, 2], [3]], "must be a list of numbers"),
        ("auto", "give --center auto"),
        ("1.5 px", "without quotes or a unit"),
        ("lost.txt", "does not exist"),
        ("mm.txt", "in mm, and center_offset counts in elements"),
        ("remark.txt", "in microns"),
    ],
)
def test_offsets_that_cannot_be(folder, offsets, cause):
    (folder / "mm.txt").write_text("offset (mm)\n1\n2\n")
    (folder / "remark.txt").write_text("# detector shifts in microns\n\n1\n2\n")
    with pytest.raises(FanbeamError, match=cause):
        fanbeam.reconstruct(SINOGRAM, vars(SCAN) | {"center_offset": offsets, "views": None})


@pytest.mark.thorough
def test_the_commands(folder, fanbeam_command):
    np.save("sino.npy", SINOGRAM)
    np.save("jumps.npy", JUMPS)
    text = replace(SCAN, center_offset=0).to_toml()
    (folder / "scan.toml").write_text(text.replace("offset = 0.0", 'offset = "jumps.npy"'))
    line = "sino.npy --scan scan.toml"
    assert "one for each view" in fanbeam_command(f"inspect {line}").out
    assert "jumps.npy" in fanbeam_command(f"reconstruct {line} -o jumps.npy", 2).err
    printed = fanbeam_command(
        f"reconstruct {line} --size 16 --center auto -o o.npy --report r.json"
    )
    assert "0.0" in printed.out.partition(" to every center_offset")[0] and not printed.err
    report = json.loads((folder / "r.json").read_text())
    assert report["center_offset"] == pytest.approx(JUMPS.mean(), abs=0.55)
    assert "one for all" in fanbeam_command("verilog --scan scan.toml -o out", 2).err
    assert not (folder / "out").exists()
