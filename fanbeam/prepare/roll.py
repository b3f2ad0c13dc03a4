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
        shape, elements = next(iter(stored.values())).shape, np.arange(self.cone.fan.elements)
        level, turned = np.zeros(shape, np.float32), np.zeros(shape, np.float32)
        sources, weights = _taps(self._rows_in_columns(row), self.cone.rows)
        for source, part, shares in _bands(sources, weights):
            level[:, part] += stored[source][:, part] * shares
        sources, weights = _taps(self.stored_place(row, elements.astype(float))[1], len(elements))
        for lag, part, shares in _bands(sources - elements, weights):
            turned[:, part] += level[:, part.start + lag : part.stop + lag] * shares
        return turned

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


def _taps(places: Floats, count: int) -> tuple[Ints, Floats]:
    """The samples among `count` that give each place, and their weights, as [tap, place]."""
    places = places.clip(0, count - 1)
    whole = np.floor(places)
    weights = [
        np.prod([(places - whole - other) / (tap - other) for other in _TAPS if other != tap], 0)
        for tap in _TAPS
    ]
    return (whole.astype(np.int64) + _TAPS[:, None]).clip(0, count - 1), np.array(weights)


def _bands(keys: Ints, weights: Floats) -> list[tuple[int, slice, Singles]]:
    """For each key, the run of places that have it among their taps, and its weight in each."""
    bands = []
    for key in range(keys.min(), keys.max() + 1):
        shares = np.where(keys == key, weights, 0).sum(axis=0)
        if len(used := np.flatnonzero(shares)):
            part = slice(int(used[0]), int(used[-1]) + 1)
            bands.append((key, part, shares[part].astype(np.float32)))
    return bands
