"""Which views share a weight."""

import numpy as np

from fanbeam.common.arrays import Ints
from fanbeam.core import Core
from fanbeam.geometry import Geometry
from fanbeam.geometry.coverage import TURN

_MOST_SPREAD = 2e-4
"""Of angle² × radius / (distance − radius). The error is a half of the difference of two views'
values times that of their weights, and both grow with the angle between them. A head scanned in
steps of 1° from three radii away has 1.5e-4, and loses 0.26 HU."""


def lane_order(core: Core, geometry: Geometry, radius: float) -> tuple[Ints, Ints]:
    """The view in each lane in turn, and 0 where that lane is left empty, or else 1.

    `radius` holds the image. An empty lane has its partner's view, and so its weight.
    """
    views = np.arange(geometry.views)
    if core.views_per_weight == 1:
        return views, np.ones_like(views)
    widest = np.inf
    if geometry.detector != "parallel":
        nearest = geometry.source_to_center - radius
        widest = np.sqrt(_MOST_SPREAD * nearest / max(radius, 1e-9 * nearest))
    angles = (geometry.angles - geometry.angles[0]) % TURN
    ordered = np.argsort(angles, kind="stable")
    gaps = np.diff(angles[ordered])
    pairs, place = [], 0
    while place < len(ordered):
        shares = place < len(gaps) and bool(gaps[place] <= widest)
        pairs.append((place, place + shares))
        place += 1 + shares
    places = np.ravel(pairs)
    return ordered[places], np.diff(places, prepend=-1)
