"""Turning a rolled panel's pictures upright, one row of all the views at a time.

The turn is about the point where the detector's normal through the source meets it. It is made in
two passes, first down each column and then along the row (Catmull and Smith, 1980).
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from fanbeam.common.arrays import Floats, Ints, Singles
from fanbeam.geometry.cone import Cone

_TAPS = np.arange(-2, 4)
"""Lagrange's polynomial through six samples keeps 95 % of a wave that is four samples long."""
_COLUMNS_AT_ONCE = 64


@dataclass(frozen=True, eq=False)
class Roll:
    cone: Cone
    """The measured one, whose rows and elements the upright pictures have too."""
    degrees: float

    def stored_place(self, row: Floats | float, element: Floats) -> tuple[Floats, Floats]:
        """The fractional row and element at which the panel measured these upright ones."""
        cone, angle = self.cone, math.radians(self.degrees)
        across, up = element - self._foot, cone.plane_row - row
        return (
            cone.plane_row - up * math.cos(angle) + across * math.sin(angle) / self._aspect,
            self._foot + across * math.cos(angle) + up * math.sin(angle) * self._aspect,
        )

    def rows_for(self, row: float) -> range:
        """The stored rows from which this upright one is made."""
        if self.leaves(row):
            return range(int(row), int(row) + 1)
        ends = np.floor(self._rows_in_columns(row)[[0, -1]])
        first, last = np.clip([min(ends) + _TAPS[0], max(ends) + _TAPS[-1]], 0, self.cone.rows - 1)
        return range(int(first), int(last) + 1)

    def leaves(self, row: float) -> bool:
        """Whether this upright row is a stored one."""
        return not self.degrees and row == int(row) and 0 <= row < self.cone.rows

    def upright(self, row: float, stored: Mapping[int, Singles]) -> Singles:
        """That row, from its `rows_for`. Past the panel's edges, the edges are repeated."""
        if self.leaves(row):
            return stored[int(row)]
        from scipy import sparse

        count, views = self.cone.fan.elements, len(next(iter(stored.values())))
        level = np.zeros((count, views), np.float32)
        sources, weights = _taps(self._rows_in_columns(row), self.cone.rows)
        for source in self.rows_for(row):
            shares = np.where(sources == source, weights, 0).sum(axis=1, keepdims=True)
            used = np.flatnonzero(shares)
            for first in range(used[0], used[-1] + 1, _COLUMNS_AT_ONCE) if len(used) else ():
                part = slice(first, min(first + _COLUMNS_AT_ONCE, used[-1] + 1))
                level[part] += stored[source].T[part] * shares[part]
        sources, weights = _taps(self.stored_place(row, np.arange(count, dtype=float))[1], count)
        starts = len(_TAPS) * np.arange(count + 1)
        along = sparse.csr_array((weights.ravel(), sources.ravel(), starts), (count, count))
        return np.asarray(along @ level).T

    def stored_form(self, values: Floats) -> Singles:
        """A row as `upright` takes it fastest: with each element's views side by side."""
        return values.astype(np.float32, order="F" if self.degrees else "C")

    @property
    def _foot(self) -> float:
        return float(self.cone.element_of(np.zeros(1))[0])

    @property
    def _aspect(self) -> float:
        return self.cone.row_step / self.cone.fan.step

    def _rows_in_columns(self, row: float) -> Floats:
        """Where an upright row crosses each stored column."""
        cone, angle = self.cone, math.radians(self.degrees)
        across = np.arange(cone.fan.elements, dtype=float) - self._foot
        middle = cone.plane_row + (row - cone.plane_row) / math.cos(angle)
        return middle + across * math.tan(angle) / self._aspect


def _taps(places: Floats, count: int) -> tuple[Ints, Singles]:
    """The samples among `count` that give each place, and their weights, as [place, tap]."""
    whole, fraction = np.divmod(places.clip(0, count - 1)[:, None], 1)
    weights = np.ones((len(places), len(_TAPS)))
    for other in _TAPS:
        apart = _TAPS - other
        weights *= np.where(apart, (fraction - other) / np.where(apart, apart, 1), 1)
    return (whole.astype(np.int64) + _TAPS).clip(0, count - 1), weights.astype(np.float32)
