"""Zingers: samples that a stray photon or a glitch threw out of line, in one view or two.

A thin wire or a crack makes spikes too. But whatever is part of the object is also in the views
before and after, a little to one side: as a spike again, or spread out with the same sum.
"""

import numpy as np

from fanbeam.common.arrays import Floats, Ints, Mask
from fanbeam.prepare.defects.survey import Motion, Survey, reflected

_SIGMAS = 6.5
_LAGS = np.array([-2, -1, 1, 2])
_BESIDE = np.array([1, 2, 3, 5])
_ALIKE = 0.35
"""A spike of this share of another's height could be the same detail."""
_GATHERED = 2**20


def zingers(
    values: Floats, places: tuple[Ints, Ints], survey: Survey, motion: Motion, count: float
) -> tuple[Ints, Ints]:
    """Those of these spikes that no object explains. One `count` is that share of the flat."""
    views, elements = values.shape
    rows, columns = places
    # Nothing in the way can make a ray brighter than air.
    brightest = survey.air - max(_SIGMAS * survey.noise.min(), survey.floor)
    heights = _heights(values, rows, columns, brightest)
    kept = _is_clear_of_noise(values[rows, columns], heights, columns, survey, count)
    rows, columns, heights = rows[kept], columns[kept], heights[kept]
    if not len(rows):
        return rows, columns

    reach = motion.reach(views, elements)
    without = values.copy()
    without[rows, columns] -= heights
    echoes, is_alone = np.zeros(len(rows), dtype=np.int64), np.zeros(len(rows), dtype=bool)
    for part in np.array_split(np.arange(len(rows)), 1 + len(rows) * (4 * reach + 50) // _GATHERED):
        place, size = (rows[part], columns[part]), np.abs(heights[part])
        echoes[part] = _echoes(values, *place, heights[part], reach)
        noise, detail = _roughness(without, *place)
        is_alone[part] = (
            (np.abs(_surplus(without, *place, reach)) < 0.4 * size)
            & (size > _SIGMAS * noise)
            & (detail < 0.25 * size + 2 * noise)
        )
    found = is_alone & (echoes < 2) & (not motion.is_coarse)
    found |= (heights < 0) & (values[rows, columns] < brightest) & (echoes < 3)

    # A dark spike is what a wire makes, so it takes more.
    dark = heights > 0
    doubtful = (columns < reach) | (columns >= elements - reach)
    doubtful |= (heights < 0.2 * survey.height) | (heights > 50 * survey.height)
    doubtful |= survey.height < 10 * survey.noise.min()
    found[dark] &= ~(doubtful[dark] | _flickers(heights[dark], echoes[dark] > 0))
    strides = np.abs(np.diff(columns[found & dark]))
    if len(strides) >= 5 and np.median(strides) < elements / 24:
        found &= ~dark  # They lie along one trace.
    return rows[found], columns[found]


def _at(values: Floats, rows: Ints, columns: Ints) -> Floats:
    return values[reflected(rows, values.shape[0]), reflected(columns, values.shape[1])]


def _heights(values: Floats, rows: Ints, columns: Ints, brightest: float) -> Floats:
    """How far each sample lies from both its element's and its view's neighbours."""

    own = values[rows, columns]
    in_turn = np.sort(_at(values, rows[:, None] + _LAGS, columns[:, None]), axis=1)
    heights = own - in_turn[:, 1:3].mean(axis=1)
    # The views before and after give the better estimate. Its own view only has to agree, and
    # on both sides, which the flank of a moving edge does not.
    sign = np.sign(heights)[:, None]
    left, right = (
        sign * (own[:, None] - _at(values, rows[:, None], columns[:, None] + side * _BESIDE))
        for side in (-1, 1)
    )
    least = np.where(own < brightest, 0.05, 0.5) * np.abs(heights)
    return np.where(np.minimum(left, right).max(axis=1) > least, heights, 0)


def _is_clear_of_noise(
    own: Floats, heights: Floats, columns: Ints, survey: Survey, count: float
) -> Mask:
    """Photon noise grows behind dense parts, and its logarithm has a long tail to the dark side."""
    around = own - heights
    noise = survey.noise[columns] * np.exp(np.clip(around - survey.usual[columns], 0, 12) / 2)
    size = np.where(heights > 0, 2 - 2 * np.exp(-np.abs(heights) / 2), -heights)
    clear = (np.abs(heights) > survey.floor) & (size > _SIGMAS * noise)
    if count:
        clear &= np.abs(np.exp(-own) - np.exp(-around)) > 3.5 * count
    return np.asarray(clear)


def _echoes(values: Floats, rows: Ints, columns: Ints, heights: Floats, reach: int) -> Ints:
    """In how many of the four nearest views a like spike lies within reach."""
    total = np.zeros(len(rows), dtype=np.int64)
    for lag in _LAGS:
        width, views = reach * abs(lag) + 5, rows + lag
        views = np.where((views < 0) | (views >= len(values)), rows - lag - 2 * np.sign(lag), views)
        near = _at(values, views[:, None], columns[:, None] + np.arange(-width, width + 1))
        near /= heights[:, None]
        narrow = near[:, 5:-5] - np.maximum(near[:, 3:-7], near[:, 7:-3])
        wide = near[:, 5:-5] - np.maximum(near[:, :-10], near[:, 10:])
        total += np.maximum(narrow, wide).max(axis=1) > _ALIKE
    return total


def _surplus(values: Floats, rows: Ints, columns: Ints, reach: int) -> Floats:
    """What each view holds around these places beyond the views before and after it."""
    offsets = np.arange(-reach - 2, reach + 3)
    # Soft ends, so that an edge that moves past one of them adds little.
    window = np.minimum(1, (reach + 3 - np.abs(offsets)) / 4)
    before, own, after = (
        _at(values, rows[:, None] + lag, columns[:, None] + offsets) @ window for lag in (-1, 0, 1)
    )
    return np.asarray(own - (before + after) / 2)


def _roughness(values: Floats, rows: Ints, columns: Ints) -> tuple[Floats, Floats]:
    """Right around these places: the noise's standard deviation, and the most sudden change."""
    around = np.arange(-3, 4)
    # A mirror would make every moving edge turn round in the first and the last view.
    views = rows.clip(3, len(values) - 4)[:, None, None] + around[:, None]
    bends = np.abs(np.diff(_at(values, views, columns[:, None, None] + around), 2, axis=1)) / 2
    return np.sort(bends.reshape(len(rows), 35), axis=1)[:, 20], bends.max(axis=(1, 2))


def _flickers(heights: Floats, has_echo: Mask) -> Mask:
    """Whether spikes of each height often come in pairs.

    A simulated wire that is thinner than the rays' spacing is hit only now and then.
    """

    def alike(others: Floats) -> Ints:
        low, high = np.searchsorted(np.sort(others), [heights * _ALIKE, heights / _ALIKE])
        return np.asarray(high - low)

    return np.asarray(alike(heights[has_echo]) >= np.maximum(6, 0.25 * alike(heights)))
