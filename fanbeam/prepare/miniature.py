"""A small copy of all a cone's pictures, on which the panel's place is judged."""

import math
from contextlib import suppress
from functools import cached_property

import numpy as np
from scipy import ndimage

from fanbeam.common.arrays import Floats, Ints, Singles
from fanbeam.files.stored import Array
from fanbeam.geometry.shifts import shifted
from fanbeam.measurement.binning import Bins
from fanbeam.measurement.stack import Stack
from fanbeam.prepare.integrals import UnusableSliceError, rough_integrals

_MOST_VIEWS, _MOST_ROWS, _MOST_COLUMNS = 360, 96, 192
_BLUR = 1.2
"""In pixels of the copy. After it, interpolation smooths the noise little more at one place than
at another."""


class Miniature:
    """It takes whole rows, some way apart, so that it is read as a run's rows are."""

    def __init__(self, stack: Stack, scale: float, shifts: Floats | None) -> None:
        self.bins = Bins(stack.elements, math.ceil(stack.elements / _MOST_COLUMNS))
        self.views = slice(None, None, math.ceil(stack.views / _MOST_VIEWS))
        stride = math.ceil(stack.slices / _MOST_ROWS)
        self.wanted = range((stack.slices - 1) % stride // 2, stack.slices, stride)
        self._scale = scale
        self._shifts = None if shifts is None else shifts[self.views] / self.bins.width
        self._rows: dict[int, Singles] = {}

    def add(self, row: int, values: Array, flat: Floats | None, dark: Floats | None) -> None:
        """One of the `wanted` rows, as it is stored. They come from the top down."""
        flat, dark = (None if each is None else self.bins.means(each) for each in (flat, dark))
        with suppress(UnusableSliceError):
            integrals = rough_integrals(self.bins.means(values[self.views]), flat, dark)
            if self._shifts is not None:
                integrals = shifted(integrals, self._shifts)
            self._rows[row] = (integrals * self._scale).astype(np.float32)

    @property
    def rows(self) -> list[int]:
        """Those that could be used."""
        return list(self._rows)

    @cached_property
    def pictures(self) -> Singles:
        """Blurred line integrals, as [row, view, column]."""
        rows = list(self._rows.values())
        # A stuck row is level however the panel is rolled, and would hold the search at 0.
        medians = [
            np.clip(own, np.minimum(above, below), np.maximum(above, below))
            for above, own, below in zip(rows[:1] + rows, rows, rows[1:] + rows[-1:], strict=False)
        ]
        blurred = ndimage.gaussian_filter(np.stack(medians), (_BLUR, 0, _BLUR), mode="nearest")
        return np.asarray(blurred)

    @cached_property
    def span(self) -> float:
        """From the least of those to the greatest."""
        return float(np.ptp(self.pictures))

    def place_of(self, row: Floats, element: Floats) -> tuple[Floats, Floats]:
        """The fractional row and column of the copy, for those of the whole pictures."""
        column = (element - self.bins.first - (self.bins.width - 1) / 2) / self.bins.width
        return np.interp(row, self.rows, np.arange(len(self._rows))), column

    def sampled(self, view: Ints, row: Floats, column: Floats) -> Singles:
        """The copy's pictures, interpolated at these places."""
        rows, views, columns = self.pictures.shape
        row, column = row.clip(0, rows - 1.001), column.clip(0, columns - 1.001)
        above, left = row.astype(np.intp), column.astype(np.intp)
        down, across = (row - above).astype(np.float32), (column - left).astype(np.float32)
        index = (above * views + view) * columns + left

        def in_row(index: Ints) -> Singles:
            first = self.pictures.take(index)
            return np.asarray(first + (self.pictures.take(index + 1) - first) * across)

        upper = in_row(index)
        return np.asarray(upper + (in_row(index + views * columns) - upper) * down)
