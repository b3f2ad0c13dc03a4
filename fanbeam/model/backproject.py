"""From filtered views to the sums of a tile."""

from collections.abc import Callable, Iterable, Iterator
from functools import reduce

import numpy as np

from fanbeam.common.arrays import Ints
from fanbeam.core import Core
from fanbeam.core.formats import INDEX_FRACTION, SPAN, TERM_FRACTION
from fanbeam.core.job import Setup, Tile
from fanbeam.model.integers import round_in_place, rounded, saturated, unsigned
from fanbeam.model.lookup import Narrow, trace

_UPDATES_IN_A_PART = 1 << 21
"""Of the spans that are summed together. Many spans make NumPy's inner loops long."""
_UPDATES_AT_ONCE = 1 << 17
"""Few enough to stay in one processor core's own cache, for which no other worker competes."""

Reader = Callable[[Narrow], tuple[Narrow, Narrow]]
"""From addresses as [..., view, span] to the lanes' words there, and the rise to the next."""


def upsample(views: Ints, bits: int) -> Ints:
    """2 ** bits values for each element, on the line to the next one, or to zero at the end."""
    rise = np.diff(views, axis=1, append=0)
    dense = views[..., None] + rounded(rise[..., None] * np.arange(1 << bits), bits)
    return dense.reshape(len(views), -1)


def memory_reader(contents: Ints) -> Reader:
    """Of lanes whose whole memories hold these rows. The last word adjoins the first."""
    words = contents.astype(np.int32)
    rises = np.roll(words, -1, axis=1) - words
    first_word = (np.arange(len(words)) * words.shape[1])[:, None]

    def read(address: Narrow) -> tuple[Narrow, Narrow]:
        place = address + first_word
        return words.take(place), rises.take(place)

    return read


def view_reader(core: Core, views: Ints) -> Reader:
    """Of lanes that hold these views, and zeros beyond their ends."""
    return memory_reader(np.pad(views, ((0, 0), (0, (1 << core.formats.element) - views.shape[1]))))


def interpolate(core: Core, read: Reader, index: Narrow) -> Narrow:
    """Values at indices given as [..., view, span]."""
    position = index >> (INDEX_FRACTION - core.fraction_bits)
    element = position >> core.fraction_bits
    value, rise = read(element)
    if core.upsampling:
        # Upsampling gives the same values, except that the last element falls towards zero.
        rise = np.where(element == (1 << core.formats.element) - 1, -value, rise)
    rise *= unsigned(position, core.fraction_bits)
    return np.asarray(value + rounded(rise, core.fraction_bits))


def overflow_mark(core: Core) -> int:
    """What a scheduled core leaves in a pixel whose sum has ever left the memory's range."""
    return -(1 << (core.pixel_bits - 1))


def tile_pixels(
    core: Core, setup: Setup, coordinates: Ints, views: Ints, tile: Tile
) -> tuple[Ints, bool]:
    """The tile's pixels in the order of the core's output, and whether any overflowed."""
    spans = np.arange(tile.pixels // SPAN)
    spans_at_once = min(max(_UPDATES_IN_A_PART // (SPAN * len(views)), 1), len(spans))
    # Even, so that views that share a weight stay together.
    views_at_once = 2 * max(_UPDATES_AT_ONCE // (2 * SPAN * spans_at_once), 1)
    blocks = [slice(first, first + views_at_once) for first in range(0, len(views), views_at_once)]
    readers = [view_reader(core, views[block]) for block in blocks]

    def terms(chosen: Ints) -> Iterator[Ints]:
        rows, strips = (axis[chosen] for axis in tile.spans())
        for block, read in zip(blocks, readers, strict=True):
            index, weight = trace(core, setup, coordinates, tile, rows, strips, views=block)
            yield weighted(core, interpolate(core, read, index), weight)

    parts = np.split(spans, spans[spans_at_once::spans_at_once])
    sums = [accumulate(core, tile, part, len(views), terms(part)) for part in parts]
    pixels, overflows = zip(*sums, strict=True)
    return np.hstack(pixels).T.ravel(), any(overflows)


def weighted(core: Core, value: Narrow, weight: Narrow) -> Ints:
    """What these views add, as [pixel of the span, term, span]. Each weight makes one term."""
    if core.views_per_weight == 2:
        value = value[:, ::2] + value[:, 1::2]
    terms = np.multiply(value, weight, dtype=np.int64)
    round_in_place(terms, core.formats.weight - TERM_FRACTION)
    return terms


def accumulate(
    core: Core, tile: Tile, spans: Ints, views: int, blocks: Iterable[Ints]
) -> tuple[Ints, bool]:
    """Pixels, as [pixel of the span, span], from the terms of all `views`, a block at a time."""
    if tile.schedule is None:
        return saturated(reduce(np.add, (terms.sum(axis=1) for terms in blocks)), core.pixel_bits)

    # Each time that the raster comes by, it adds the units that have joined since the last time.
    count = tile.pixels // SPAN
    joins = tile.schedule.joins(views // core.views_per_weight, core.units, count)
    visits = np.arange(joins[-1] // count + 2)[:, None] * count
    joined = np.searchsorted(joins, visits + (spans - tile.schedule.skip) % count, side="right")
    sweeps = np.diff(_sums_of_first(joined, blocks), axis=1, prepend=0)
    sums = np.cumsum(rounded(sweeps, tile.shift * core.sum_shift), axis=1)
    mark = overflow_mark(core)
    overflowed = (np.abs(sums) >= -mark).any(axis=1)
    return np.where(overflowed, mark, sums[:, -1]), bool(overflowed.any())


def _sums_of_first(counts: Ints, blocks: Iterable[Ints]) -> Ints:
    """For counts given as [visit, span], each pixel's sum of that many terms."""
    done, total, sums = 0, np.zeros(1, dtype=np.int64), None
    for terms in blocks:
        if sums is None:
            sums = np.zeros((len(terms), *counts.shape), dtype=np.int64)
        terms[:, 0] += total
        running = np.cumsum(terms, axis=1, out=terms)
        visit, span = np.nonzero((done < counts) & (counts <= done + terms.shape[1]))
        sums[:, visit, span] = running[:, counts[visit, span] - done - 1, span]
        done, total = done + terms.shape[1], running[:, -1]
    assert sums is not None
    return sums
