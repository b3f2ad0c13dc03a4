"""A whole job, from the inner loops. `fanbeam.compiled` has a faster set of those."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fanbeam.common.arrays import Ints, Progress
from fanbeam.core import Core
from fanbeam.core.job import Job, Outcome, Samples, Setup, Tile
from fanbeam.core.registers import Errors
from fanbeam.model.backproject import tile_pixels
from fanbeam.model.filter import filter_views
from fanbeam.model.spots import pixels_at

Integers = NDArray[np.signedinteger[Any]]


@dataclass(frozen=True, kw_only=True)
class Loops:
    samples_for: Callable[[Job, Tile], Samples]
    filter_views: Callable[[Core, Setup, Samples, Ints], tuple[Integers, bool]]
    """Each row may run on past its view, in the form that the same set's `tile_pixels` takes."""
    tile_pixels: Callable[[Core, Setup, Ints, Any, Tile], tuple[Integers, bool]]
    pixels_at: Callable[[Job, Tile, Ints], Integers]

    def run(self, job: Job, progress: Progress) -> Outcome:
        core, setup, errors, pixels, filtered = job.core, job.setup, Errors(0), [], None
        for done, tile in enumerate(job.tiles):
            progress(done, len(job.tiles))
            if (samples := self.samples_for(job, tile)) is not filtered:
                views, clipped = self.filter_views(core, setup, filtered := samples, job.gains)
                errors |= Errors.FILTER_OVERFLOW if clipped else 0
            sums, clipped = self.tile_pixels(core, setup, job.coordinates_for(tile), views, tile)
            errors |= Errors.SUM_OVERFLOW if clipped else 0
            pixels.append(sums.astype(np.int32))
        return Outcome(pixels=np.concatenate(pixels), errors=errors)


NUMPY = Loops(
    samples_for=lambda job, tile: job.samples_for(tile),
    filter_views=filter_views,
    tile_pixels=tile_pixels,
    pixels_at=pixels_at,
)
