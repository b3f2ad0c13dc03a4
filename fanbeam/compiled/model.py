"""The golden model's loops, compiled. A seeded property test holds them to NumPy's."""

import numpy as np

from fanbeam.common.arrays import Ints
from fanbeam.compiled.backproject import span_pixels
from fanbeam.compiled.filter import filter_into_lanes
from fanbeam.compiled.patches import cut_patches
from fanbeam.core import Core
from fanbeam.core.formats import SPAN
from fanbeam.core.job import Job, Samples, Setup, Tile
from fanbeam.model.lookup import Narrow
from fanbeam.model.loops import Loops


def _samples_for(job: Job, tile: Tile) -> Samples:
    if not tile.patches:
        return job.samples_for(tile)
    samples = np.zeros((job.setup.views, tile.patches.lengths.max()), np.int16)
    starts = np.arange(len(samples)) * samples.shape[1]
    cut_patches(job, tile.patches, starts, samples.reshape(-1))
    return samples


def _tile_pixels(
    core: Core, setup: Setup, coordinates: Ints, lanes: Narrow, tile: Tile
) -> tuple[Ints, bool]:
    every_span = np.arange(tile.pixels // SPAN)
    pixels, overflowed = span_pixels(core, setup, coordinates, lanes, tile, every_span)
    return pixels.ravel(), overflowed


def _pixels_at(job: Job, tile: Tile, places: Ints) -> Ints:
    lanes, _ = filter_into_lanes(job.core, job.setup, _samples_for(job, tile), job.gains)
    spans, columns = np.divmod(places, SPAN)
    pixels, _ = span_pixels(job.core, job.setup, job.coordinates_for(tile), lanes, tile, spans)
    return pixels[np.arange(len(places)), columns]


LOOPS = Loops(
    samples_for=_samples_for,
    filter_views=filter_into_lanes,
    tile_pixels=_tile_pixels,
    pixels_at=_pixels_at,
)
