"""A scan's geometry as the lookup's two tables and each view's six numbers."""

from dataclasses import dataclass

import numpy as np

from fanbeam.common.arrays import Floats, Ints, nearest_integers
from fanbeam.core import Core
from fanbeam.core.formats import (
    COORDINATE_BITS,
    INDEX_FRACTION,
    KNOT_FRACTION,
    SPAN,
    TABLE_SLOPE_BITS,
    TABLE_VALUE_BITS,
    Formats,
)
from fanbeam.core.job import Tile, Windows
from fanbeam.geometry import Geometry
from fanbeam.model.integers import unsigned
from fanbeam.planning.tiles import Layout

LARGEST_RECIPROCAL = 0.998
"""Leaves the stepped weight room to overshoot."""


@dataclass(frozen=True, eq=False)
class Rays:
    """Depth runs from 0 to 1, and lateral position from −1 to 1, across a disc of `radius`."""

    core: Core
    geometry: Geometry
    layout: Layout
    radius: float

    @property
    def _depths(self) -> tuple[float, float]:
        """b at the disc's near and far sides."""
        if self.geometry.detector == "parallel":
            return 1.0, 1.0
        distance = self.geometry.source_to_center
        return distance - self.radius, distance + self.radius

    @property
    def _reach(self) -> float:
        """The lateral position that counts as 1."""
        return self.radius

    def _index_of(self, slopes: Floats) -> Floats:
        return self.geometry.index_of(slopes)

    def _frame(self, tile: Tile, angles: Floats, x: Floats, y: Floats) -> tuple[Floats, Floats]:
        """Lateral position and depth as the lookup has them, as [..., view, point]."""
        return self.geometry.view_frame(angles[:, None], x, y)

    def windows(self, tile: Tile, angles: Floats) -> Windows | None:
        """What this tile is sent of the views at these angles, unless that is all."""
        return None

    def exact(self, tile: Tile, angles: Floats, rows: Ints, columns: Ints) -> tuple[Floats, Floats]:
        """The index and weight that the lookup stands for, before any window's offset."""
        a, b = self._frame(tile, angles, *self.layout.position(rows, columns))
        return self._index_of(a / b), (self.unit_depth / b) ** 2

    @property
    def clears_source(self) -> bool:
        near, far = self._depths
        return near > 0.01 * far

    @property
    def unit_depth(self) -> float:
        """The b at which the reciprocal, and so the weight, would be 1."""
        return LARGEST_RECIPROCAL * self._depths[0]

    def reciprocal(self) -> Ints:
        return reciprocal_table(self.core.formats, *self._depths)

    def detector_map(self) -> Ints:
        rays = np.linspace(-1, 1, (1 << self.core.formats.table) + 1)
        index = self._index_of(rays * self._reach / self.unit_depth)
        # The lanes drop the index's low bits. With half of them added, that rounds it.
        index += 2.0 ** -(self.core.fraction_bits + 1) - 2.0 ** -(INDEX_FRACTION + 1)
        return _table(index * 2**KNOT_FRACTION + 0.5)

    def coordinates(self, angles: Floats) -> Ints:
        """As `Job.coordinates`."""
        x, y = self.layout.position(np.array([0, 1, 0]), np.array([0, 0, SPAN // 2]))
        cos, sin = np.cos(angles)[:, None], np.sin(angles)[:, None]
        points = np.stack([y * cos - x * sin + self.radius, x * cos + y * sin], axis=1)
        points *= 2**COORDINATE_BITS / (2 * self.radius)
        points[..., 1:] -= points[..., :1]
        # Likewise half of the bits that the lookup drops.
        points[..., 0] += 2 ** (COORDINATE_BITS - self.core.formats.word - 1)
        return unsigned(nearest_integers(points), COORDINATE_BITS)


def rays_for(core: Core, geometry: Geometry, layout: Layout) -> Rays:
    """Rays over a disc that just holds every knot."""
    rows, strips = np.nonzero(layout.wanted_spans)
    ends = layout.position(rows, np.stack([strips, strips + 1]) * SPAN)
    return Rays(core, geometry, layout, 1.001 * float(np.hypot(*ends).max()))


def reciprocal_table(formats: Formats, near: float, far: float) -> Ints:
    depths = np.linspace(near, far, (1 << formats.table) + 1)
    return _table(LARGEST_RECIPROCAL * near / depths * 2**formats.factor)


def tile_coordinates(formats: Formats, points: Floats, rows: int, steps: int) -> Ints:
    """As `Job.coordinates`, from a tile's middle and the points one row and one step from it.

    The middle lies so many `rows` and `steps` from where the core begins to count.
    """
    # The core cuts the steps short, so they are rounded here, and counted from the middle.
    dropped = COORDINATE_BITS - formats.coordinate
    rises = nearest_integers((points[..., 1:] - points[..., :1]) / 2**dropped) << dropped
    origin = nearest_integers(points[..., 0]) - rows * rises[..., 0] - steps * rises[..., 1]
    # Half of the bits that the lookup drops.
    origin += 1 << (COORDINATE_BITS - formats.word - 1)
    return unsigned(np.dstack([origin, rises]), COORDINATE_BITS)


def _table(values: Floats) -> Ints:
    """Words for the pieces between these values. One too steep to hold shows in `accuracy`."""
    whole = nearest_integers(values)
    steepest = 2 ** (TABLE_SLOPE_BITS - 1)
    slopes = np.diff(whole).clip(-steepest, steepest - 1) % (2 * steepest)
    return np.asarray(unsigned(whole[:-1], TABLE_VALUE_BITS) | slopes << TABLE_VALUE_BITS)
