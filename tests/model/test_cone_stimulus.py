"""A cone's jobs must give its spans weights and varied words, or no bench could fail."""

import numpy as np
import pytest
from small_cores import SMALL_CONES

from fanbeam import model
from fanbeam.core.formats import INDEX_FRACTION, SPAN
from fanbeam.core.presets import PRESETS
from fanbeam.core.registers import Errors
from fanbeam.model import cone_stimulus, stimulus
from fanbeam.model.backproject import overflow_mark
from fanbeam.model.lookup import cone_steps

CORES = SMALL_CONES | {name: core for name, core in PRESETS.items() if core.cone}
each_core = pytest.mark.parametrize("core", CORES.values(), ids=CORES)


def drawn_setup(core, views=2, longest=2, seed=0):
    return stimulus.random_setup(core, np.random.default_rng(seed), views, longest, "flat")


def steps_of(job, tile):
    """The first and the last index of each span, and its weight."""
    start, step, weight = cone_steps(
        job.core.formats, job.setup, tile.patches, *tile.spans(), slice(None)
    )
    return start, start + (SPAN - 1) * step, weight


@each_core
@pytest.mark.parametrize("longest", [3, 64, None])
def test_most_random_spans_count_and_read_all_of_their_patches(core, longest):
    longest, rng = longest or core.lane_words, np.random.default_rng(1)
    counted, words, lost = [], [], []
    for seed in range(30):
        job = stimulus.random_job(core, rng, drawn_setup(core, 16, longest, seed), [8])
        first, last, weight = steps_of(job, job.tiles[0])
        counted.append(np.mean(weight > 0))
        words += [index[weight > 0] >> INDEX_FRACTION for index in (first, last)]
        lost.append(np.mean(last >> INDEX_FRACTION >= longest - 1))
        assert job.tiles[0].patches.lengths.max() == longest
    assert np.mean(counted) > 0.5 and np.mean(lost) > 0.02
    eighths = np.concatenate(words) * 8 // (longest - 1)
    assert len(np.unique(eighths)) == min(8, longest - 1)


@each_core
def test_random_voxels_vary_and_do_not_overflow(core):
    rng = np.random.default_rng(2)
    for seed in range(10):
        job = stimulus.random_job(core, rng, drawn_setup(core, core.lanes + 2, 64, seed), [6, 2])
        outcome = model.run(job)
        assert not outcome.errors and len(np.unique(outcome.pixels)) > SPAN


@each_core
def test_the_edges_are_met_to_the_last_bit(core):
    job = cone_stimulus.edge_job(core, np.random.default_rng(0), drawn_setup(core))
    outcome = model.run(job)
    voxels = outcome.pixels.reshape(-1, SPAN)
    assert len(voxels) == 8 and voxels[::2].all() and not voxels[1::2].any() and not outcome.errors
    ends = [steps_of(job, tile)[1].max() for tile in job.tiles[-4:]]
    last_word = core.lane_words - 1 << INDEX_FRACTION
    assert ends[:2] == [last_word - 1, last_word]
    assert ends[3] - ends[2] == core.lane_words << INDEX_FRACTION


@each_core
def test_the_worst_job_swings_between_the_largest_terms(core):
    job = stimulus.worst_job(core, drawn_setup(core))
    outcome, both = model.run(job), 2**core.formats.term >> job.tiles[0].shift
    assert outcome.pixels.max() > 0.99 * both and outcome.pixels.min() < -0.8 * both
    assert not outcome.errors


@pytest.mark.parametrize("sample", [-32768, 32767])
def test_the_heaviest_job_overflows_only_a_narrow_memory(sample):
    narrow = SMALL_CONES["cone"]
    wide = narrow.replace(sum_bits=None)
    marked, fitting = (
        model.run(stimulus.heaviest_job(core, drawn_setup(core), core.max_views, sample))
        for core in (narrow, wide)
    )
    assert marked.errors == Errors.SUM_OVERFLOW and set(marked.pixels) == {overflow_mark(narrow)}
    assert not fitting.errors
    assert fitting.pixels == pytest.approx(sample * 2.0 ** (wide.pixel_bits - 16), rel=0.01)


@each_core
def test_no_outline_has_more_spans_than_the_memory_holds(core):
    rng, box = np.random.default_rng(3), core.strips * core.tile_height
    whole = stimulus.block_tile(core, core.tile_height, core.strips)
    assert whole.pixels == SPAN * core.tile_spans and whole.outline[-1][1] == core.tile_height
    for small in (core, core.replace(brick_spans=2)):
        spans = [stimulus.random_tile(small, rng, box).pixels // SPAN for _ in range(50)]
        assert 0 < min(spans) <= max(spans) <= small.tile_spans
