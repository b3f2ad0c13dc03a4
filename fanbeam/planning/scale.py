"""The scales at which a slice's samples and sums fit a core."""

import math

import numpy as np

from fanbeam.common.arrays import Floats
from fanbeam.core import Core
from fanbeam.core.formats import GAIN_BITS, SAMPLE_BITS, SHIFT_BITS, TERM_FRACTION
from fanbeam.core.job import Job, Samples
from fanbeam.core.packing import LEADING_BITS
from fanbeam.model.filter import filter_views

LARGEST_SHIFT = (1 << SHIFT_BITS) - 1

_TRIAL_VIEWS = 12


def fullness(job: Job) -> float:
    """A bound on any partial sum of any pixel, as a share of what the image memory holds.

    Each bound is closer than the one before and costs more, so the first below 1 is given.
    """
    core, share = job.core, 2.0 ** (TERM_FRACTION + 1 - job.core.pixel_bits)
    if (worst := job.setup.views * 2 ** (core.formats.value - 1) * share) < 1:
        return float(worst)
    if (rough := float(_largest_values(job).sum() * share)) < 1 or job.tiles[0].windows:
        return rough
    views, _ = filter_views(core, job.setup, job.samples, job.gains)
    return float(np.abs(views).max(axis=1).sum() * share)


def first_shift(job: Job) -> int:
    """`shift_for` a slice, judged by a few of its views."""
    core, setup = job.core, job.setup
    real = np.flatnonzero(job.gains)
    tried = real[np.unique(np.linspace(0, len(real) - 1, _TRIAL_VIEWS).astype(np.int64))]
    if setup.prefiltered:
        largest = _weighted(job, peaks_of(job.samples[tried]), tried)
    else:
        views, _ = filter_views(core, setup, job.samples[tried], job.gains[tried])
        largest = np.abs(views).max(axis=1).astype(np.float64)
    return shift_for(core, setup.views, float(largest.mean()) * len(real) * 2**TERM_FRACTION)


def shift_for(core: Core, views: int, bound: float) -> int:
    """A shift at which the sums very probably fit, and which costs little precision.

    The `bound` is the sum of each view's largest term. It is safe, but edges make it some 20 times
    the image's peak. So a part of it is taken: the smaller, the more sweeps' roundings will add up.
    """
    part = min(max(math.sqrt(views / core.lanes / 2), 2), 8)
    needed = math.log2(max(bound / part, 1)) - (core.pixel_bits - 1)
    return min(max(math.ceil(needed), 0), LARGEST_SHIFT)


def peaks_of(rows: Samples | np.ndarray) -> Floats:
    return np.asarray(np.maximum(rows.max(axis=1), -1.0 * rows.min(axis=1)))


def _weighted(job: Job, samples: Floats, views: slice | np.ndarray = slice(None)) -> Floats:
    """Samples of these views in the unit of preweighted values, at the largest preweight."""
    unit = 2.0 ** (job.core.formats.value - SAMPLE_BITS - GAIN_BITS)
    return samples * job.gains[views] * unit


def _largest_values(job: Job) -> Floats:
    """For each view, a bound on its filtered values that takes no filtering."""
    core, setup, formats = job.core, job.setup, job.core.formats
    peaks = _weighted(job, peaks_of(job.samples)) + 1
    if setup.prefiltered:
        # Rounding may raise a value by half of its last leading bit.
        return peaks * (1 + job.rounds_windows * 2.0 ** (1 - LEADING_BITS))
    # The taps add up to nearly nothing, so only the steps between neighbours count.
    steps = np.diff(job.samples.astype(np.int32), axis=1, prepend=0, append=0)
    preweight_step = np.abs(np.diff(setup.preweights)).max() / 2**formats.factor
    largest_steps = _weighted(job, peaks_of(steps)) + peaks * preweight_step + 2
    kernel = core.binary_kernel
    taps = kernel.taps(setup.elements) / 2**kernel.shift
    running = np.cumsum(np.concatenate([taps[:0:-1], taps]))
    bound = largest_steps * np.abs(running).sum() + 2
    if setup.arc is not None:
        coefficient = np.abs(setup.arc.coefficients).max() * 4.0**setup.arc.boost
        sums = setup.elements * (peaks + 2**formats.block_shift)
        bound += coefficient * sums / 2**formats.arc_fraction + 2
    return np.asarray(bound)
