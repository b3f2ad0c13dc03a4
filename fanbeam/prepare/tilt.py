"""An axis that leans across the detector, so that its offset changes along a stack."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from fanbeam.prepare.center import Center

PROBES = 7
"""The further slices in which the centre is looked for, if the first three leave a doubt."""
SHARED_SPREAD = 0.25
"""Slices whose offsets lie within this many elements of each other are given the same one."""
_LEAST_ERROR = 0.02
_OFF_THE_LINE = 0.5


@dataclass(frozen=True)
class AxisLine:
    """The centre offset of slice n is `offset` + `slope` × n."""

    offset: float
    slope: float
    strays: tuple[int, ...] = ()
    """The slices whose own offsets are surely not on the line."""

    def runs(self, indices: range) -> list[tuple[range, float]]:
        """Consecutive slices that can share an offset, and that offset."""
        rise = abs(self.slope * indices.step)
        count = len(indices) if rise == 0 else min(int(SHARED_SPREAD / rise) + 1, len(indices))
        parts = (indices[first : first + count] for first in range(0, len(indices), count))
        return [
            (part, round(self.offset + self.slope * (part[0] + part[-1]) / 2, 3) + 0.0)
            for part in parts
        ]


def doubt(offset: float) -> str:
    """The warning about an offset of which no slice is sure."""
    return (
        f"the centre offset of {offset:.2f} is uncertain, as there is little detail above the "
        "noise where opposite rays overlap; compare images with --center OFFSET"
    )


def probes(indices: range) -> list[int]:
    places = np.linspace(0, len(indices) - 1, min(PROBES, len(indices)))
    return sorted({indices[round(place)] for place in places})


def is_plain(centers: Mapping[int, Center | None]) -> bool:
    """Whether three slices are sure of their offsets, and those lie on one line."""
    sure = {n: center.offset for n, center in sorted(centers.items()) if center and center.is_sure}
    if len(sure) != 3:
        return False
    (first, middle, last), (start, between, end) = sure, sure.values()
    expected = start + (end - start) * (middle - first) / (last - first)
    return abs(between - expected) < SHARED_SPREAD / 4


def fit_axis(centers: Mapping[int, Center], middle: int) -> AxisLine:
    """The line through the centres of these slices; level, unless they clearly lean."""
    usable = {index: center for index, center in centers.items() if center.spread < 1}
    if len(usable) < 2:
        return AxisLine((centers.get(middle) or next(iter((usable or centers).values()))).offset, 0)
    slices = np.array(list(usable), dtype=float)
    offsets = np.array([center.offset for center in usable.values()])
    errors = np.maximum([center.spread for center in usable.values()], _LEAST_ERROR)

    # Medians first, so that a slice that misleads the search cannot pull the line.
    pairs = combinations(range(len(slices)), 2)
    slope = np.median([(offsets[j] - offsets[i]) / (slices[j] - slices[i]) for i, j in pairs])
    misses = offsets - slope * slices
    misses -= np.sort(misses)[len(misses) // 2]
    on_line = np.abs(misses) <= np.maximum(_OFF_THE_LINE, 5 * errors)
    strays = tuple(int(index) for index in slices[~on_line])
    slices, offsets, weights = slices[on_line], offsets[on_line], errors[on_line] ** -2

    place, level = (float(np.average(values, weights=weights)) for values in (slices, offsets))
    if len(slices) > 1:
        leverage = weights @ (slices - place) ** 2
        slope = weights @ ((slices - place) * (offsets - level)) / leverage
        scatter = weights @ (offsets - level - slope * (slices - place)) ** 2
        error = np.sqrt(max(1, scatter / max(1, len(slices) - 2)) / leverage)
        if abs(slope) > 4 * error and abs(slope) * np.ptp(slices) > SHARED_SPREAD:
            return AxisLine(float(level - slope * place), float(slope), strays)
    trusts_middle = middle in slices and usable[middle].is_sure
    return AxisLine(usable[middle].offset if trusts_middle else level, 0, strays)
