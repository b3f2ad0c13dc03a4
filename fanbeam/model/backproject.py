"""From filtered views to the sums of a tile."""

from collections.abc import Callable

import numpy as np

from fanbeam.arrays import Ints
from fanbeam.core import Core
from fanbeam.core.formats import INDEX_FRACTION, SPAN, TERM_FRACTION
from fanbeam.core.job import Setup, Tile
from fanbeam.model.integers import round_in_place, rounded, saturated, unsigned
from fanbeam.model.lookup import Narrow, trace

_UPDATES_AT_ONCE = 1 << 18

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
    read, spans = view_reader(core, views), np.arange(tile.pixels // SPAN)
    batch = max(_UPDATES_AT_ONCE // (SPAN * len(views)), 1)
    parts = []
    for start in range(0, len(spans), batch):
        chosen = spans[start : start + batch]
        places = (axis[chosen] for axis in tile.spans())
        index, weight = trace(core, setup, coordinates, tile, *places)
        parts.append(accumulate(core, tile, chosen, interpolate(core, read, index), weight))
    pixels, overflows = zip(*parts, strict=True)
    return np.hstack(pixels).T.ravel(), any(overflows)


def accumulate(
    core: Core, tile: Tile, spans: Ints, value: Narrow, weight: Narrow
) -> tuple[Ints, bool]:
    """Pixels, as [pixel of the span, span], from every view's value and weight there."""
    if core.views_per_weight == 2:
        value = value[:, ::2] + value[:, 1::2]
    terms = np.multiply(value, weight, dtype=np.int64)
    round_in_place(terms, core.formats.weight - TERM_FRACTION)
    if tile.schedule is None:
        return saturated(terms.sum(axis=1), core.pixel_bits)

    # Each time that the raster comes by, it adds the units that have joined since the last time.
    count = tile.pixels // SPAN
    joins = tile.schedule.joins(terms.shape[1], core.units, count)
    visits = np.arange(joins[-1] // count + 2)[:, None] * count
    joined = np.searchsorted(joins, visits + (spans - tile.schedule.skip) % count, side="right")
    running = np.cumsum(terms, axis=1, out=terms)
    so_far = running[:, joined - 1, np.arange(len(spans))] * (joined > 0)
    sweeps = np.diff(so_far, axis=1, prepend=0)
    sums = np.cumsum(rounded(sweeps, tile.shift * core.sum_shift), axis=1)
    mark = overflow_mark(core)
    overflowed = (np.abs(sums) >= -mark).any(axis=1)
    return np.where(overflowed, mark, sums[:, -1]), bool(overflowed.any())
