"""Horn's filter on the chip, and where the host takes over."""

import numpy as np
import pytest

import fanbeam
from fanbeam.geometry import Grid
from fanbeam.phantom import HEAD, brain, hounsfield_rms, reference_scan

GRID = Grid(size=128, pixel_size=200 / 128)
PLACE = np.linspace(-1, 1, 512)


def custom(rays):
    return fanbeam.Scan(
        detector="custom", source_to_center=300, ray_angles=rays, angles=np.arange(360)
    )


def images(scan, core="ecpix5-85f", grid=GRID, **options):
    sinogram = HEAD.sinogram(scan.geometry(*scan.shape))
    grid = {"size": grid.size, "pixel_size": grid.pixel_size}
    found = fanbeam.reconstruct(sinogram, scan, core=core, **grid, **options)
    return found, fanbeam.reconstruct(sinogram, scan, engine="float", **grid).image


@pytest.mark.filterwarnings("error::fanbeam.FanbeamWarning")
@pytest.mark.parametrize(
    ("scan", "core"),
    [
        (reference_scan("uniform", center_offset=3.3), "ecpix5-85f"),
        (reference_scan("arc"), "ecpix5-85f"),
        (custom(21 * (0.7 * PLACE + 0.3 * PLACE**3)), "ecpix5-85f"),
        (custom(21 * (0.7 * PLACE + 0.3 * PLACE**3)[::7]), "ecpix5-85f"),
        (
            reference_scan(
                "parallel", detector_pitch=None, ray_distances=80 * PLACE + 25 * PLACE**3
            ),
            "ecpix5-85f",
        ),
        (reference_scan(axis_shift=4), "ulx3s-85f"),
    ],
    ids=["uniform", "arc", "custom", "few elements", "parallel", "beside the axis"],
)
def test_smooth_fans_are_filtered_on_the_core(scan, core):
    found, exact = images(scan, core)
    assert found.report["filtered_on"] == "core"
    assert hounsfield_rms(found.image, exact, brain(GRID)) < 1


def test_a_gap_between_modules_is_filtered_on_the_host_unless_overruled():
    scan, grid = custom(20 * PLACE + 0.15 * (PLACE > 0.2)), Grid(size=24, pixel_size=3)
    with pytest.warns(
        fanbeam.FanbeamWarning, match=r"not smooth enough.*% out, so the host filters"
    ):
        found, exact = images(scan, grid=grid)
    assert found.report["filtered_on"] == "host"
    with pytest.warns(fanbeam.FanbeamWarning, match=r"not smooth enough.*% out$"):
        forced, _ = images(scan, grid=grid, filter_on="core")
    assert forced.report["filtered_on"] == "core"
    errors = [hounsfield_rms(each.image, exact, brain(grid)) for each in (found, forced)]
    assert errors[1] > 2 * errors[0]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"core": "ulx3s-25f", "filter_on": "core"}, "smooth_term"),
        ({"filter_on": "chip"}, "choose from core, host"),
        ({"engine": "float", "filter_on": "core"}, "no core to filter on"),
    ],
)
def test_a_place_that_cannot_be_is_refused(options, cause):
    with pytest.raises(fanbeam.FanbeamError, match=cause):
        fanbeam.reconstruct(np.zeros((360, 512)), reference_scan("uniform"), size=8, **options)
