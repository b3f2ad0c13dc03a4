"""The golden model: the gateware's integers in plain NumPy."""

from fanbeam.common.arrays import Progress, no_progress
from fanbeam.core.job import Job, Outcome
from fanbeam.model.blocks import convolve, filtered_views, interpolate, look_up
from fanbeam.model.corrector import correct, correction_for
from fanbeam.model.loops import NUMPY

__all__ = [
    "convolve",
    "correct",
    "correction_for",
    "filtered_views",
    "interpolate",
    "look_up",
    "run",
]


def run(job: Job, progress: Progress = no_progress) -> Outcome:
    """What the core returns for this job.

    Unless the core is scheduled, a pixel whose sum saturates on the way depends on the order of
    the views' arrival. The model saturates the finished sum, so the two then agree on every pixel
    only while the core sets no `SUM_OVERFLOW`.
    """
    return NUMPY.run(job, progress)
