"""The golden model: the gateware's integers in plain NumPy."""

import numpy as np

from fanbeam.common.arrays import Progress, no_progress
from fanbeam.core.job import Job, Outcome
from fanbeam.core.registers import Errors
from fanbeam.model.backproject import tile_pixels
from fanbeam.model.blocks import convolve, filtered_views, interpolate, look_up
from fanbeam.model.filter import filter_views

__all__ = ["convolve", "filtered_views", "interpolate", "look_up", "run"]


def run(job: Job, progress: Progress = no_progress) -> Outcome:
    """What the core returns for this job.

    Unless the core is scheduled, a pixel whose sum saturates on the way depends on the order of
    the views' arrival. The model saturates the finished sum, so the two then agree on every pixel
    only while the core sets no `SUM_OVERFLOW`.
    """
    errors, pixels, filtered = Errors(0), [], None
    for done, tile in enumerate(job.tiles):
        progress(done, len(job.tiles))
        if (samples := job.samples_for(tile)) is not filtered:
            views, clipped = filter_views(job.core, job.setup, filtered := samples, job.gains)
            errors |= Errors.FILTER_OVERFLOW if clipped else 0
        sums, clipped = tile_pixels(job.core, job.setup, job.coordinates_for(tile), views, tile)
        errors |= Errors.SUM_OVERFLOW if clipped else 0
        pixels.append(sums.astype(np.int32))
    return Outcome(pixels=np.concatenate(pixels), errors=errors)
