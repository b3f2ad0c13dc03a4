"""The cheap look at a slice that says where a careful one is worth its time."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from fanbeam.common.arrays import Floats, Ints, Mask

WIDEST_STEP = math.radians(10.5)
"""Between views that lie farther apart, no motion looks smooth."""
_SAMPLED_VIEWS = 47
_STRETCHES = 12
_NOTICEABLE = 0.02
"""Of the object's height. Smaller faults are left to the noise and to `--rings`."""
_SPIKE_IN_SIGMAS = 4.5
_BEND_IN_SIGMAS = 0.826
"""The median distance of white noise from the mean of its two neighbours."""
_COARSE_STEP = math.radians(7)
"""From view to view, a wire halfway out then jumps by a thirtieth of the detector."""
_BLOCK = 2**16
"""Samples taken at once: few enough to stay in the cache."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Motion:
    """What the scan says of how an object's details can move through its sinogram."""

    order: Ints | None = None
    """The views by rising angle, if they are not stored in turn."""
    step: float = 0.0
    """The angle from one view to the next, if it is known."""
    span: float = 2 * np.pi
    axis: tuple[float, float] | None = None
    """The elements between which the axis projects; None as long as it could be anywhere."""

    @property
    def is_coarse(self) -> bool:
        """Whether a thin detail leaves no trace to follow, and so looks like a fault."""
        return self.step > _COARSE_STEP

    def reach(self, views: int, elements: int) -> int:
        """Elements by which the rim of the field of view moves in a view, nearest to the source."""
        return min(math.ceil(0.8 * elements * max(self.step, 2 * np.pi / views)) + 1, elements)


class Survey:
    """What is usual for each element, from a few dozen views."""

    def __init__(self, values: Floats) -> None:
        views = np.unique(np.linspace(1, len(values) - 2, _SAMPLED_VIEWS).astype(np.intp))
        sample, before, after = (values[views + lag].astype(np.float32) for lag in (0, -1, 1))
        ranked, tenth = _ranked(sample), len(views) // 10
        self.usual = ranked[:, len(views) // 2].astype(np.float64)
        lowest = float(smoothed(ranked[:, tenth], 9).min())
        self.height = float(smoothed(ranked[:, -1 - tenth], 9).max()) - lowest
        """Of the object, above what surrounds it."""
        self.air = min(lowest, 0.0)
        self.floor = max(_NOTICEABLE * self.height, 1e-4 * float(np.abs(sample).max()))
        """The least fault that counts."""
        self.jitter = _medians(np.abs(sample - (before + after) / 2)) / _BEND_IN_SIGMAS
        """Each element's own noise, as a standard deviation."""
        self.noise = smoothed(self.jitter, 21)
        """The noise that its neighbours have."""
        slopes = np.diff(sample, axis=1)
        self.profile = np.append(0, np.cumsum(_medians(slopes)))
        """What stands still across the detector, without the details that move."""
        mirrored = np.concatenate([self.profile[1:2], self.profile, self.profile[-2:-1]])
        self.bends = np.abs(np.diff(mirrored, 2)) / 2
        slopes = np.hstack([-slopes[:, :1], slopes, -slopes[:, -1:]])
        self.kinks = _medians(np.abs(np.diff(slopes, axis=1))) / 2
        """How far each element usually lies from the mean of the two beside it."""
        count = len(values) // _STRETCHES
        means = values[: count * _STRETCHES].reshape(_STRETCHES, count, -1).mean(axis=1)
        self.course = means - means.mean(axis=0)
        """How each element's mean changes from one stretch of the scan to the next."""
        self.swing = self.course.std(axis=0)
        self.course_noise = self.noise / np.sqrt(count)


def spikes(values: Floats, survey: Survey) -> tuple[Ints, Ints]:
    """The views and elements of samples that stand out from both neighbours along either axis."""
    views, elements = values.shape
    least = np.maximum(_SPIKE_IN_SIGMAS * survey.noise, survey.floor).astype(np.float32)
    band, found = min(max(_BLOCK // elements, 8), views), []
    least = np.tile(least, band + 2)
    for top in range(0, views, band):
        bottom = min(top + band, views)
        block = np.empty((bottom - top + 2, elements), np.float32)
        block[1:-1] = values[top:bottom]
        block[0], block[-1] = values[abs(top - 1)], values[bottom if bottom < views else -2]
        # Views laid end to end are much faster to work on, but their ends are no neighbours.
        turns = _turns(block.ravel()[elements - 1 : 1 - elements], 1, least)
        turns[::elements] = turns[elements - 1 :: elements] = False
        turns |= _turns(block.ravel(), elements, least)
        found.append(np.flatnonzero(turns) + top * elements)
    rows, columns = np.divmod(np.concatenate(found), elements)
    return rows, columns


def _turns(samples: NDArray[np.float32], lag: int, least: NDArray[np.float32]) -> Mask:
    """Where the steps over `lag` samples to and from a sample are large, and opposite."""
    steps = samples[lag:] - samples[:-lag]
    rises = steps > least[: len(steps)]
    falls = np.negative(steps, out=steps) > least[: len(steps)]
    return np.asarray(rises[:-lag] & falls[lag:] | falls[:-lag] & rises[lag:])


def reflected(indices: Ints, count: int) -> Ints:
    """Indices past either end, mirrored back about that end."""
    return np.asarray(np.maximum(count - 1 - np.abs(count - 1 - np.abs(indices)), 0))


def smoothed(values: Floats | NDArray[np.float32], window: int) -> Floats:
    """The median of each odd `window`, with the ends mirrored."""
    return np.sort(values.take(_windows(len(values), window)))[:, window // 2].astype(np.float64)


@lru_cache(maxsize=16)
def _windows(count: int, window: int) -> Ints:
    return reflected(np.arange(count)[:, None] + np.arange(window) - window // 2, count)


def _ranked(sample: NDArray[np.float32]) -> NDArray[np.float32]:
    ranked = sample.T.copy()
    ranked.sort(axis=1)
    return ranked


def _medians(sample: NDArray[np.float32]) -> Floats:
    return _ranked(sample)[:, len(sample) // 2].astype(np.float64)
