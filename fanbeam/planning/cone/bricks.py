"""Cuts a layer of a volume into bricks, which are six-sided when seen along the axis.

Each brick is sent what it sees of every picture, so the link's load follows the bricks' mean width,
and a lane must hold the widest view of one. For its area, a hexagon is 7 % narrower than a square
on average, and 12 % at its widest.
"""

import math

import numpy as np

from fanbeam.common.arrays import Ints, Mask
from fanbeam.core import Core
from fanbeam.core.job import Tile

_MIDDLES = ((1 / 2, 1 / 3), (0, 1 / 3), (0, 0))
"""Where the wanted voxels' middle is tried, in a brick's widths and heights: in the brick's own
middle, on a side, and at a corner."""


def bricks(core: Core, wanted: Mask, spans: int) -> tuple[Tile, ...]:
    """Bricks of at most so many spans, for each strip from its first wanted row to its last."""
    width = min(max(round(math.sqrt(spans * 2 / math.sqrt(3))), 1), core.strips, spans)
    height = max(min(spans // width, core.tile_height * 3 // 4), 1)
    is_used = wanted.any(axis=0)
    if not is_used.any():
        return ()
    starts = np.where(is_used, wanted.argmax(axis=0), len(wanted))
    ends = np.where(is_used, len(wanted) - wanted[::-1].argmax(axis=0), 0)
    strips = np.flatnonzero(is_used)
    middle = (strips[0] + strips[-1] + 1) / 2, (starts.min() + ends.max()) / 2
    tilings = [
        _tiling(core, starts, ends, width, height, round(middle[0] - x * width),
                round(middle[1] - y * height))
        for x, y in _MIDDLES
    ]  # fmt: skip
    return min(tilings, key=lambda tiles: sum(map(_girth, tiles)))


def _girth(tile: Tile) -> int:
    return tile.rows + sum(start < end for start, end in tile.outline)


def _tiling(
    core: Core, starts: Ints, ends: Ints, width: int, height: int, left: int, top: int
) -> tuple[Tile, ...]:
    """Bands of bricks, each half a brick aside from the last, so that their tips interlock."""
    tip = height * (width - np.abs(2 * np.arange(width) + 1 - width)) // (3 * width)
    below = height - np.roll(tip, width // 2)
    starts, ends = np.pad(starts, width, constant_values=ends.max()), np.pad(ends, width)
    tiles = []
    for band in range((starts.min() - top) // height, (ends.max() - top) // height + 2):
        row = top + band * height
        for strip in range(
            (left + band * (width // 2)) % width - width, len(ends) - 2 * width, width
        ):
            ours = slice(strip + width, strip + 2 * width)
            first, end = np.maximum(row - tip, starts[ours]), np.minimum(row + below, ends[ours])
            if (first < end).any():
                tiles.append(_tile(core, strip, first, end))
    return tuple(tiles)


def _tile(core: Core, strip: int, starts: Ints, ends: Ints) -> Tile:
    is_used = starts < ends
    left, top = int(is_used.argmax()), int(starts[is_used].min())
    bounds = (np.column_stack([starts, ends]) - top) * is_used[:, None]
    outline = [(start, end) for start, end in bounds[left:].tolist()]
    outline += [(0, 0)] * (core.strips - len(outline))
    return Tile(first_row=top, first_strip=strip + left, outline=tuple(outline))


def corners(tile: Tile) -> tuple[Ints, Ints]:
    """Rows and strips, in the volume, of the spans whose hull holds the brick."""
    points: list[tuple[int, int]] = []
    used = [
        (strip, start, end - 1) for strip, (start, end) in enumerate(tile.outline) if start < end
    ]
    for side in ([(x, y) for x, y, _ in used], [(x, y) for x, _, y in reversed(used)]):
        hull: list[tuple[int, int]] = []
        for x, y in side:
            while len(hull) > 1 and _turn(hull[-2], hull[-1], (x, y)) <= 0:
                hull.pop()
            hull.append((x, y))
        points += hull
    strips, rows = np.array(points).T
    return tile.first_row + rows, tile.first_strip + strips


def _turn(a: tuple[int, int], b: tuple[int, int], c: tuple[int, int]) -> int:
    return (b[0] - a[0]) * (c[1] - a[1]) - (b[1] - a[1]) * (c[0] - a[0])
