"""Medians for work that is done on every slice, where NumPy's own checks take most of the time."""

import numpy as np

from fanbeam.common.arrays import Floats


def median(values: Floats) -> float:
    """Of a list of finite numbers."""
    ranked = np.sort(values)
    return float(ranked[len(ranked) // 2] + ranked[(len(ranked) - 1) // 2]) / 2
