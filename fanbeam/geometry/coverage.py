"""Which part of the circle a list of view angles covers, and how much each view stands for."""

from dataclasses import dataclass

import numpy as np

from fanbeam.common.arrays import Floats, Mask

TURN = 2 * np.pi

_SAME_ANGLE = np.radians(1e-4)
_NARROWEST_HOLE = np.radians(3)
_HOLE_IN_STEPS = 4.25
_NEIGHBOURS = 8


@dataclass(frozen=True, eq=False)
class Coverage:
    """The directions that a scan has seen, in radians."""

    view_weights: Floats
    """δθ of each view. Views at one angle share its weight equally."""
    arcs: tuple[tuple[float, float], ...]
    """The start and length of each stretch between holes; none if the circle is complete."""

    @property
    def extent(self) -> float:
        """The whole angle that is covered."""
        return float(self.view_weights.sum())


def coverage_of(angles: Floats, period: float = TURN) -> Coverage:
    """The coverage of views in any order, over any number of turns of `period`."""
    folded = (angles - angles.min() + _SAME_ANGLE) % period - _SAME_ANGLE
    order = np.argsort(folded, kind="stable")
    is_new = np.diff(folded[order], prepend=-np.inf) > _SAME_ANGLE
    distinct = folded[order][is_new] + angles.min()
    place = np.empty(len(angles), dtype=np.intp)
    place[order] = np.cumsum(is_new) - 1

    after = np.diff(distinct, append=distinct[0] + period)
    before = np.roll(after, 1)
    hole_after = _holes(after)
    hole_before = np.roll(hole_after, 1)
    # A view beside a hole reaches as far into it as it does towards its other neighbour.
    usual = np.median(after)
    ahead = np.where(hole_after, np.where(hole_before, usual, before), after) / 2
    behind = np.where(hole_before, np.where(hole_after, usual, after), before) / 2

    starts = (distinct - behind)[hole_before]
    ends = (distinct + ahead)[hole_after]
    if not hole_before[0]:
        ends = np.roll(ends, -1)
    lengths = (ends - starts) % period
    return Coverage(
        view_weights=((ahead + behind) / np.bincount(place))[place],
        arcs=tuple(zip(starts.tolist(), lengths.tolist(), strict=True)),
    )


def _holes(gaps: Floats) -> Mask:
    """The gaps too wide to be a few missing views, an uneven step or a sparser stretch."""
    reach = min(_NEIGHBOURS, (len(gaps) - 1) // 2)
    if reach == 0:
        return np.zeros(len(gaps), dtype=bool)
    around = np.stack([np.roll(gaps, shift) for shift in range(-reach, reach + 1) if shift])
    # The second widest neighbour, so that two holes close together do not hide each other.
    nearby = np.sort(around, axis=0)[-2]
    step = np.maximum(nearby, np.quantile(gaps, 0.9, method="lower"))
    is_hole = gaps > np.maximum(_HOLE_IN_STEPS * step, _NARROWEST_HOLE)
    # Among very few views, a quarter of the circle is a hole even if it is only three steps.
    return np.asarray(is_hole | (gaps > np.maximum(2.5 * step, gaps.sum() / 4)))
