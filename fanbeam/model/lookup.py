"""Each pixel's ray index and weight: exact at the knots of a span, stepped in between."""

import numpy as np
from numpy.typing import NDArray

from fanbeam.common.arrays import Ints
from fanbeam.core import Core
from fanbeam.core.formats import (
    COORDINATE_BITS,
    COORDINATE_GUARD,
    CURVE_BITS,
    INDEX_FRACTION,
    KNOT_FRACTION,
    KNOT_STEP_BITS,
    KNOTS,
    SAMPLE_BITS,
    SPAN,
    STEP_BITS,
    STEP_FRACTION,
    TABLE_SLOPE_BITS,
    TABLE_VALUE_BITS,
    WEIGHT_FRACTION,
    Formats,
    bits_for,
)
from fanbeam.core.job import Patches, Setup, Tile
from fanbeam.model.integers import rounded, signed, unsigned

Narrow = NDArray[np.int32]
"""Arrays with an entry for each pixel are 32 bits wide, which halves the model's time."""

_VOXELS = np.arange(SPAN, dtype=np.int32)[:, None, None]


def knot_coordinates(
    formats: Formats, coordinates: Ints, tile: Tile, rows: Ints, strips: Ints
) -> tuple[Ints, Ints]:
    """Depth and lateral position in these spans of the tile, each as [knot, view, span]."""
    origin, row_step, knot_step = coordinates.transpose(2, 1, 0)[..., None]
    origin = origin + tile.first_row * row_step + 2 * tile.first_strip * knot_step
    dropped = COORDINATE_BITS - formats.coordinate
    first = (origin >> dropped) + rows * (row_step >> dropped) + 2 * strips * (knot_step >> dropped)
    knots = np.stack([first + knot * (knot_step >> dropped) for knot in range(KNOTS)], axis=1)
    depth, lateral = knots >> (formats.coordinate - formats.word)
    return unsigned(depth, formats.word), signed(lateral, formats.word)


def read_table(formats: Formats, table: Ints, position: Ints, bits: int) -> Ints:
    """The table's value at a position of one word, along its entry's slope."""
    fraction_bits = formats.word - formats.table
    entry = table[position >> fraction_bits]
    slope = signed(entry >> TABLE_VALUE_BITS, TABLE_SLOPE_BITS)
    return unsigned(entry + (slope * unsigned(position, fraction_bits) >> fraction_bits), bits)


def look_up(formats: Formats, setup: Setup, depth: Ints, lateral: Ints) -> tuple[Ints, Ints]:
    """Index and weight at these points."""
    reciprocal = read_table(formats, setup.reciprocal, depth, formats.factor)
    index = lateral * reciprocal >> formats.factor
    if not formats.cone:
        ray = index + (1 << (formats.word - 1))
        index = read_table(formats, setup.detector_map, ray, formats.knot)
    return index, reciprocal**2 >> (2 * formats.factor - formats.weight)


def step_index(formats: Formats, knots: Ints) -> Narrow:
    """A parabola through the knots, by forward differences, as [pixel of the span, ...]."""
    first, second = signed(np.diff(knots, axis=0), KNOT_STEP_BITS)
    curve = signed(second - first, CURVE_BITS)
    # The 8 rounds the steps, whose lowest four bits are dropped.
    step = signed(16 * first + 8 - 8 * curve + (curve >> 1), STEP_BITS).astype(np.int32)
    narrow_curve = curve.astype(np.int32)
    spare = 32 - STEP_BITS
    step <<= spare
    narrow_curve <<= spare
    index = np.empty((SPAN, *step.shape), dtype=np.int32)
    index[0] = knots[0] << (INDEX_FRACTION - KNOT_FRACTION)
    for pixel in range(1, SPAN):
        np.add(index[pixel - 1], step >> (spare + STEP_FRACTION - INDEX_FRACTION), out=index[pixel])
        step += narrow_curve
    return unsigned(index, formats.element + INDEX_FRACTION)


def step_weight(formats: Formats, knots: Ints) -> Narrow:
    """Two lines through the knots, as [pixel of the span, ...]."""
    first, second = signed(np.diff(knots, axis=0), formats.weight_step)
    curve = signed(second - first, formats.weight_step)
    # A chord lies above the curve, by a twelfth of the second difference on average.
    # The one makes up for the knots and the result both being rounded down.
    start = ((knots[0] + 1) << WEIGHT_FRACTION) - curve - (curve >> 2)
    steps = np.stack([first, second]).astype(np.int32)
    weight = np.empty((SPAN, *start.shape), dtype=np.int32)
    weight[0] = start
    for pixel in range(1, SPAN):
        np.add(weight[pixel - 1], steps[(pixel - 1) // (SPAN // 2)], out=weight[pixel])
    return unsigned(weight >> WEIGHT_FRACTION, formats.weight)


def cone_steps(
    formats: Formats, setup: Setup, patches: Patches, rows: Ints, strips: Ints, views: slice
) -> tuple[Ints, Ints, Ints]:
    """The first index, its step and the weight in these spans of a brick, each as [view, span].

    A view reads only the nearest of its columns, and the weight holds that column's share. A span
    that would leave its patch has no weight.
    """
    numbers = patches.coordinates[views] >> (COORDINATE_BITS - formats.coordinate)
    origin, row_step, strip_step = numbers.transpose(2, 1, 0)[..., None]
    depth, *place = (origin + rows * row_step + strips * strip_step) >> COORDINATE_GUARD
    rise = patches.rises[views, None] << formats.word >> (SAMPLE_BITS + 1)
    numerators = signed(np.stack(np.broadcast_arrays(*place, rise)), formats.word)
    (column, row, rise), weight = look_up(formats, setup, unsigned(depth, formats.word), numerators)

    fraction = formats.patch_fraction
    # A view has every other column. Halves are added to what was rounded down.
    nearest, phase = np.divmod(column, 2 << fraction)
    share = 2 * np.minimum(phase, (2 << fraction) - 1 - phase) + 1
    weight = rounded((2 * weight + 1) * share, fraction + 2)
    start = (nearest * patches.rows[views, None] << fraction) + row
    start = start >> (fraction - KNOT_FRACTION) << (INDEX_FRACTION - KNOT_FRACTION)
    step = rounded(rise, fraction + bits_for(SPAN) - INDEX_FRACTION)
    last_read = (start + (SPAN - 1) * step >> INDEX_FRACTION) + 1
    is_inside = (column >= 0) & (row >= 0) & (last_read < patches.lengths[views, None])
    return start, step, weight * is_inside


def trace(
    core: Core,
    setup: Setup,
    coordinates: Ints,
    tile: Tile,
    rows: Ints,
    strips: Ints,
    *,
    views: slice = slice(None),
) -> tuple[Narrow, Narrow]:
    """Index and weight in these spans of the tile, each as [pixel of the span, view, span].

    Views that share a weight get the mean of theirs, once.
    """
    formats = core.formats
    if tile.patches:
        start, step, weight = cone_steps(formats, setup, tile.patches, rows, strips, views)
        index = start.astype(np.int32) + step.astype(np.int32) * _VOXELS
        weights = np.broadcast_to(weight.astype(np.int32), index.shape)
        return unsigned(index, formats.element + INDEX_FRACTION), weights
    knots = knot_coordinates(formats, coordinates[views], tile, rows, strips)
    index, weight = look_up(formats, setup, *knots)
    if tile.windows and core.windows:
        index -= tile.windows.offsets[views, None] << KNOT_FRACTION
    if core.views_per_weight == 2:
        weight = (weight[:, ::2] + weight[:, 1::2]) >> 1
    return step_index(formats, index), step_weight(formats, weight)
