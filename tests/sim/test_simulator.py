"""Whole scans through the compiled Verilog."""

import numpy as np
import pytest
from PIL import Image

import fanbeam
from fanbeam.cli import main
from fanbeam.phantom import HEAD, REFERENCE_GRID, brain, hounsfield_rms, reference_scan

CUSTOM_RAYS = 19.8 * np.sinh(np.linspace(-0.8, 0.8, 512)) / np.sinh(0.8)


def both(sinogram, scan, **options):
    sim = fanbeam.reconstruct(sinogram, scan, engine="sim", **options)
    assert np.array_equal(sim.image, fanbeam.reconstruct(sinogram, scan, **options).image)
    return sim


def head(scan, **options):
    sinogram = HEAD.sinogram(scan.geometry(*scan.shape))
    sim = both(sinogram, scan, size=256, pixel_size=REFERENCE_GRID.pixel_size, **options)
    return sim.report, hounsfield_rms(sim.image, HEAD.image(REFERENCE_GRID), brain(REFERENCE_GRID))


@pytest.mark.slow
def test_the_demo_and_every_detector_on_its_core(tmp_path, capsys):
    with pytest.raises(SystemExit, match="0"):
        main(["demo", "-o", str(tmp_path / "demo.png")])
    assert "equals the golden model" in capsys.readouterr().out
    assert Image.open(tmp_path / "demo.png").width > 1500

    custom = fanbeam.Scan(
        detector="custom", source_to_center=300, ray_angles=CUSTOM_RAYS, angles=np.arange(360)
    )
    # The custom fan's rays are too uneven for a parabola over whole spans.
    for scan, limit, oversampling in (
        (reference_scan("arc"), 1.3, 1),
        (reference_scan("uniform"), 1.5, 1),
        (custom, 2, 2),
    ):
        report, error = head(scan, core="ulx3s-25f")
        assert error < limit
        assert report["oversampling"] == oversampling
        assert report["updates_per_clock"] * oversampling > 9.5


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("folder", "name", "pixel_size"),
    [
        ("htc2022", "htc2022_ta_full.mat", 0.148322),
        pytest.param("xcist", "out.prep", 400 / 512, marks=pytest.mark.slow),
    ],
)
def test_outside_scans_at_full_speed(scans, folder, name, pixel_size):
    sim = both(scans / folder / name, scans / folder / "scan.toml", size=512, pixel_size=pixel_size)
    assert sim.report["core"] == "ulx3s-85f"
    assert 512**2 * sim.report["views"] / sim.report["cycles"] > 55


@pytest.mark.slow
@pytest.mark.parametrize("name", ["ram-lak", "hann"])
def test_other_filters(name):
    report, error = head(reference_scan(), filter=name)
    assert report["filtered_on"] == "core"
    assert error < 2


def test_a_missing_compiler_is_named(tmp_path, monkeypatch):
    monkeypatch.setenv("FANBEAM_CACHE", str(tmp_path))
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(fanbeam.FanbeamError, match=r"needs g\+\+ and make and perl"):
        fanbeam.reconstruct(np.ones((360, 512)), reference_scan(), engine="sim", size=32)
