"""Cuts an image into tiles of spans, and puts a core's pixels back together."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from fanbeam.common.arrays import Floats, Ints, Mask
from fanbeam.core import Core
from fanbeam.core.formats import SPAN
from fanbeam.core.job import Pixels, Tile
from fanbeam.geometry import Grid


@dataclass(frozen=True, eq=False)
class Layout:
    """The columns that the core computes: `oversampling` for each of the image's.

    A lane follows the index with a parabola, which strays over a span of coarse pixels. Finer
    columns, of which the image keeps some, shorten the span.
    """

    grid: Grid
    wanted: Mask
    oversampling: int

    @property
    def column_pitch(self) -> float:
        return self.grid.pixel_size / self.oversampling

    def position(self, rows: Ints, columns: Ints) -> tuple[Floats, Floats]:
        """x and y of the core's rows and columns."""
        x = self.grid.x[0] + columns * self.column_pitch
        return x, self.grid.y[0] - rows * self.grid.pixel_size

    @cached_property
    def wanted_spans(self) -> Mask:
        """By row and strip."""
        starts = np.arange(0, self.grid.size, SPAN // self.oversampling)
        return np.asarray(np.logical_or.reduceat(self.wanted, starts, axis=1))

    @cached_property
    def _extents(self) -> list[tuple[int, int]]:
        """Of the rows and of the strips that hold a wanted span."""
        return [_extent(places) for places in np.nonzero(self.wanted_spans)]

    @property
    def extent(self) -> list[int]:
        """How many rows and strips the tiles must cover."""
        return [end - start for start, end in self._extents]

    @cached_property
    def _spans_before(self) -> Ints:
        """The wanted spans above each row and left of each strip."""
        return np.pad(self.wanted_spans.cumsum(axis=0).cumsum(axis=1), ((1, 0), (1, 0)))

    def _edges(self, most_rows: int, most_strips: int) -> list[list[int]]:
        """Of the tiles, down and across."""
        return list(map(_even_edges, self._extents, (most_rows, most_strips)))

    def spans_of_tiles(self, core: Core) -> Ints:
        """How many each of the `tiles` has, found far sooner than they are."""
        corners = self._spans_before[np.ix_(*self._edges(core.tile_height, core.strips))]
        counts = np.diff(np.diff(corners, axis=0), axis=1)
        return np.asarray(counts[counts > 0])

    def tiles(self, core: Core, most_strips: int = 0, most_rows: int = 0) -> tuple[Tile, ...]:
        """Tiles of about equal size, as a small one would wait for the filter.

        Unless the most strips and rows are given, they are the core's.
        """
        spans = self.wanted_spans
        down, across = self._edges(most_rows or core.tile_height, most_strips or core.strips)
        return tuple(
            _tile(core, spans[top:bottom, left:right], top, left)
            for top, bottom in pairwise(down)
            for left, right in pairwise(across)
            if spans[top:bottom, left:right].any()
        )

    def assemble(self, tiles: tuple[Tile, ...], pixels: Pixels, unit: float = 1.0) -> Floats:
        """The image of the core's output, times `unit`. Unwanted pixels hold anything."""
        kept = pixels.reshape(-1, SPAN)[:, :: self.oversampling]
        size, per_span = self.grid.size, kept.shape[1]
        image = np.zeros((size, -(-size // per_span), per_span))
        start = 0
        for tile in tiles:
            rows, strips = tile.spans()
            values = kept[start : start + len(rows)] * (unit * 2.0**tile.shift)
            image[tile.first_row + rows, tile.first_strip + strips] = values
            start += len(rows)
        return image.reshape(size, -1)[:, :size]


def _extent(places: Ints) -> tuple[int, int]:
    return (int(places.min()), int(places.max()) + 1) if len(places) else (0, 0)


def _even_edges(extent: tuple[int, int], longest: int) -> list[int]:
    start, end = extent
    parts = -(-(end - start) // longest)
    return [start + (end - start) * part // parts for part in range(parts + 1)]


def _tile(core: Core, spans: Mask, top: int, left: int) -> Tile:
    first, _ = _extent(np.nonzero(spans)[0])
    outline = [_extent(np.flatnonzero(strip)) for strip in spans[first:].T]
    outline += [(0, 0)] * (core.strips - len(outline))
    return Tile(first_row=top + first, first_strip=left, outline=tuple(outline))
