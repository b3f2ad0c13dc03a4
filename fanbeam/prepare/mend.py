"""Finding samples that measured nothing, and filling them in from their neighbours."""

import warnings

import numpy as np
from scipy import ndimage

from fanbeam.arrays import Floats, Mask

_FEWEST_VIEWS = 16
_CLIPPED_ZERO = 3.0


def stuck_columns(values: Floats) -> Mask:
    """Elements that give one value in every view, out of line with those on both sides.

    A simulated scan has constant columns too, in air or through a centred disc, but those
    continue their neighbours.
    """
    views, elements = values.shape
    stuck = np.zeros(elements, dtype=bool)
    constant = _is_constant(values, axis=0)
    if views < _FEWEST_VIEWS or not constant.any():
        return stuck
    sample = values[:: max(1, views // 64)]
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        usual = np.nanmedian(sample, axis=0)
    known = np.flatnonzero(np.isfinite(usual))
    if not len(known):
        return stuck
    spread = float(np.ptp(np.quantile(usual[known], [0.02, 0.98])))
    is_lively = (np.abs(np.diff(sample, axis=0)) > 0).mean(axis=0) > 0.5
    # Where nothing varies, only the plain sign of death counts: zeros inside the object.
    suspect = constant & (usual == 0) if constant[known].all() else constant
    for (run,) in ndimage.find_objects(ndimage.label(suspect)[0]):
        beside = [*known[known < run.start][-1:], *known[known >= run.stop][:1]]
        width = run.stop - run.start
        if len(beside) == 2 and width <= max(4, elements // 16):
            low, high = np.sort(usual[beside]) + np.array([-0.05, 0.05]) * spread
            stuck[run] = is_lively[beside].all() | (usual[run] < low) | (usual[run] > high)
        elif len(beside) == 1 and width <= 4:
            # At an end of the detector, lower values are just the rim of a tight fit.
            stuck[run] = usual[run] > usual[beside[0]] + 0.25 * spread
    # The logarithm of a clipped zero towers over everything, even among constant columns.
    around = ndimage.median_filter(np.nan_to_num(usual), 9, mode="mirror")
    return np.asarray(stuck | (constant & (usual > 2 * around + _CLIPPED_ZERO + spread)))


def _is_constant(values: Floats, axis: int) -> Mask:
    return np.asarray(np.fmax.reduce(values, axis) == np.fmin.reduce(values, axis))


def blank_views(values: Floats) -> Mask:
    """The few views in which every element gives the same value: frames that were dropped."""
    blank = _is_constant(values, axis=1)
    return np.asarray(blank & (len(blank) >= _FEWEST_VIEWS and blank.mean() < 0.1))


def mend(values: Floats, bad: Mask) -> Floats:
    """`values` with each bad sample interpolated, along whichever axis changes less there."""
    good = np.where(bad, np.nan, values)
    rows, columns = np.nonzero(bad)
    across, across_uncertainty = _between(good, rows, columns)
    along, along_uncertainty = _between(good.T, columns, rows)
    good[rows, columns] = np.where(
        (along_uncertainty < across_uncertainty) | np.isnan(across), along, across
    )
    # Where a dead column crosses a lost view, the neighbours had to be mended first.
    left = np.isnan(good)
    return mend(good, left) if left.any() and not left.all() else good


def _between(values: Floats, rows: np.ndarray, columns: np.ndarray) -> tuple[Floats, Floats]:
    """The line between the nearest numbers to the left and right, and how far those differ."""
    width = values.shape[1]
    places = np.arange(width, dtype=np.int32)
    known = ~np.isnan(values)
    left = np.maximum.accumulate(np.where(known, places, -1), axis=1)[rows, columns]
    right = np.minimum.accumulate(np.where(known, places, width)[:, ::-1], axis=1)
    right = right[rows, width - 1 - columns]
    one_sided = (left < 0) | (right == width)
    left = np.where(left < 0, right, left) % width
    right = np.where(right == width, left, right)
    first, last = values[rows, left], values[rows, right]
    share = (columns - left) / np.maximum(right - left, 1)
    # Equal ends say little across a long gap, so its length counts too.
    uncertainty = (np.abs(last - first) + 1e-3 * np.abs(first)) * (right - left)
    return first + (last - first) * share, np.where(one_sided, np.inf, uncertainty)
