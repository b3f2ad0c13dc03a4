"""Filling in bad samples from their neighbours."""

import numpy as np

from fanbeam.common.arrays import Floats, Ints, Mask


def mend(values: Floats, bad: Mask) -> None:
    """Interpolate each bad sample in place, along whichever axis changes less there."""
    rows, columns = np.divmod(np.flatnonzero(bad), bad.shape[1])
    values[rows, columns] = np.nan
    # Where a dead column crosses a lost view, the neighbours have to be mended first.
    while 0 < len(rows) < values.size:
        across, across_uncertainty = _between(values, rows, columns)
        by_column = np.argsort(columns, kind="stable")
        along, along_uncertainty = np.empty((2, len(rows)))
        along[by_column], along_uncertainty[by_column] = _between(
            values.T, columns[by_column], rows[by_column]
        )
        filled = np.where(
            (along_uncertainty < across_uncertainty) | np.isnan(across), along, across
        )
        values[rows, columns] = filled
        rows, columns = rows[np.isnan(filled)], columns[np.isnan(filled)]


def _between(values: Floats, rows: Ints, columns: Ints) -> tuple[Floats, Floats]:
    """The line between the nearest numbers to the left and right, and how far those differ.

    The places are all those without a number, row by row.
    """
    width = values.shape[1]
    begins = np.diff(rows * (width + 1) + columns, prepend=-2) != 1
    gap = np.cumsum(begins) - 1
    left, right = columns[begins][gap] - 1, columns[np.roll(begins, -1)][gap] + 1
    one_sided = (left < 0) | (right == width)
    left = np.where(left < 0, right, left) % width
    right = np.where(right == width, left, right)
    first, last = values[rows, left], values[rows, right]
    share = (columns - left) / np.maximum(right - left, 1)
    # Equal ends say little across a long gap, so its length counts too.
    uncertainty = (np.abs(last - first) + 1e-3 * np.abs(first)) * (right - left)
    return first + (last - first) * share, np.where(one_sided, np.inf, uncertainty)
