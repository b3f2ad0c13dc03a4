"""The twins of the host's passes over a slice: the weights around its filter, and its scaling."""

import numpy as np
from numba import float32, float64, int16, int64, types

from fanbeam.common.arrays import Floats, Ints
from fanbeam.compiled.compiler import compiled, reading
from fanbeam.core.job import Samples

_KINDS = float32, float64


@compiled([types.void(reading(kind, 2), reading(kind), float32[:, ::1]) for kind in _KINDS])
def weigh(views: Floats, weights: Floats, out: Floats) -> None:
    """The start of each view, times the weights, into the start of its row."""
    for view in range(len(views)):
        for element in range(len(weights)):
            out[view, element] = views[view, element] * weights[element]


@compiled(
    [types.void(reading(kind, 2), reading(int64), kind, int64, int16[:, ::1]) for kind in _KINDS]
)
def scale_views(views: Floats, order: Ints, unit: float, padding: int, out: Samples) -> None:
    """The views in this order and unit, each from `padding` on in its row."""
    for lane in range(len(order)):
        view, row = views[order[lane]], out[lane, padding:]
        for element in range(len(view)):
            row[element] = np.int32(np.rint(view[element] / unit))
