"""Cuts an image into tiles of spans, and puts a core's pixels back together."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from fanbeam.arrays import Floats, Ints, Mask
from fanbeam.core import Core
from fanbeam.core.formats import SPAN
from fanbeam.core.job import Tile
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

    def wanted_spans(self) -> Mask:
        """By row and strip."""
        starts = np.arange(0, self.grid.size, SPAN // self.oversampling)
        return np.asarray(np.logical_or.reduceat(self.wanted, starts, axis=1))

    def tiles(self, core: Core) -> tuple[Tile, ...]:
        """Tiles of about equal size, as a small one would wait for the filter."""
        spans = self.wanted_spans()
        rows, strips = np.nonzero(spans)
        bands, columns = _even_parts(rows, core.tile_height), _even_parts(strips, core.strips)
        return tuple(
            _tile(core, spans[top:bottom, left:right], top, left)
            for top, bottom in bands
            for left, right in columns
            if spans[top:bottom, left:right].any()
        )

    def assemble(self, tiles: tuple[Tile, ...], pixels: NDArray[np.int32]) -> NDArray[np.int32]:
        """The image of the core's output. Pixels that are not wanted hold anything."""
        kept = pixels.reshape(-1, SPAN)[:, :: self.oversampling]
        size, per_span = self.grid.size, kept.shape[1]
        image = np.zeros((size, -(-size // per_span), per_span), dtype=np.int32)
        start = 0
        for tile in tiles:
            rows, strips = tile.spans()
            image[tile.first_row + rows, tile.first_strip + strips] = kept[
                start : start + len(rows)
            ]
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
