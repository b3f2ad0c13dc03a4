import numpy as np
import pytest
from small_cores import SMALL_CORES

from fanbeam import model
from fanbeam.model import stimulus
from fanbeam.model.spots import pixels_at


@pytest.mark.parametrize("mode", stimulus.MODES)
@pytest.mark.parametrize("name", SMALL_CORES)
def test_single_pixels_are_those_of_the_whole_run(name, mode):
    core, rng = SMALL_CORES[name], np.random.default_rng(3)
    setup = stimulus.random_setup(core, rng, 2 * core.lanes + 1, core.max_elements - 1, mode)
    job = stimulus.random_job(core, rng, stimulus.aimed(setup), [5])
    places, pixels = rng.permutation(job.pixels)[:40], model.run(job).pixels
    assert np.array_equal(pixels_at(job, job.tiles[0], places), pixels[places])
