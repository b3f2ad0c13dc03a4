"""A cone's geometry as the lookup's table, and each brick's patches with their headers."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fanbeam.common.arrays import Floats, Ints, nearest_integers
from fanbeam.core import Core
from fanbeam.core.formats import (
    COORDINATE_BITS,
    INDEX_FRACTION,
    KNOT_FRACTION,
    PATCH_BITS,
    SAMPLE_BITS,
    SPAN,
)
from fanbeam.core.job import Patches, Tile
from fanbeam.geometry.cone import Volume
from fanbeam.planning.cone.bricks import corners
from fanbeam.planning.rays import LARGEST_RECIPROCAL, reciprocal_table, tile_coordinates

MARGIN = 0.1
"""Columns and rows on each side of a patch, for the error of the index."""
_LARGEST = (1 << PATCH_BITS) - 1


@dataclass(frozen=True, eq=False)
class ConeRays:
    """The core computes `oversampling` voxels along the axis for each of the volume's.

    Each patch has its own columns and rows, which are counted from its corner. Multiplied by the
    depth they are straight lines across the brick, so the core's division gives them exactly,
    however large the detector is.
    """

    core: Core
    volume: Volume
    oversampling: int

    @cached_property
    def depths(self) -> tuple[float, float]:
        """The b at which the core's depth is 0, and 1."""
        near, far = (depths[self.volume.in_view] for depths in self.volume.depths)
        spare = 1e-3 * (far.max() - near.min() + self.volume.grid.pixel_size)
        return float(near.min() - spare), float(far.max() + spare)

    @property
    def unit_depth(self) -> float:
        """The b at which the reciprocal, and so the weight, would be 1."""
        return LARGEST_RECIPROCAL * self.depths[0]

    @property
    def steepest_step(self) -> float:
        """The rows from one of the core's voxels to the next, at that depth."""
        return self.volume.spacing / self.oversampling / self.volume.cone.row_step / self.unit_depth

    def reciprocal(self) -> Ints:
        return reciprocal_table(self.core.formats, *self.depths)

    def frame(self, rows: Ints, strips: Ints) -> tuple[Floats, Floats]:
        """`Cone.panel_frame` of these spans, as [picture, span]."""
        grid, cone = self.volume.grid, self.volume.cone
        x, y = grid.x[0] + strips * grid.pixel_size, grid.y[0] - rows * grid.pixel_size
        return cone.panel_frame(cone.fan.angles[:, None], x, y)

    def heights(self, top: int, voxels: Ints) -> Floats:
        """z of these voxels of a span that begins at the slice `top`."""
        return self.volume.height_of(top + voxels / self.oversampling)

    def patches(self, tile: Tile, top: int, rows: range) -> tuple[Patches, float]:
        """For the brick that begins at the slice `top`, of pictures that are cut to these `rows`.

        Also gives how much of what the core can hold they need, which must not pass 1.
        """
        cone, (a, b) = self.volume.cone, self.frame(*corners(tile))
        seen = cone.element_of(a / b)
        # A view reads the nearest of its own columns, which are two apart.
        parity = np.arange(2)
        low, high = (
            nearest_integers(np.floor((end[:, None] - parity + 1) / 2))
            for end in (seen.min(axis=1) - MARGIN, seen.max(axis=1) + MARGIN)
        )
        first_columns, columns = (2 * low + parity).ravel(), (high - low + 1).ravel()
        near, far = b.min(axis=1), b.max(axis=1)
        ends = self.heights(top, np.array([0, SPAN - 1]))[:, None, None]
        first, last = cone.row_of(ends / np.array([near, far])) + self._row_bias
        first_rows = nearest_integers(np.floor(first.min(axis=0) - MARGIN))
        heights = nearest_integers(np.floor(last.max(axis=0) + MARGIN)) + 2 - first_rows

        rise = SPAN * self.steepest_step
        numerators = np.maximum(2 * columns[::2] + 2, first.max(axis=0) + 1 - first_rows) * far
        widest = max(numerators.max() / self.unit_depth, heights.max(), rise) / _LARGEST
        first_rows, heights = np.repeat(first_rows, 2), np.repeat(heights, 2)
        patches = Patches(
            coordinates=self._coordinates(tile, top, first_columns, first_rows),
            rises=np.full(len(columns), round(rise * 2 ** (SAMPLE_BITS - PATCH_BITS))),
            rows=heights,
            lengths=columns * heights,
            first_columns=first_columns,
            first_rows=first_rows - rows.start,
            top=top,
        )
        return patches, max(int(patches.lengths.max()) / self.core.lane_words, float(widest) ** 2)

    @property
    def _row_bias(self) -> float:
        """Half of what the fitter and the lanes drop of a row, which makes that a rounding."""
        dropped = self.core.fraction_bits, KNOT_FRACTION
        return sum(2.0 ** -(bits + 1) for bits in dropped) - 2.0 ** -(INDEX_FRACTION + 1)

    def _coordinates(self, tile: Tile, top: int, first_columns: Ints, first_rows: Ints) -> Ints:
        cone, (near, far) = self.volume.cone, self.depths
        row, strip = tile.rows // 2, sum(start < end for start, end in tile.outline) // 2
        across, down = np.array([0, 0, 1]), np.array([0, 1, 0])
        places = tile.first_row + row + down, tile.first_strip + strip + across
        a, b = (np.repeat(each, 2, axis=0) for each in self.frame(*places))
        columns = cone.element_of(a / b) + 1 - first_columns[:, None]
        rows = cone.row_of(self.volume.height_of(np.array(top, float)) / b) - first_rows[:, None]
        scale = b / self.unit_depth / (2 << PATCH_BITS)
        points = [(b - near) / (far - near), columns * scale, (rows + self._row_bias) * scale]
        return tile_coordinates(
            self.core.formats, np.stack(points, axis=1) * 2**COORDINATE_BITS, row, strip
        )
