"""A few of a job's pixels, for which only the values that they read are filtered."""

import numpy as np

from fanbeam.common.arrays import Ints
from fanbeam.core.formats import SPAN
from fanbeam.core.job import Job, Tile
from fanbeam.model.backproject import accumulate, interpolate, weighted
from fanbeam.model.filter import filter_views
from fanbeam.model.integers import unsigned
from fanbeam.model.lookup import Narrow, trace


def pixels_at(job: Job, tile: Tile, places: Ints) -> Ints:
    """What `model.run` gives at these places of this tile's output."""
    core, setup, samples = job.core, job.setup, job.samples_for(tile)
    spans, columns = np.divmod(places, SPAN)
    traced = trace(core, setup, job.coordinates_for(tile), tile, *(a[spans] for a in tile.spans()))
    index, weight = (array[columns, :, np.arange(len(places))].T[None] for array in traced)

    def read(address: Narrow) -> tuple[Narrow, Narrow]:
        both = unsigned(np.hstack([address[0], address[0] + 1]), core.formats.element)
        held = np.minimum(both, samples.shape[1] - 1).astype(np.int64)
        values, _ = filter_views(core, setup, samples, job.gains, held)
        left, right = np.hsplit((values * (both == held)).astype(np.int32), 2)
        return left[None], (right - left)[None]

    terms = weighted(core, interpolate(core, read, index), weight)
    pixels, _ = accumulate(core, tile, spans, index.shape[1], [terms])
    return pixels.ravel()
