"""From filtered views to the sums of a tile."""

import numpy as np

from fanbeam.arrays import Ints
from fanbeam.core import Core
from fanbeam.core.formats import INDEX_FRACTION, SPAN, TERM_FRACTION
from fanbeam.core.job import Setup, Tile
from fanbeam.model.integers import rounded, unsigned
from fanbeam.model.lookup import Narrow, trace

_UPDATES_AT_ONCE = 1 << 18


def upsample(views: Ints, bits: int) -> Ints:
    """2 ** bits values for each element, on the line to the next one, or to zero at the end."""
    rise = np.diff(views, axis=1, append=0)
    dense = views[..., None] + rounded(rise[..., None] * np.arange(1 << bits), bits)
    return dense.reshape(len(views), -1)


def lane_contents(core: Core, views: Ints) -> Narrow:
    """The memory of a lane that holds each view: zero beyond the view's end."""
    stored = upsample(views, core.upsampling)
    return np.pad(stored, ((0, 0), (0, core.lane_words - stored.shape[1]))).astype(np.int32)


def interpolate(core: Core, contents: Narrow, index: Narrow) -> Narrow:
    """Values at indices given as [..., view, span]. The memory's last word adjoins its first."""
    position = index >> (INDEX_FRACTION - core.fraction_bits)
    first_word = (np.arange(len(contents)) * core.lane_words)[:, None]
    if core.interpolation == "nearest":
        return np.asarray(contents.take(position + first_word))
    address = (position >> core.fraction_bits) + first_word
    rise = (np.roll(contents, -1, axis=1) - contents).take(address)
    rise *= unsigned(position, core.fraction_bits)
    return np.asarray(contents.take(address) + rounded(rise, core.fraction_bits))


def backproject(core: Core, setup: Setup, coordinates: Ints, views: Ints, tile: Tile) -> Ints:
    """The tile's sums in the order of the core's output, not yet held to the memory's width."""
    sums = np.zeros((SPAN, tile.pixels // SPAN), dtype=np.int64)
    spans = tile.spans()
    batch = max(_UPDATES_AT_ONCE // max(tile.pixels, core.lane_words), 1)
    for start in range(0, len(views), batch):
        chosen = slice(start, start + batch)
        index, weight = trace(core.formats, setup, coordinates[chosen], tile, *spans)
        value = interpolate(core, lane_contents(core, views[chosen]), index)
        product = np.multiply(value, weight, dtype=np.int64)
        sums += rounded(product, core.formats.weight - TERM_FRACTION).sum(axis=1)
    return sums.T.ravel()
