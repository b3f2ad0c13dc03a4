"""Finding where the axis of rotation projects on the detector."""

import dataclasses
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from fanbeam.common.arrays import Floats
from fanbeam.geometry import Geometry
from fanbeam.prepare.opposites import Blurred, Opposites
from fanbeam.scan import Scan

CLEAR_MISMATCH = 0.25
"""Opposite rays that agree no better than this show no axis."""
_BEYOND_DOUBT = 2e-3
"""Opposite rays agree this well about no other place than the axis."""
_GOOD_SPREAD = 0.05


@dataclass(frozen=True)
class Fit:
    center_offset: float
    mismatch: float
    """Between opposite rays at that offset: 0 if they are equal, 1 if unrelated."""


@dataclass(frozen=True)
class Center:
    offset: float
    spread: float
    """The standard error that noise gives the offset, in elements."""

    @property
    def is_sure(self) -> bool:
        return self.spread < 0.1


def centered(scan: Scan, views: int, elements: int) -> Geometry:
    """The scan's rays with the detector's middle behind the axis, where any search may begin."""
    geometry = dataclasses.replace(scan, center_offset=0.0, axis_shift=0.0).geometry(
        views, elements
    )
    if not scan.axis_shift:
        return geometry
    aside = scan.axis_shift / (1.0 if scan.detector == "parallel" else geometry.source_to_center)
    offset = (elements - 1) / 2 - float(geometry.index_of(np.array([aside]))[0])
    return dataclasses.replace(scan, center_offset=offset).geometry(views, elements)


def find_center(sinogram: Floats, geometry: Geometry) -> Center | None:
    """The centre offset that fits best, or None if the sinogram shows none."""
    rough = rough_fit(sinogram, geometry)
    return refine(sinogram, geometry, rough) if rough.mismatch < CLEAR_MISMATCH else None


def rough_fit(sinogram: Floats, geometry: Geometry) -> Fit:
    """The best axis on nearly the whole detector, from a small blurred copy of the sinogram."""
    blurred = Blurred(sinogram)
    pairs, width = Opposites(blurred, geometry, directions=60), blurred.bin

    def best_among(shifts: Floats) -> Fit:
        best = float(min(shifts, key=pairs.mismatch))
        shift = _lowest(pairs.mismatch, best, width / 2, 0.01 * width)
        return Fit(geometry.center_offset + shift, pairs.mismatch(shift))

    # Most scans are right as they are stated, and that spares the long search.
    if pairs.mismatch(0) < _BEYOND_DOUBT:
        near = best_among(np.zeros(1))
        if abs(near.center_offset - geometry.center_offset) < width / 2:
            return near
    return best_among(
        np.arange(0.04 * geometry.elements, 0.96 * geometry.elements, width) - geometry.center
    )


def refine(sinogram: Floats, geometry: Geometry, rough: Fit) -> Center:
    """The offset near a rough one, from all the detail in the sinogram."""
    pairs = Opposites(Blurred(sinogram, columns=512), geometry, directions=720)
    start, reach = rough.center_offset - geometry.center_offset, max(2, geometry.elements / 100)
    pairs.narrow(start - 3 * reach, start + 3 * reach)

    def search(level: bool) -> Center:
        cost = partial(pairs.mismatch, level=level)
        shift = _lowest(cost, start, reach / 2, 0.1)
        least = cost(shift)
        # Taken over a wide step, because noise alone makes narrow dips.
        bend = (cost(shift - reach) + cost(shift + reach) - 2 * least) / reach**2
        spread = math.sqrt(2 * least / bend / pairs.independent) if bend > 0 else math.inf
        return Center(geometry.center_offset + shift, spread)

    # A sloping background mimics a shift, but in an object without edges the slope is all
    # that shows one.
    levelled = search(level=True)
    if levelled.spread < _GOOD_SPREAD:
        return levelled
    return min(levelled, search(level=False), key=lambda center: center.spread)


def _lowest(cost: Callable[[float], float], middle: float, step: float, finest: float) -> float:
    """The minimum within four steps of `middle`, by halving and then by a parabola."""
    costs = {middle: cost(middle)}
    for _ in range(2):
        costs |= {x: cost(x) for x in (middle - step, middle + step) if x not in costs}
        middle = min(costs, key=costs.__getitem__)
    while step > finest:
        step /= 2
        costs |= {x: cost(x) for x in (middle - step, middle + step)}
        middle = min(costs, key=costs.__getitem__)
    left, right = cost(middle - step), cost(middle + step)
    bend = left + right - 2 * costs[middle]
    return middle + (step * float(np.clip((left - right) / (2 * bend), -1, 1)) if bend > 0 else 0)
