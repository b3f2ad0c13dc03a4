"""Elements and views that give one and the same value throughout."""

import warnings

import numpy as np
from scipy import ndimage

from fanbeam.common.arrays import Floats, Mask

_FEWEST_VIEWS = 16
_CLIPPED_ZERO = 3.0
_ROUNDING = 1e-9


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
        usual = (np.nanmedian if np.isnan(sample).any() else np.median)(sample, axis=0)
    known = np.flatnonzero(np.isfinite(usual))
    if not len(known):
        return stuck
    spread = float(np.ptp(np.quantile(usual[known], [0.02, 0.98])))
    changes = np.abs(np.diff(sample, axis=0)) > _ROUNDING * np.abs(usual[known]).max()
    is_lively = changes.mean(axis=0) > 0.5
    is_still = (constant | ~changes.any(axis=0))[known].all()
    # Where nothing varies, only the plain sign of death counts: zeros inside the object.
    suspect = constant & (usual == 0) if is_still else constant
    for (run,) in ndimage.find_objects(ndimage.label(suspect)[0]):
        beside = [*known[known < run.start][-1:], *known[known >= run.stop][:1]]
        width = run.stop - run.start
        if len(beside) == 2 and width <= max(4, elements // 16):
            low, high = np.sort(usual[beside]) + np.array([-0.05, 0.05]) * spread
            # Air that is clipped as its flat is reads exactly 0.
            is_frozen = is_lively[beside].all() & (usual[run] != 0)
            stuck[run] = is_frozen | (usual[run] < low) | (usual[run] > high)
        elif len(beside) == 1 and width <= 4:
            # At an end of the detector, lower values are just the rim of a tight fit.
            stuck[run] = usual[run] > usual[beside[0]] + 0.25 * spread
    # The logarithm of a clipped zero towers over everything, even among constant columns.
    around = ndimage.median_filter(np.nan_to_num(usual), 9, mode="mirror")
    return np.asarray(stuck | (constant & (usual > 2 * around + _CLIPPED_ZERO + spread)))


def _is_constant(values: Floats, axis: int) -> Mask:
    lines = values.T if axis == 0 else values
    # A few samples clear nearly every line of a measurement.
    few = lines[:, :: max(1, lines.shape[1] // 5)]
    constant = ~(np.fmax.reduce(few, 1) > np.fmin.reduce(few, 1))
    rest = lines if constant.mean() > 0.1 else lines[constant]
    equal = np.fmax.reduce(rest, 1) == np.fmin.reduce(rest, 1)
    constant[slice(None) if rest is lines else constant.copy()] = equal
    return np.asarray(constant)


def blank_views(values: Floats) -> Mask:
    """The few views in which every element gives the same value: frames that were dropped."""
    blank = _is_constant(values, axis=1)
    if len(blank) < _FEWEST_VIEWS or not 0 < blank.mean() < 0.1:
        return np.zeros_like(blank)
    # A simulated wire with nothing around it may be missed by every ray of a view.
    return np.asarray(blank & (np.mean(values == values[blank.argmax(), 0]) < 0.98))
