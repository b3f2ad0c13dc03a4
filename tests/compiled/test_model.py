"""The compiled loops equal the NumPy model, bit for bit."""

from dataclasses import replace

import numpy as np
import pytest
from drawn_cones import cone_cores
from hypothesis import given, reject, settings
from hypothesis import strategies as st
from small_cores import BRIMFUL, CONSTANT, GILBERT, LINEAR, SHORT, SMALL_CORES, STRIDED

from fanbeam import model
from fanbeam.common.arrays import no_progress
from fanbeam.compiled.choice import UPDATES_WORTH_LOADING, model_loops
from fanbeam.core import Core
from fanbeam.core.formats import SAMPLE_BITS
from fanbeam.core.presets import PRESETS
from fanbeam.core.registers import Errors
from fanbeam.errors import FanbeamError
from fanbeam.model import cone_stimulus, stimulus
from fanbeam.model.loops import NUMPY
from fanbeam.phantom import reference_scan
from fanbeam.planning.planner import plan_scan
from fanbeam.prepare.grid import choose_grid


@pytest.fixture(scope="module")
def loops():
    compiled = model_loops(UPDATES_WORTH_LOADING)
    assert compiled is not NUMPY
    return compiled


def assert_equal(loops, job):
    """Returns the flags."""
    found, expected = loops.run(job, no_progress), model.run(job)
    np.testing.assert_array_equal(found.pixels, expected.pixels)
    assert found.errors == expected.errors
    places = np.random.default_rng(0).permutation(job.tiles[0].pixels)[:9]
    np.testing.assert_array_equal(loops.pixels_at(job, job.tiles[0], places), found.pixels[places])
    return found.errors


@st.composite
def cores(draw):
    share, word_bits, sum_shift = (
        draw(st.integers(1, 2)),
        draw(st.integers(16, 20)),
        draw(st.booleans()),
    )
    kernel, elements = draw(
        st.sampled_from(
            [
                (CONSTANT, 40),
                (LINEAR, 33),
                (GILBERT, 16),
                (STRIDED, 20),
                (SHORT, 4096),
                (BRIMFUL, 256),
            ]
        )
    )
    return Core(
        lanes=share * draw(st.integers(1, 70)),
        views_per_weight=share,
        tile_width=32 * draw(st.integers(1, 4)),
        tile_height=draw(st.integers(1, 40)),
        max_elements=elements,
        word_bits=word_bits,
        sum_bits=draw(st.none() | st.integers(16 if sum_shift else word_bits + 3, 32)),
        sum_shift=sum_shift,
        fraction_bits=draw(st.integers(1, 8 if elements <= 256 else 4)),
        interpolation=draw(st.sampled_from(["linear", "nearest"])),
        smooth_term=draw(st.sampled_from(["arc", "matrix"])),
        windows=draw(st.booleans()),
        kernel=kernel,
    )


@settings(max_examples=150)
@given(cores(), st.sampled_from(stimulus.MODES), st.integers(0, 2**32), st.booleans())
def test_random_tables_and_headers_on_a_drawn_core(loops, core, mode, seed, is_too_loud):
    rng = np.random.default_rng(seed)
    views, elements = (
        int(rng.integers(1, 600 if seed % 8 == 1 else 160)),
        int(rng.integers(2, min(core.max_elements, 300) + 1)),
    )
    setup = stimulus.random_setup(core, rng, views, elements, mode)
    job = stimulus.random_job(core, rng, stimulus.aimed(setup) if seed % 4 else setup, [1, 40])
    if is_too_loud:
        samples = stimulus.values(rng, SAMPLE_BITS, *job.samples.shape).astype(np.int16)
        job = replace(job, samples=samples)
    assert_equal(loops, job)


@settings(max_examples=100)
@given(cone_cores(), st.integers(0, 2**32), st.booleans(), st.booleans())
def test_random_patches_on_a_drawn_cone(loops, core, seed, rounds, is_too_loud):
    rng = np.random.default_rng(seed)
    views = int(rng.integers(1, 600 if seed % 8 == 1 else 60))
    # The compiled lanes are filled only as far as a brick's longest patch.
    longest = core.lane_words if seed % 4 == 2 else int(rng.integers(1, 129))
    setup = stimulus.random_setup(core, rng, views, longest, "flat")
    job = replace(stimulus.random_job(core, rng, setup, [40, 1]), rounds_windows=rounds)
    if is_too_loud:
        samples = stimulus.values(rng, SAMPLE_BITS, *job.samples.shape).astype(np.int16)
        job = replace(job, samples=samples)
    assert_equal(loops, job)
    for tile in job.tiles:
        np.testing.assert_array_equal(loops.samples_for(job, tile), job.samples_for(tile))


@given(cone_cores())
def test_the_edges_and_extremes_of_a_drawn_cone(loops, core):
    rng = np.random.default_rng(0)
    setup = stimulus.random_setup(core, rng, 2, 2, "flat")
    assert not assert_equal(loops, cone_stimulus.edge_job(core, rng, setup))
    assert not assert_equal(loops, stimulus.worst_job(core, setup))
    narrow = core.replace(sum_bits=16)
    for sample in (-(2**15), 2**15 - 1):
        assert assert_equal(loops, stimulus.heaviest_job(narrow, setup, 64, sample))


@settings(max_examples=40)
@given(
    core=st.sampled_from([core for core in PRESETS.values() if not core.cone]) | cores(),
    detector=st.sampled_from(["flat", "arc", "uniform", "parallel"]),
    views=st.integers(3, 130),
    elements=st.integers(12, 300),
    size=st.integers(1, 70),
    filter_on=st.sampled_from([None, "host"]),
)
def test_a_drawn_scan(loops, core, detector, views, elements, size, filter_on):
    geometry = reference_scan(detector, views=views, elements=elements).geometry(views, elements)
    try:
        plan = plan_scan(core, geometry, choose_grid(geometry, size), filter_on=filter_on)
    except FanbeamError:
        reject()
    sinogram = np.random.default_rng(size).normal(size=(views, elements))
    assert_equal(loops, plan.job(sinogram, warn=print)[0])


@pytest.mark.parametrize("name", ["brimful", "shifted", "networked"])
def test_both_kinds_of_overflow_are_flagged_alike(loops, name):
    core = SMALL_CORES[name].replace(kernel=BRIMFUL, max_views=64)
    setup = stimulus.random_setup(core, np.random.default_rng(0), 2, 2, "flat")
    assert Errors.FILTER_OVERFLOW in assert_equal(loops, stimulus.worst_job(core, setup))
    for sample in (-(2**15), 2**15 - 1):
        job = stimulus.heaviest_job(core, setup, 64, sample)
        assert Errors.SUM_OVERFLOW in assert_equal(loops, job)


@pytest.mark.parametrize("part", ["gains", "coordinates", "samples"])
def test_a_job_whose_parts_disagree_is_not_read_past_its_end(loops, part):
    core, rng = SMALL_CORES["plain"], np.random.default_rng(0)
    job = stimulus.random_job(core, rng, stimulus.random_setup(core, rng, 8, 9, "arc"), [1])
    with pytest.raises(ValueError, match="do not suit"):
        loops.run(replace(job, **{part: getattr(job, part)[1:]}), no_progress)
