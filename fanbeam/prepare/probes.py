"""Finding the slices of a stack that hold something, since air says nothing of the geometry."""

import math
from collections.abc import Callable, Iterable, Sequence

import numpy as np
from scipy import ndimage

from fanbeam.prepare.count_range import few_views
from fanbeam.prepare.integrals import UnusableSliceError, rough_integrals
from fanbeam.prepare.stored import StoredSlice

_FAINT = 0.1
"""A line integral that an uneven beam can give to air."""
_GRAZING = 0.25
"""A slice with this share of another's contrast only grazes the object."""
_SIGMAS = 7
"""Noise alone spans about five standard deviations in a view."""
_PROBES = 33

Reader = Callable[[Sequence[int]], Iterable[StoredSlice]]


def contrast(stored: StoredSlice) -> float:
    """How far a view's line integrals usually span beyond their noise; negative if it is dead."""
    try:
        values = rough_integrals(few_views(stored.values), stored.flat, stored.dark)
    except UnusableSliceError:
        return -1.0
    width = values.shape[1] // 48 + 2
    # Medians first, so that a bad element is no object.
    smooth = ndimage.uniform_filter1d(ndimage.median_filter(values, (1, 3)), width, axis=1)
    noise = float(np.median(np.abs(np.diff(values, axis=1)))) / math.sqrt(width)
    return max(float(np.median(np.ptp(smooth, axis=1))) - _SIGMAS * noise, 0)


def telling_slices(indices: range, read: Reader) -> list[StoredSlice]:
    """The slice to judge by, and then one from near each end of the object.

    It is the middle one, unless that holds little. Then it is the fullest of many.
    """
    count = len(indices)
    middle = indices[count // 2]
    outer = {indices[count // 8], indices[-1 - count // 8]} - {middle}
    first = list(read([middle, *sorted(outer)]))
    if count == 1 or contrast(first[0]) > max(_FAINT, _GRAZING * max(map(contrast, first[1:]))):
        return first
    places = np.linspace(0, count - 1, _PROBES)
    probes = sorted({middle, *(indices[round(place)] for place in places)})
    contrasts = {each.index: contrast(each) for each in read(probes)}
    held = [index for index in probes if contrasts[index] > max(contrasts.values()) / 2]
    if not held or middle in held:
        return first
    fullest = max(held, key=contrasts.__getitem__)
    outer = {held[len(held) // 8], held[-1 - len(held) // 8]} - {fullest}
    return list(read([fullest, *sorted(outer)]))
