"""The twin of `fanbeam.model.lookup`: what every lane is given for one span."""

import numpy as np

from fanbeam.compiled.compiler import inlined
from fanbeam.core.formats import (
    COORDINATE_GUARD,
    CURVE_BITS,
    INDEX_FRACTION,
    KNOT_FRACTION,
    KNOT_STEP_BITS,
    KNOTS,
    STEP_BITS,
    TABLE_VALUE_BITS,
    WEIGHT_FRACTION,
)
from fanbeam.model.lookup import Narrow

WIDEST_WORD = 20
"""Weights are scaled up to this width, so that every later shift is a constant."""


@inlined
def signed(value: int, bits: int) -> int:
    return value << 64 - bits >> 64 - bits


@inlined
def _read_table(
    table: Narrow, fraction_bits: int, bits: int, positions: Narrow, out: Narrow
) -> None:
    """The reading has a loop of its own, so that the sums around it are vectorised."""
    for view in range(len(out)):
        out[view] = table[np.uint32(positions[view]) >> fraction_bits]
    for view in range(len(out)):
        slope = np.int32(out[view] >> TABLE_VALUE_BITS)
        fraction = positions[view] & (1 << fraction_bits) - 1
        out[view] = out[view] + (slope * fraction >> fraction_bits) & (1 << bits) - 1


@inlined
def look_up_knots(
    coordinates: Narrow,
    row: int,
    strip: int,
    tables: Narrow,
    word: int,
    table_bits: int,
    knot_bits: int,
    scratch: Narrow,
    indices: Narrow,
    weights: Narrow,
) -> None:
    """Fills `indices` and `weights`, each as [knot, view].

    `coordinates` is [depth or lateral, origin or row step or half-span step, view], within the
    tile. `tables` holds the reciprocals and the detector map.
    """
    position, reciprocal, factor = scratch[0], scratch[1], word - 1
    for knot in range(KNOTS):
        across, weight = 2 * strip + knot, weights[knot]
        origin, row_step, knot_step = coordinates[0, 0], coordinates[0, 1], coordinates[0, 2]
        for view in range(len(position)):
            depth = np.int32(origin[view] + row * row_step[view] + across * knot_step[view])
            position[view] = depth >> COORDINATE_GUARD & (1 << word) - 1
        _read_table(tables[0], word - table_bits, factor, position, reciprocal)
        origin, row_step, knot_step = coordinates[1, 0], coordinates[1, 1], coordinates[1, 2]
        for view in range(len(position)):
            lateral = np.int32(origin[view] + row * row_step[view] + across * knot_step[view])
            lateral = signed(lateral >> COORDINATE_GUARD, word)
            position[view] = (lateral * reciprocal[view] >> factor) + (1 << factor)
            weight[view] = reciprocal[view] * reciprocal[view] >> factor + WEIGHT_FRACTION - 1
        _read_table(tables[1], word - table_bits, knot_bits, position, indices[knot])


@inlined
def index_parabolas(knots: Narrow, offsets: Narrow) -> None:
    """Turns each view's knots into its first index, its first step, and its curve."""
    start, middle, end = knots[0], knots[1], knots[2]
    for view in range(len(start)):
        first = signed(middle[view] - start[view], KNOT_STEP_BITS)
        curve = signed(signed(end[view] - middle[view], KNOT_STEP_BITS) - first, CURVE_BITS)
        start[view] = (
            start[view] - (offsets[view] << KNOT_FRACTION) << INDEX_FRACTION - KNOT_FRACTION
        )
        middle[view] = signed(16 * first + 8 - 8 * curve + (curve >> 1), STEP_BITS)
        end[view] = curve


@inlined
def weight_lines(knots: Narrow, word: int, is_paired: bool) -> None:
    """Turns each view's knots into its first weight, its step, and that step's change halfway.

    The weight of a pair stands in the place of its first view.
    """
    if is_paired:
        for knot in range(KNOTS):
            for view in range(0, knots.shape[1], 2):
                knots[knot, view] = knots[knot, view] + knots[knot, view + 1] >> 1
    start, middle, end = knots[0], knots[1], knots[2]
    step_bits, scale = word - WEIGHT_FRACTION - 1, WIDEST_WORD - word
    for view in range(len(start)):
        first = signed(middle[view] - start[view], step_bits)
        second = signed(end[view] - middle[view], step_bits)
        curve = signed(second - first, step_bits)
        start[view] = (start[view] + 1 << WEIGHT_FRACTION) - curve - (curve >> 2) << scale
        middle[view], end[view] = first << scale, second - first << scale
