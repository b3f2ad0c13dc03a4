"""A scan's filter tables: preweights, and what an arc detector adds."""

import numpy as np

from fanbeam.arrays import Ints, nearest_integers
from fanbeam.core import Core
from fanbeam.core.formats import ARC_BLOCKS
from fanbeam.core.job import ArcTables
from fanbeam.geometry import Geometry
from fanbeam.model.filter import arc_block_length


def preweights(core: Core, geometry: Geometry) -> Ints:
    return nearest_integers(np.cos(geometry.fan_angles) * core.formats.largest_factor)


def arc_tables(core: Core, geometry: Geometry) -> ArcTables | None:
    """None if the elements are so few, and so wide, that the coefficients do not fit."""
    kernel, count = core.binary_kernel, geometry.elements
    taps = core.kernel.exact(count) / kernel.gain / 2**kernel.shift
    lacking = taps * (1 - np.sinc(np.arange(count) * geometry.step / np.pi) ** -2)

    length = arc_block_length(count)
    offsets = np.arange(1 - length, length)
    lags = np.abs(np.arange(ARC_BLOCKS)[:, None] * length + offsets).clip(max=count - 1)
    means = np.average(lacking[lags], axis=1, weights=length - np.abs(offsets))
    coefficients = nearest_integers(means * 2**core.formats.arc_fraction)
    if coefficients.min() < 0 or coefficients.max() > core.formats.largest_factor:
        return None
    taper = np.sin(geometry.fan_angles) ** 2 * 2**core.formats.factor
    return ArcTables(coefficients=coefficients, taper=nearest_integers(taper))
