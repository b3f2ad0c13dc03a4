"""The golden model of single blocks, in the terms of their ports."""

import numpy as np
from numpy.typing import ArrayLike

from fanbeam.common.arrays import Ints
from fanbeam.core import Core
from fanbeam.core.formats import INDEX_FRACTION
from fanbeam.core.job import Job, Setup, Tile
from fanbeam.model import backproject, lookup
from fanbeam.model import filter as filtering


def _integers(values: ArrayLike) -> Ints:
    return np.asarray(values).astype(np.int64, casting="safe")


def convolve(core: Core, views: ArrayLike) -> Ints:
    """What either convolver gives for these views, one in each row."""
    return filtering.convolve(core.binary_kernel, np.atleast_2d(_integers(views)))


def interpolate(core: Core, view: ArrayLike, positions: ArrayLike) -> Ints:
    """What an `Interpolator` gives at these positions, if it holds this view and then zeros."""
    index = _integers(positions).reshape(1, -1) << (INDEX_FRACTION - core.fraction_bits)
    read = backproject.view_reader(core, _integers(view).reshape(1, -1))
    return _integers(backproject.interpolate(core, read, index.astype(np.int32))).ravel()


def look_up(core: Core, setup: Setup, depth: ArrayLike, lateral: ArrayLike) -> tuple[Ints, Ints]:
    """The `index` and `weight` of a `Lookup` that holds the tables of this set-up."""
    return lookup.look_up(core.formats, setup, _integers(depth), _integers(lateral))


def filtered_views(job: Job, tile: Tile) -> Ints:
    """What the `Filter` gives, and the `AccumulatorArray` takes, for one of a job's tiles."""
    return filtering.filter_views(job.core, job.setup, job.samples_for(tile), job.gains)[0]
