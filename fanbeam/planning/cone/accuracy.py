"""How far a cone's core strays from the exact row, column and weight."""

from collections.abc import Sequence

import numpy as np

from fanbeam.core.cone_job import patches_of
from fanbeam.core.formats import INDEX_FRACTION, SPAN
from fanbeam.core.job import Setup, Tile
from fanbeam.model.lookup import cone_steps
from fanbeam.planning.accuracy import HOPELESS, LookupAccuracy
from fanbeam.planning.cone.bricks import corners
from fanbeam.planning.cone.patches import ConeRays

_BRICKS = 24
_VOXELS = np.array([0, SPAN // 2, SPAN - 1])


def measure(rays: ConeRays, setup: Setup, tiles: Sequence[Tile]) -> LookupAccuracy:
    """Run the model's lookup on the corners of some of the bricks, where it is least exact."""
    cone, formats, indices, weights = rays.volume.cone, rays.core.formats, [], []
    for number in np.unique(np.linspace(0, len(tiles) - 1, _BRICKS).astype(np.int64)):
        tile, (rows, strips) = tiles[number], corners(tiles[number])
        patches, within = patches_of(tile), (rows - tile.first_row, strips - tile.first_strip)
        start, step, weight = cone_steps(formats, setup, patches, *within, slice(None))
        a, b = rays.frame(rows, strips)
        whole = weight[::2] + weight[1::2]
        if not whole.all():
            return HOPELESS
        weights.append(whole / 2**formats.weight * (b / rays.unit_depth) ** 2 - 1)

        column, row = np.divmod(start / 2**INDEX_FRACTION, patches.rows[:, None])
        column = weight * (2 * column + patches.first_columns[:, None])
        indices.append((column[::2] + column[1::2]) / whole - cone.element_of(a / b))
        # The lanes drop the index's lowest bits, and the rows were raised to allow for that.
        row += patches.first_rows[:, None] - 2.0 ** -(rays.core.fraction_bits + 1)
        row = row + step / 2**INDEX_FRACTION * _VOXELS[:, None, None]
        indices.append(
            row[:, ::2] - cone.row_of(rays.heights(patches.top, _VOXELS)[:, None, None] / b)
        )
    figures = []
    for errors in (indices, weights):
        flat = np.concatenate([each.ravel() for each in errors])
        figures += [float(np.sqrt(np.mean(flat**2))), float(np.abs(flat).max())]
    return LookupAccuracy(*figures)
