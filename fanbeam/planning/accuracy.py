"""How far the core's index and weight stray from the exact ones, for one scan and image."""

from dataclasses import dataclass

import numpy as np

from fanbeam.common.arrays import Ints
from fanbeam.core.formats import (
    CURVE_BITS,
    INDEX_FRACTION,
    KNOT_FRACTION,
    KNOT_STEP_BITS,
    KNOTS,
    SPAN,
)
from fanbeam.core.job import Setup, Tile
from fanbeam.model.lookup import trace
from fanbeam.planning.rays import Rays

TRIAL_ANGLES = (np.arange(48) + 0.37) * 2 * np.pi / 48
_SPREAD_SPANS = 600
_RIM_SPANS = 300
_STEP_MARGIN = 0.8
"""Of a step's range. A step that wrapped at an angle between those tried would go unseen."""


@dataclass(frozen=True)
class LookupAccuracy:
    """Errors of the index in elements, and of the weight as a share of itself."""

    index_rms: float
    index_max: float
    weight_rms: float
    weight_max: float

    def share_of(self, limit: "LookupAccuracy") -> float:
        """The largest of the four, each against its limit."""
        return float(max(vars(self)[name] / bound for name, bound in vars(limit).items()))


HOPELESS = LookupAccuracy(np.inf, np.inf, np.inf, np.inf)


def measure(rays: Rays, setup: Setup, tiles: tuple[Tile, ...]) -> LookupAccuracy:
    """Run the model's lookup on spans all over the image, and on those nearest the source."""
    layout, formats = rays.layout, rays.core.formats
    unshared = rays.core.replace(views_per_weight=1)
    places = [tile.spans() for tile in tiles]
    owner = np.repeat(np.arange(len(tiles)), [len(rows) for rows, _ in places])
    rows, strips = np.concatenate(places, axis=1)
    corners = np.array([(tile.first_row, tile.first_strip) for tile in tiles])
    image_rows, image_strips = corners[owner].T + np.stack([rows, strips])

    reach = np.hypot(
        *layout.position(image_rows, np.stack([image_strips, image_strips + 1]) * SPAN)
    ).max(axis=0)
    spread = np.unique(np.linspace(0, len(rows) - 1, _SPREAD_SPANS).astype(np.int64))
    chosen = np.union1d(spread, np.argsort(reach, kind="stable")[-_RIM_SPANS:])
    kept = np.arange(0, SPAN, layout.oversampling)
    found, exact = [], []
    for number in np.unique(owner[chosen]):
        ours, tile = chosen[owner[chosen] == number], tiles[number]
        first_columns = image_strips[ours] * SPAN
        if not _steps_fit(rays, tile, image_rows[ours], first_columns):
            return HOPELESS
        windows = rays.windows(tile, TRIAL_ANGLES)
        coordinates = windows.coordinates if windows else rays.coordinates(TRIAL_ANGLES)
        found.append(trace(unshared, setup, coordinates, tile, rows[ours], strips[ours]))
        columns = first_columns + kept[:, None, None]
        exact.append(rays.exact(tile, TRIAL_ANGLES, image_rows[ours], columns))
    index, weight = np.concatenate(found, axis=-1)[:, :: layout.oversampling]
    exact_index, exact_weight = np.concatenate(exact, axis=-1)
    image_rows, columns = image_rows[chosen], image_strips[chosen] * SPAN + kept[:, None, None]

    pixel = columns // layout.oversampling
    wanted = (pixel < layout.grid.size) & layout.wanted[image_rows, pixel % layout.grid.size]
    wrap = 2**formats.element
    centred = index / 2**INDEX_FRACTION - 2.0 ** -(rays.core.fraction_bits + 1)
    index_error = centred - exact_index
    index_error -= wrap * np.rint(index_error / wrap)
    weight_error = weight / 2**formats.weight / exact_weight - 1
    evenly = wanted & np.isin(chosen, spread)
    figures = []
    for error in (index_error, weight_error):
        squares = np.square(error, out=error)
        mean, most = squares.mean(axis=1, keepdims=True), squares.max(axis=1, keepdims=True)
        figures += [float(np.sqrt(mean[evenly].mean())), float(np.sqrt(most[wanted].max()))]
    return LookupAccuracy(*figures)


def _steps_fit(rays: Rays, tile: Tile, rows: Ints, first_columns: Ints) -> bool:
    knots = np.arange(KNOTS)[:, None, None] * (SPAN // 2)
    index, weight = rays.exact(tile, TRIAL_ANGLES, rows, first_columns + knots)
    formats = rays.core.formats
    needs = (
        (np.diff(index, axis=0), KNOT_STEP_BITS - KNOT_FRACTION),
        (np.diff(index, 2, axis=0), CURVE_BITS - KNOT_FRACTION),
        (np.diff(weight, axis=0), formats.weight_step - formats.weight),
    )
    return all(np.abs(steps).max() < _STEP_MARGIN * 2.0 ** (bits - 1) for steps, bits in needs)
