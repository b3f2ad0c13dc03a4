import numpy as np
import pytest
from small_cores import SMALL_CORES

from fanbeam import model
from fanbeam.model import backproject, stimulus


@pytest.mark.parametrize("mode", stimulus.MODES)
@pytest.mark.parametrize("name", SMALL_CORES)
def test_a_tile_in_small_pieces_is_the_tile_at_once(name, mode, monkeypatch):
    core, rng = SMALL_CORES[name], np.random.default_rng(4)
    setup = stimulus.random_setup(core, rng, 3 * core.lanes + 2, core.max_elements - 1, mode)
    job = stimulus.random_job(core, rng, stimulus.aimed(setup), [5, 1])
    whole = model.run(job)
    for spans, updates in ((1, 1), (2, 256)):
        monkeypatch.setattr(backproject, "_UPDATES_IN_A_PART", 32 * spans * setup.views)
        monkeypatch.setattr(backproject, "_UPDATES_AT_ONCE", updates)
        found = model.run(job)
        assert np.array_equal(found.pixels, whole.pixels) and found.errors == whole.errors
