"""The golden model: the gateware's integers in plain NumPy."""

import numpy as np

from fanbeam.arrays import Progress, no_progress
from fanbeam.core.job import Job, Outcome
from fanbeam.core.registers import Errors
from fanbeam.model.backproject import backproject
from fanbeam.model.filter import filter_views
from fanbeam.model.integers import saturated

__all__ = ["run"]


def run(job: Job, progress: Progress = no_progress) -> Outcome:
    """What the core returns for this job.

    A pixel whose sum saturates on the way depends on the order of the views' arrival. The model
    saturates the finished sum, so the two agree on every pixel only while the core sets no
    `SUM_OVERFLOW`.
    """
    views, clipped = filter_views(job.core, job.setup, job.samples.astype(np.int64), job.gains)
    errors = Errors.FILTER_OVERFLOW if clipped else Errors(0)
    pixels = []
    for done, tile in enumerate(job.tiles):
        progress(done, len(job.tiles))
        sums = backproject(job.core, job.setup, job.coordinates, views, tile)
        held, clipped = saturated(sums, job.core.pixel_bits)
        errors |= Errors.SUM_OVERFLOW if clipped else 0
        pixels.append(held.astype(np.int32))
    return Outcome(pixels=np.concatenate(pixels), errors=errors)
