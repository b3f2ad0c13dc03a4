"""Finding a panel's roll from the planes that two views share.

A plane through two places of the source holds a fan from each. Divided by the cosine of each ray's
angle from the normal to the line between the two, both fans have the same integral. That is exact
at any height and needs no full turn, but it needs an object that changes along the axis and that
fits across the panel.
"""

import math

import numpy as np
from scipy import ndimage

from fanbeam.common.arrays import Floats
from fanbeam.geometry.coverage import TURN
from fanbeam.prepare.miniature import Miniature
from fanbeam.prepare.roll import Roll

_PAIRS, _BANDS = 40, 16
_BLUR = 1.5
"""In planes. Skipped rows leave sharp edges ragged."""
_STEEPEST = math.radians(70)
"""From that normal. Beyond it, a few rays would outweigh the rest."""
_STEP, _SETTLED, _MOST_STRIDES = 0.4, 0.01, 8
"""The first two are in degrees."""


def epipolar_roll(miniature: Miniature, start: Roll) -> tuple[float, float] | None:
    """The roll near this one that fits best and its standard error, if the planes show one."""
    planes, roll = _SharedPlanes(miniature, start), start.degrees
    if len(planes.views[0]) < _PAIRS // 4:
        return None
    for _ in range(_MOST_STRIDES):
        less, middle, more = (planes.costs(roll + turn) for turn in (-_STEP, 0, _STEP))
        slopes, bend = (more - less) / 2, float(np.sum(less + more - 2 * middle))
        if bend <= 0:
            return None
        stride = -_STEP * float(np.clip(slopes.sum() / bend, -4, 4))
        roll += stride
        if abs(stride) < _SETTLED:
            return roll, _STEP * float(slopes.std()) * math.sqrt(len(slopes)) / bend
    return None


class _SharedPlanes:
    """Arrays are [view of a pair, plane, pair, column]."""

    def __init__(self, miniature: Miniature, start: Roll) -> None:
        self._miniature, self._cone = miniature, start.cone
        cone, fan, bins = start.cone, start.cone.fan, miniature.bins
        self._elements = bins.means(np.arange(fan.elements, dtype=float))
        rays, angles = fan.fan_angle(self._elements), fan.angles[miniature.views]
        wanted = min(np.pi / 2, 2 * (_STEEPEST - np.abs(rays).max()))
        apart = (angles - angles[:, None]) % TURN
        partners = np.abs(apart - wanted).argmin(axis=1)
        halves = apart[np.arange(len(angles)), partners] / 2
        firsts = np.flatnonzero(np.abs(2 * halves - wanted) < wanted / 8)
        firsts = firsts[:: len(firsts) // _PAIRS + 1]
        self.views = np.array([firsts, partners[firsts]])

        turned = rays + np.array([halves[firsts], -halves[firsts]])[:, None, :, None]
        leaning = np.cos(turned) / np.cos(rays + fan.skew)
        rows = np.array(miniature.wanted, float)[:, None, None]
        rises = (cone.plane_row - rows) * cone.row_step / math.cos(wanted / 2)
        self._rows = cone.row_of(rises * leaning)
        self._weights = leaning**-2 / np.sqrt(1 + rises**2 + np.tan(turned) ** 2)

    def costs(self, roll: float) -> Floats:
        miniature = self._miniature
        place = miniature.place_of(*Roll(self._cone, roll).stored_place(self._rows, self._elements))
        values = miniature.sampled(self.views[:, None, :, None], *place)
        one, two = (values * self._weights).sum(axis=-1)
        # Beam hardening and a wavering source change little from one plane to the next.
        squares = ndimage.gaussian_filter1d(one - two, _BLUR, axis=0, order=1) ** 2
        rows = miniature.wanted
        inside = (self._rows.min(axis=(0, 3)) > rows[1]) & (self._rows.max(axis=(0, 3)) < rows[-2])
        squares *= ndimage.minimum_filter1d(inside, 2 * int(2 * _BLUR) + 1, axis=0, mode="constant")
        return np.array([band.sum() for band in np.array_split(squares, _BANDS)])
