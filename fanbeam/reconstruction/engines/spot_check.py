"""Holds a sample of a board's pixels to the golden model."""

from collections.abc import Iterator

import numpy as np

from fanbeam.common.arrays import Ints
from fanbeam.compiled.choice import model_loops
from fanbeam.core.job import Job, Pixels
from fanbeam.errors import FanbeamError

_FIRST_TILES, _FIRST_PIXELS = 4, 384
"""Of a run's first slice. A fault that spoils one pixel in a hundred gets past them once in 47."""
_TILES_FOR_EACH_CHECK, _LATER_PIXELS = 8, 4
"""Of later slices. Every pixel has passed through every lane, so even a few test them all."""
_EARLY_SLICES, _GATHERED = 16, 4
"""After the early ones, one slice takes the checks of several, as filtering it is the cost."""
_CHEAPER_THAN_THE_SLICE = 400
"""The compiled loops save a slice's check about this many times less than the whole slice."""


def spots(job: Job, number: int) -> Iterator[tuple[int, Ints]]:
    """The tiles that are checked in slice `number` of a run, and the places in each."""
    rng, count = np.random.default_rng(number), len(job.tiles)
    tiles, each = -(-count // _TILES_FOR_EACH_CHECK), _LATER_PIXELS
    if number == 0:
        tiles = max(tiles, min(count, _FIRST_TILES))
        each = max(each, _FIRST_PIXELS // tiles)
    elif number >= _EARLY_SLICES:
        tiles, each = tiles * (number % _GATHERED == _GATHERED - 1), each * _GATHERED
    for chosen in rng.choice(count, tiles, replace=False).tolist():
        pixels = job.tiles[chosen].pixels
        yield chosen, rng.choice(pixels, min(each, pixels), replace=False)


def spot_check(job: Job, pixels: Pixels, number: int, slices: int = 1) -> int:
    """Refuse slice `number` of a run if a pixel differs. Returns how many were compared."""
    starts = np.cumsum([0, *(tile.pixels for tile in job.tiles)])
    loops = model_loops(slices * job.pixels * job.setup.views // _CHEAPER_THAN_THE_SLICE)
    compared = 0
    for chosen, places in spots(job, number):
        expected = loops.pixels_at(job, job.tiles[chosen], places)
        compared += len(places)
        if wrong := int(np.sum(pixels[starts[chosen] + places] != expected)):
            raise FanbeamError(
                f"{wrong} of {compared} pixels that were checked differ from the golden model, so "
                "the board's image is not used; run `fanbeam selftest` on it, and check its power "
                "and cooling, or build it again with a lower --clock"
            )
    return compared
