import dataclasses
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fanbeam import FanbeamError, FanbeamWarning, model, reference
from fanbeam.core import Core, load_core
from fanbeam.core.formats import SPAN
from fanbeam.core.presets import core_for
from fanbeam.core.registers import Errors
from fanbeam.geometry import Grid
from fanbeam.phantom import reference_scan
from fanbeam.planning.planner import plan_scan
from fanbeam.planning.tiles import Layout


def geometry_of(views, elements, **changes):
    scan = reference_scan(
        views=views, elements=elements, detector_pitch=430 / elements,
        angles={"start": 0, "step": 360 / views}, **changes,
    )  # fmt: skip
    return scan.geometry(views, elements)


@given(
    size=st.integers(1, 150),
    oversampling=st.sampled_from([1, 2, 8, 32]),
    strips=st.integers(1, 5),
    height=st.integers(1, 70),
    shift=st.floats(-0.4, 0.4),
)
def test_tiles_bring_every_wanted_pixel_home(size, oversampling, strips, height, shift):
    grid = Grid(size=size, pixel_size=1 / size, center=(shift, shift / 2))
    layout = Layout(grid, grid.within(0.5), oversampling)
    tiles = layout.tiles(Core(tile_width=SPAN * strips, tile_height=height))
    labels = []
    for tile in tiles:
        assert tile.rows <= height
        rows, columns = tile.spans()
        columns = (tile.first_strip + columns[:, None]) * SPAN + np.arange(SPAN)
        labels.append((tile.first_row + rows[:, None]) * 10_000 + columns)
    image = layout.assemble(tiles, np.concatenate(labels).ravel())
    expected = np.arange(size)[:, None] * 10_000 + np.arange(size) * oversampling
    assert (image == expected)[layout.wanted].all()


def test_a_wire_on_the_axis_is_scaled_to_fit_a_narrow_memory():
    geometry, grid = geometry_of(400, 65), Grid(size=9, pixel_size=1.0)
    wire = np.zeros((400, 65))
    wire[:, 32] = 1
    plan = plan_scan(Core(max_elements=128, sum_bits=22), geometry, grid)
    with pytest.warns(FanbeamWarning, match="more sum_bits"):
        job, unit = plan.job(wire)
    exact = reference.reconstruct(wire, geometry, grid)
    assert np.abs(plan.image(job, model.run(job), unit, wire) - exact).max() < 0.01 * exact.max()

    too_loud = model.run(dataclasses.replace(job, samples=(32767 * wire).astype(np.int16)))
    assert too_loud.errors == Errors.SUM_OVERFLOW
    with pytest.raises(FanbeamError, match="sum saturated"):
        plan.image(job, too_loud, unit, wire)


def test_an_empty_sinogram_gives_an_empty_image():
    plan = plan_scan(Core(max_elements=64), geometry_of(8, 64), Grid(size=16, pixel_size=2.0))
    job, _ = plan.job(np.zeros((8, 64)))
    assert not model.run(job).pixels.any()


@pytest.mark.parametrize(
    ("core", "options", "cause"),
    [
        (Core(max_elements=64), {"windows": False}, "100 elements and the core holds 64"),
        (Core(max_elements=64), {"filter_on": "core"}, "100 elements and the core filters 64"),
        (Core(max_views=8), {}, "20 views"),
        (Core(max_views=30, views_per_weight=2), {}, "need 40 lanes in turn"),
    ],
)
def test_a_scan_that_the_core_cannot_hold_is_refused(core, options, cause):
    with pytest.raises(FanbeamError, match=cause):
        plan_scan(core, geometry_of(20, 100), Grid(size=16, pixel_size=2.0), **options)


@pytest.mark.parametrize(("views", "advice"), [(5000, "at least 5000"), (33000, "no core holds")])
def test_a_larger_core_is_advised_only_if_there_is_one(views, advice):
    with pytest.raises(FanbeamError, match=f"{advice}.* --engine float"):
        plan_scan(Core(), geometry_of(views, 16), Grid(size=16, pixel_size=2.0))


def test_an_image_that_grazes_the_source_is_refused():
    scan = reference_scan("arc", source_to_center=101, source_to_detector=200, detector_pitch=1.05)
    with pytest.raises(FanbeamError, match="too near the source"):
        plan_scan(Core(word_bits=16), scan.geometry(360, 512), Grid(size=64, pixel_size=3.0))


def test_the_default_core_grows_to_hold_the_scan():
    assert core_for(4096, 1024) == load_core("ulx3s-85f")
    grown = core_for(5000, 1944)
    assert grown.max_views >= 5000
    assert grown.max_elements >= 1944


def test_the_model_imports_no_gateware():
    script = "import sys, fanbeam.engines; print([n for n in sys.modules if 'amaranth' in n])"
    assert subprocess.check_output([sys.executable, "-P", "-c", script], text=True) == "[]\n"
