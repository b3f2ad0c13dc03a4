"""How well a sinogram agrees with itself along lines that it measured from both ends.

The ray (θ, α) is also the ray (θ + π − 2α, −α). The two agree only if the axis, the direction
of rotation and the angles are right, and comparing them needs neither air nor a whole object.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from fanbeam.common.arrays import Floats, Ints, Mask
from fanbeam.geometry import Geometry
from fanbeam.geometry.coverage import TURN, coverage_of

_BLUR = 1.5
_MARGIN = 3
# Not a whole number, so that the rays fall all over their elements. Otherwise interpolation
# would smooth the noise most at half an element's shift, and the search would settle there.
_RAY_SPACING = 0.9371
_FEWEST_PAIRS = 16
_FEWEST_TO_BLAME = 200
NOISE_MARGIN = 2
"""Rays disagree only by what exceeds this many times the roughness from view to view."""
_SLACK = 1e-6


@dataclass(frozen=True)
class Side:
    """Where one ray of each pair lies: between two views, at a fractional element."""

    before: Ints
    after: Ints
    share: Floats
    element: Floats

    def __getitem__(self, chosen: Mask | tuple[Ints, ...]) -> "Side":
        return Side(*(part[chosen] for part in vars(self).values()))


class Blurred:
    """A sinogram on about so many `columns`, each the mean of `bin` elements, and then blurred."""

    def __init__(self, sinogram: Floats, columns: float = 128) -> None:
        views, elements = sinogram.shape
        self.bin = width = max(1, round(elements / columns))
        binned = sinogram
        if width > 1:
            parts = sinogram[:, : elements // width * width].reshape(views, -1, width)
            places = (np.arange(width) - (width - 1) / 2) / width
            means, moments = parts @ np.full(width, 1 / width), parts @ (places / width)
            # With a share passed on to the next bin, a thin wire keeps its place within its own.
            binned = means - np.gradient(moments, axis=1)
        self.values: Floats = ndimage.gaussian_filter1d(binned, _BLUR, axis=1, mode="nearest")

    def column(self, element: Floats) -> Floats:
        return np.asarray((element - (self.bin - 1) / 2) / self.bin)


class Opposites:
    """Pairs of opposite rays in up to so many `directions`."""

    def __init__(self, blurred: Blurred, geometry: Geometry, directions: int) -> None:
        self._blurred, self._data = blurred, blurred.values
        self._order = np.argsort(geometry.angles % TURN, kind="stable")
        self._floor = 1e-3 * float(self._data.var()) + 1e-300
        self._sides = opposite_sides(geometry, blurred.bin, directions)

    @property
    def independent(self) -> float:
        """Roughly how many pairs there would be if none shared its noise with another."""
        return max(1, len(self._sides[0].share)) / (5 * _BLUR)

    def narrow(self, low: float, high: float) -> None:
        """Keep only the pairs that stay on the detector for every shift from `low` to `high`."""
        kept = self._on_detector(low) & self._on_detector(high)
        self._sides = self._sides[0][kept], self._sides[1][kept]

    def mismatch(self, shift: float, *, level: bool = False) -> float:
        """With the axis moved by `shift` elements: 0 for equal rays, 1 for unrelated ones.

        `level` forgives a background that slopes across the detector.
        """
        chosen = self._on_detector(shift)
        if chosen.sum() < _FEWEST_PAIRS:
            return 1.0
        sides = self._sides if chosen.all() else [side[chosen] for side in self._sides]
        one, two = (self._values(side, shift) for side in sides)
        difference = one - two
        if level:
            apart = sides[0].element - sides[1].element
            difference -= apart * (np.sum(difference * apart) / np.sum(apart**2))
        spread = float(one.var() + two.var())
        # Air matches air at any shift, and that must not pass for agreement.
        blank = max(self._floor * 10 - spread, 0)
        return (float(np.mean(difference**2)) + blank) / (spread + blank)

    def unexplained(self, shift: float) -> float:
        """The part of `mismatch` that noise, stripes and interpolation cannot cause."""
        chosen = self._on_detector(shift)
        if chosen.sum() < _FEWEST_TO_BLAME:
            return 0.0
        sides = [side[chosen] for side in self._sides]
        one, two = (self._values(side, shift) for side in sides)
        _, pair = np.unique(sides[0].element, return_inverse=True)
        difference = one - two
        difference -= (np.bincount(pair, difference) / np.bincount(pair))[pair]
        # A view's distance from the mean of its neighbours holds both noise and missed detail.
        in_turn = self._data[self._order]
        bends = np.empty_like(in_turn)
        bends[self._order] = np.pad(np.diff(in_turn, 2, axis=0) / 2, ((1, 1), (0, 0)), "edge")
        squares = bends**2
        squares[:, 1:-1] += (np.diff(self._data, 2, axis=1) / 2.5) ** 2
        expected = sum(
            np.mean(squares[side.before, np.rint(self._column(side, shift)).astype(np.intp)])
            for side in sides
        )
        # Inside a plain object there is hardly any contrast, but the source wavers as much.
        spread = max(float(one.var() + two.var()), 0.4 * float(np.mean(self._data**2)), 1e-300)
        return float(np.mean(difference**2) - NOISE_MARGIN * expected) / spread

    def _column(self, side: Side, shift: float) -> Floats:
        return self._blurred.column(side.element + shift)

    def _on_detector(self, shift: float) -> Mask:
        high, low = (self._column(side, shift) for side in self._sides)
        return np.asarray((low >= _MARGIN) & (high <= self._data.shape[1] - 1 - _MARGIN))

    def _values(self, side: Side, shift: float) -> Floats:
        column = self._column(side, shift)
        left = column.astype(np.intp)
        fraction = column - left

        def in_view(view: Ints) -> Floats:
            place = view * self._data.shape[1] + left
            first = self._data.take(place)
            return np.asarray(first + (self._data.take(place + 1) - first) * fraction)

        before = in_view(side.before)
        return before + (in_view(side.after) - before) * side.share


def opposite_sides(geometry: Geometry, spacing: float, directions: int) -> tuple[Side, Side]:
    """Both rays of each pair, about `spacing` elements apart and in up to so many directions."""
    axis = float(geometry.index_of(np.zeros(1))[0])
    reach = np.arange(0.3, geometry.elements / 2, _RAY_SPACING * spacing)
    fan = geometry.fan_angle(axis + reach)
    mirrored = mirrored_elements(geometry, axis + reach)

    coverage = coverage_of(geometry.angles)
    arcs = coverage.arcs or ((float(geometry.angles[0]), TURN),)
    count = round(geometry.views * TURN / coverage.extent) if coverage.arcs else geometry.views
    normals = arcs[0][0] + np.linspace(0, TURN, min(count, 8 * directions), endpoint=False)
    for _ in range(2):
        one, one_seen = _locate(geometry.angles, arcs, normals[:, None] + fan, axis + reach)
        two, two_seen = _locate(geometry.angles, arcs, normals[:, None] + np.pi - fan, mirrored)
        seen = one_seen & two_seen
        normals = normals[seen.any(axis=1)]
        if len(normals) <= directions:
            break
        normals = normals[np.linspace(0, len(normals) - 1, directions).astype(int)]
    return one[seen], two[seen]


def mirrored_elements(geometry: Geometry, elements: Floats) -> Floats:
    """Those whose rays pass the axis at the same distance, on its other side."""
    if not (geometry.lists_rays or geometry.axis_shift):
        return 2 * geometry.center - elements
    if geometry.detector == "parallel":
        return geometry.index_of(-geometry.ray_distance(elements))
    return geometry.index_of(-np.tan(geometry.fan_angle(elements)))


def _locate(
    angles: Floats, arcs: tuple[tuple[float, float], ...], wanted: Floats, element: Floats
) -> tuple[Side, Mask]:
    """The views around each wanted angle, and whether the scan covers it at all."""
    before, after = np.zeros((2, *wanted.shape), dtype=np.int64)
    share, seen = np.zeros(wanted.shape), np.zeros(wanted.shape, dtype=bool)
    for start, length in arcs:
        known, views = np.unique(np.round((angles - start + _SLACK) % TURN, 6), return_index=True)
        if length == TURN:
            known, views = np.append(known, known[0] + TURN), np.append(views, views[0])
        inside = known <= length + 3 * _SLACK
        known, views = known[inside], views[inside]
        if len(known) < 2:
            continue
        beta = (wanted - start + _SLACK) % TURN
        here = beta <= length + 2 * _SLACK
        upper = np.searchsorted(known, beta[here]).clip(1, len(known) - 1)
        before[here], after[here] = views[upper - 1], views[upper]
        share[here] = (beta[here] - known[upper - 1]) / (known[upper] - known[upper - 1])
        seen |= here
    return Side(before, after, share, np.broadcast_to(element, wanted.shape)), seen
