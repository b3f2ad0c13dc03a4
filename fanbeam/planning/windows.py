"""Tiles that are sent only the part of each filtered view that they see."""

import math
from dataclasses import dataclass

import numpy as np

from fanbeam.common.arrays import Floats, Ints, nearest_integers
from fanbeam.core.formats import COORDINATE_BITS, SPAN
from fanbeam.core.job import Tile, Windows
from fanbeam.geometry.rays import evenly_spaced
from fanbeam.model.integers import unsigned
from fanbeam.planning.rays import Rays, tile_coordinates

_MARGIN = 1
"""Elements on each side of a window, for the error of the index."""


@dataclass(frozen=True, eq=False)
class WindowRays(Rays):
    """One map serves the whole detector, and a lane holds its window at the index's low bits.

    Each tile has headers of its own, so they are exact at its middle and stray half as far.
    """

    width: int = 0
    """Of the longest window."""

    @property
    def padding(self) -> int:
        """Zeros on each side of the filtered views, so that every window lies within them."""
        return self.width

    @property
    def element_weights(self) -> Floats:
        """What the host multiplies each filtered view by."""
        return np.ones(self.geometry.elements)

    @property
    def window_weights(self) -> Floats:
        """What the core multiplies each window by."""
        return np.ones(self.width)

    def extent(self, tile: Tile, angles: Floats) -> tuple[Ints, Ints]:
        """The first element of each view's window, and its length."""
        first, last = self._seen(tile, angles)
        # Pixels that look past the detector are not wanted, so they may read anything.
        first, last = (end.clip(-_MARGIN, self.geometry.elements) for end in (first, last))
        return first, last - first + 1

    def _seen(self, tile: Tile, angles: Floats) -> tuple[Ints, Ints]:
        a, b = self.geometry.view_frame(angles[:, None], *self.layout.position(*_corners(tile)))
        slopes = a / b
        low, high = self.geometry.index_of(np.stack([slopes.min(axis=1), slopes.max(axis=1)]))
        return nearest_integers(np.floor(low)) - _MARGIN, nearest_integers(np.ceil(high)) + _MARGIN

    def _offsets(self, firsts: Ints) -> Ints:
        return unsigned(firsts, self.core.formats.element)

    def windows(self, tile: Tile, angles: Floats) -> Windows:
        firsts, lengths = self.extent(tile, angles)
        return Windows(
            coordinates=self._tile_coordinates(tile, angles),
            firsts=(firsts + self.padding).clip(0, self.geometry.elements + self.padding),
            lengths=lengths,
            offsets=self._offsets(firsts),
        )

    def _tile_coordinates(self, tile: Tile, angles: Floats) -> Ints:
        formats, (near, far) = self.core.formats, self._depths
        strips = max(strip + 1 for strip, (start, end) in enumerate(tile.outline) if start < end)
        row, knot = tile.first_row + tile.rows // 2, 2 * tile.first_strip + strips
        rows, knots = row + np.array([0, 1, 0]), knot + np.array([0, 0, 1])
        a, b = self._frame(tile, angles, *self.layout.position(rows, knots * (SPAN // 2)))
        points = np.stack([(b - near) / ((far - near) or 1), a / (2 * self._reach)], axis=1)
        return tile_coordinates(formats, points * 2**COORDINATE_BITS, row, knot)


class CentredRays(WindowRays):
    """Each view is turned, or sheared, until the middle of its window lies straight ahead.

    The map then spans one window, so the index is as exact on any detector as on a short one.
    That takes evenly spaced rays, for which every window has the same map.
    """

    @property
    def _is_arc(self) -> bool:
        return self.geometry.detector == "arc"

    @property
    def _half_window(self) -> float:
        """As a slope; on an arc, as an angle."""
        return self.width / 2 * self.geometry.step

    @property
    def _depths(self) -> tuple[float, float]:
        near, far = super()._depths
        return near * math.cos(min(self._half_window, math.pi / 2) * self._is_arc), far

    @property
    def _reach(self) -> float:
        return self._half_window * self._depths[1]

    @property
    def element_weights(self) -> Floats:
        """An arc's weight 1/K² is split between the depth and a cosine, which the turn changes."""
        return np.cos(self.geometry.fan_angles * self._is_arc) ** -2

    @property
    def window_weights(self) -> Floats:
        angles = np.arange(self.width) * self.geometry.step - self._half_window
        return np.asarray(np.cos(angles * self._is_arc) ** 2)

    def _index_of(self, slopes: Floats) -> Floats:
        return (np.arctan(slopes) if self._is_arc else slopes) / self.geometry.step + self.width / 2

    def extent(self, tile: Tile, angles: Floats) -> tuple[Ints, Ints]:
        # A knot outside the map would spoil its whole span, so no window is cut short.
        first, last = self._seen(tile, angles)
        return first, last - first + 1

    def _offsets(self, firsts: Ints) -> Ints:
        return np.zeros_like(firsts)

    def _frame(self, tile: Tile, angles: Floats, x: Floats, y: Floats) -> tuple[Floats, Floats]:
        a, b = super()._frame(tile, angles, x, y)
        middle = self.extent(tile, angles)[0][:, None] + self.width / 2
        ahead = (middle - self.geometry.center) * self.geometry.step
        if not self._is_arc:
            return a - ahead * b, b
        cos, sin = np.cos(ahead), np.sin(ahead)
        return a * cos - b * sin, a * sin + b * cos


def fit_windows(rays: Rays, angles: Floats) -> tuple[WindowRays, tuple[Tile, ...]] | None:
    """The largest tiles whose windows fit a lane at all these angles, if any do."""
    core, geometry, layout = rays.core, rays.geometry, rays.layout
    is_wide = geometry.elements > core.max_elements
    kind = CentredRays if is_wide and evenly_spaced(geometry) else WindowRays
    trial = kind(core, geometry, layout, rays.radius)
    strips, rows, columns = core.strips, core.tile_height, SPAN / layout.oversampling
    while True:
        tiles = layout.tiles(core, strips, rows)
        width = max(int(trial.extent(tile, angles)[1].max()) for tile in tiles)
        if width <= core.max_elements:
            break
        if strips == rows == 1:
            return None
        # A window is as long as its tile's diagonal, and a square has the most pixels for that.
        used = max(sum(start < end for start, end in tile.outline) for tile in tiles)
        diagonal = math.hypot(used * columns, max(tile.rows for tile in tiles) - 1)
        diagonal *= min(core.max_elements / width, 0.98)
        sizes = [
            (count, min(int(math.sqrt(diagonal**2 - (count * columns) ** 2)) + 1, core.tile_height))
            for count in range(1, core.strips + 1)
            if count * columns <= diagonal
        ]
        strips, rows = max(sizes, key=math.prod, default=(1, 1))
    if kind is WindowRays and not core.windows:
        width = 1 << core.formats.element
    return kind(core, geometry, layout, rays.radius, max(width, 2)), tiles


def _corners(tile: Tile) -> tuple[Ints, Ints]:
    """Rows and columns, in the image, of points whose hull holds every knot of the tile."""
    outline = [(0, 0), *tile.outline, (0, 0)]
    points = {
        (row, strip + side)
        for strip, (start, end) in enumerate(tile.outline)
        for side in (0, 1)
        if start < end and outline[strip + 2 * side] != (start, end)
        for row in (start, end - 1)
    }
    rows, strips = np.array(sorted(points)).T
    return tile.first_row + rows, (tile.first_strip + strips) * SPAN
