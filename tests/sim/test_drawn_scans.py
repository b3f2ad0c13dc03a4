"""Drawn geometries through the compiled Verilog of one small core."""

import numpy as np
import pytest
from hypothesis import given, reject
from hypothesis import strategies as st
from small_cores import SMALL_CORES

from fanbeam import model
from fanbeam.errors import FanbeamError
from fanbeam.host.session import run_job
from fanbeam.planning.planner import plan_scan
from fanbeam.prepare.grid import choose_grid
from fanbeam.scan import Scan
from fanbeam.sim import Simulator

CORE = SMALL_CORES["plain"]


@pytest.fixture(scope="module", params=["plain", "networked"])
def simulated(request):
    with Simulator(SMALL_CORES[request.param]) as running:
        yield SMALL_CORES[request.param], running


@given(
    detector=st.sampled_from(["flat", "arc", "uniform"]),
    views=st.integers(4, CORE.max_views),
    elements=st.integers(12, 2 * CORE.max_elements),
    distance=st.floats(80, 2000),
    offset=st.floats(-2, 2),
    start=st.floats(-360, 360),
    turn=st.sampled_from([360, -360]),
    size=st.integers(1, 70),
)
def test_the_gateware_equals_the_model(
    simulated, detector, views, elements, distance, offset, start, turn, size
):
    core, simulator = simulated
    scan = Scan(
        detector=detector,
        source_to_center=distance,
        source_to_detector=1.5 * distance,
        detector_pitch=1.0,
        center_offset=offset,
        angles=[start + turn * view / views for view in range(views)],
    )
    geometry = scan.geometry(views, elements)
    try:
        plan = plan_scan(core, geometry, choose_grid(geometry, size))
    except FanbeamError:
        reject()
    job, _ = plan.job(np.random.default_rng(size).normal(size=(views, elements)))
    found, expected = run_job(simulator, job), model.run(job)
    assert found.errors == expected.errors and (core.sum_shift or not found.errors)
    np.testing.assert_array_equal(found.pixels, expected.pixels)
