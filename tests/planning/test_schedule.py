"""Shared weights, the order of the joins, and the scale of the sums."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from small_cores import SMALL_CORES

import fanbeam
from fanbeam.core import load_core
from fanbeam.core.job import Schedule
from fanbeam.model import filtered_views, stimulus
from fanbeam.phantom import HEAD, REFERENCE_GRID, hounsfield_rms, reference_scan
from fanbeam.planning.pairs import lane_order
from fanbeam.planning.scale import _largest_values

GOLDEN = np.arange(360) * 137.50776405 % 360


@pytest.mark.parametrize(
    ("core", "views", "angles", "limit"),
    [
        ("ecpix5-85f", 360, np.arange(360), 1.5),
        ("colorlight-5a-75b", 360, np.arange(360), 1.5),
        ("colorlight-i9", 360, GOLDEN, 1.5),
        ("ecpix5-85f", 90, np.arange(90) * 4, 3),
    ],
)
def test_the_reference_phantom_stays_near_floating_point(core, views, angles, limit):
    scan = reference_scan(views=views, angles=angles)
    geometry = scan.geometry(*scan.shape)
    found, exact = (
        fanbeam.reconstruct(
            HEAD.sinogram(geometry), scan, core=core, engine=engine, size=256,
            pixel_size=REFERENCE_GRID.pixel_size,
        ).image
        for engine in ("model", "float")
    )  # fmt: skip
    assert hounsfield_rms(found, exact, REFERENCE_GRID.within(geometry.fov_radius)) < limit


@pytest.mark.parametrize(
    ("angles", "lanes"),
    [(np.arange(360), 360), (np.arange(361) * -0.5, 362), (np.arange(90) * 4, 180), (GOLDEN, 400)],
)
def test_only_near_views_share_a_weight_and_each_is_sent_once(angles, lanes):
    geometry = reference_scan(views=len(angles), angles=angles).geometry(len(angles), 512)
    order, filled = lane_order(load_core("ecpix5-85f"), geometry, 100)
    assert len(angles) <= len(order) <= lanes
    assert sorted(order[filled == 1]) == list(range(len(angles)))
    assert np.abs((np.diff(angles[order].reshape(-1, 2)) + 180) % 360 - 180).max() < 1.2


@given(
    st.integers(1, 60),
    st.integers(1, 9),
    st.integers(1, 30),
    st.integers(0, 70),
    st.integers(0, 99),
)
def test_no_unit_joins_before_it_has_left(count, units, spans, skip, spacing):
    joins = Schedule(skip, spacing).joins(count, units, spans)
    assert (np.diff(joins) >= 1).all() and (joins[units:] - joins[:-units] >= spans).all()
    assert joins[-1] >= spans and (skip + joins[-1]) % spans == 0


def test_a_tile_that_overflows_is_redone_at_a_coarser_scale():
    scan = fanbeam.Scan(detector="parallel", detector_pitch=1, angles={"start": 0, "step": 1})
    wire = np.zeros((180, 201))
    wire[:, 100] = 1
    options = {"size": 201, "pixel_size": 1, "scale": 1}
    found = fanbeam.reconstruct(wire, scan, core="colorlight-5a-75b", **options)
    exact = fanbeam.reconstruct(wire, scan, engine="float", **options).image
    assert 1 <= found.report["redone_tiles"] < found.report["tiles"]
    assert np.abs(found.image - exact).max() < 0.005 * exact.max()


@pytest.mark.parametrize("mode", stimulus.MODES)
@pytest.mark.parametrize("name", ["plain", "two-groups", "nearest", "triangles", "folded-windows"])
def test_the_cheap_bound_is_never_below_the_filtered_values(name, mode):
    core, rng = SMALL_CORES[name], np.random.default_rng(0)
    setup = stimulus.random_setup(core, rng, 8, core.max_elements, mode)
    job = stimulus.random_job(core, rng, setup, [1])
    smooth = replace(
        setup, preweights=np.linspace(0.9, 1, setup.elements) * core.formats.largest_factor // 1
    )
    smooth = replace(smooth, preweights=smooth.preweights.astype(np.int64))
    hump = (32767 * np.sin(np.linspace(0, 3, job.samples.shape[1])) * np.ones((8, 1))).astype(
        np.int16
    )
    for each in (job, replace(job, setup=smooth, samples=hump)):
        assert (
            _largest_values(each) >= np.abs(filtered_views(each, job.tiles[0])).max(axis=1)
        ).all()
