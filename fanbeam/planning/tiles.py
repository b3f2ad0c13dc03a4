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

    def tiles(self, core: Core, most_strips: int = 0, most_rows: int = 0) -> tuple[Tile, ...]:
        """Tiles of about equal size, as a small one would wait for the filter.

        Unless the most strips and rows are given, they are the core's.
        """
        spans = self.wanted_spans
        rows, strips = np.nonzero(spans)
        bands = _even_parts(rows, most_rows or core.tile_height)
        columns = _even_parts(strips, most_strips or core.strips)
        return tuple(
            _tile(core, spans[top:bottom, left:right], top, left)
            for top, bottom in bands
            for left, right in columns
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


def _even_parts(used: Ints, longest: int) -> list[tuple[int, int]]:
    start, end = _extent(used)
    parts = -(-(end - start) // longest)
    return list(pairwise(start + (end - start) * part // parts for part in range(parts + 1)))


def _tile(core: Core, spans: Mask, top: int, left: int) -> Tile:
    first, _ = _extent(np.nonzero(spans)[0])
    outline = [_extent(np.flatnonzero(strip)) for strip in spans[first:].T]
    outline += [(0, 0)] * (core.strips - len(outline))
    return Tile(first_row=top + first, first_strip=left, outline=tuple(outline))
