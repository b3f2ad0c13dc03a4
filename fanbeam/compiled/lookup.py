"""The twin of `fanbeam.model.lookup`: what one lane is given for several spans."""

import numpy as np

from fanbeam.compiled.compiler import inlined, narrow
from fanbeam.core.formats import (
    COORDINATE_GUARD,
    CURVE_BITS,
    INDEX_FRACTION,
    KNOT_FRACTION,
    KNOT_STEP_BITS,
    PATCH_BITS,
    SAMPLE_BITS,
    SPAN,
    STEP_BITS,
    TABLE_VALUE_BITS,
    WEIGHT_FRACTION,
    bits_for,
)
from fanbeam.model.lookup import Narrow

WIDEST_WORD = 20
"""Weights are scaled up to this width, so that every later shift is a constant."""
_SPAN_BITS = bits_for(SPAN)


@inlined
def signed(value: int, bits: int) -> int:
    return value << 64 - bits >> 64 - bits


@inlined
def _read_table(table: Narrow, fraction_bits: int, bits: int, places: Narrow, out: Narrow) -> None:
    """The reading has a loop of its own, so that the sums around it are vectorised."""
    for knot in range(len(out)):
        out[knot] = table[np.uint32(places[knot]) >> fraction_bits]
    for knot in range(len(out)):
        slope = narrow(out[knot] >> TABLE_VALUE_BITS)
        rise = narrow(slope * (places[knot] & (1 << fraction_bits) - 1)) >> fraction_bits
        out[knot] = out[knot] + rise & (1 << bits) - 1


@inlined
def look_up_knots(
    coordinates: Narrow,
    knots: Narrow,
    tables: Narrow,
    word: int,
    table_bits: int,
    knot_bits: int,
    places: Narrow,
    indices: Narrow,
    weights: Narrow,
) -> None:
    """Fills `indices` and `weights` for one view. `places` is scratch memory of the same length.

    `coordinates` is [depth or lateral, origin or row step or half-span step], within the tile.
    `knots` holds their rows and half-spans, and `tables` the reciprocals and the detector map.
    """
    factor, (origin, row_step, knot_step) = word - 1, coordinates[0]
    for knot in range(len(places)):
        depth = narrow(origin + knots[0, knot] * row_step + knots[1, knot] * knot_step)
        places[knot] = depth >> COORDINATE_GUARD & (1 << word) - 1
    _read_table(tables[0], word - table_bits, factor, places, weights)
    origin, row_step, knot_step = coordinates[1]
    for knot in range(len(places)):
        lateral = narrow(origin + knots[0, knot] * row_step + knots[1, knot] * knot_step)
        reciprocal = weights[knot]
        ray = narrow(signed(lateral >> COORDINATE_GUARD, word)) * reciprocal >> factor
        places[knot] = ray + (1 << factor)
        weights[knot] = reciprocal * reciprocal >> factor + WEIGHT_FRACTION - 1
    _read_table(tables[1], word - table_bits, knot_bits, places, indices)


@inlined
def cone_steps(
    coordinates: Narrow,
    ends: Narrow,
    spans: Narrow,
    table: Narrow,
    word: int,
    table_bits: int,
    scratch: Narrow,
    out: Narrow,
) -> None:
    """Fills `out` with each span's first index, its step and its weight, for one view of a cone.

    `ends` is its rise, its rows and its length, and `spans` holds their rows and strips.
    """
    factor, fraction, count = word - 1, word - 1 - PATCH_BITS, spans.shape[1]
    for axis in range(len(coordinates)):
        origin, row_step, strip_step = coordinates[axis]
        for span in range(count):
            place = narrow(origin + spans[0, span] * row_step + spans[1, span] * strip_step)
            out[axis, span] = place >> COORDINATE_GUARD & (1 << word) - 1
    _read_table(table, word - table_bits, factor, out[0], scratch[:count])
    rise, rows, length = int(ends[0]) << word >> SAMPLE_BITS + 1, ends[1], ends[2]
    dropped = fraction + _SPAN_BITS - INDEX_FRACTION
    for span in range(count):
        reciprocal = int(scratch[span])
        column = signed(int(out[1, span]), word) * reciprocal >> factor
        row = signed(int(out[2, span]), word) * reciprocal >> factor
        start = ((column >> fraction + 1) * rows << fraction) + row >> fraction - KNOT_FRACTION
        start <<= INDEX_FRACTION - KNOT_FRACTION
        step = (rise * reciprocal >> factor) + (1 << dropped >> 1) >> dropped
        phase = column & (2 << fraction) - 1
        share = 2 * min(phase, (2 << fraction) - 1 - phase) + 1
        whole = reciprocal * reciprocal >> factor + WEIGHT_FRACTION - 1
        weight = (2 * whole + 1) * share + (2 << fraction) >> fraction + 2
        is_inside = ((column | row) >= 0) & (
            (start + (SPAN - 1) * step >> INDEX_FRACTION) + 1 < length
        )
        out[0, span], out[1, span] = start, step
        out[2, span] = (weight << WIDEST_WORD - word) * is_inside


@inlined
def index_parabolas(knots: Narrow, offset: int) -> None:
    """Turns each span's knots into its first index, its first step, and its curve."""
    for span in range(knots.shape[1]):
        start, middle, end = knots[0, span], knots[1, span], knots[2, span]
        first = signed(middle - start, KNOT_STEP_BITS)
        curve = signed(signed(end - middle, KNOT_STEP_BITS) - first, CURVE_BITS)
        knots[0, span] = (start << INDEX_FRACTION - KNOT_FRACTION) - (offset << INDEX_FRACTION)
        knots[1, span] = signed(16 * first + 8 - 8 * curve + (curve >> 1), STEP_BITS)
        knots[2, span] = curve


@inlined
def weight_lines(knots: Narrow, partners: Narrow, word: int) -> None:
    """Turns the mean of two views' knots into each span's first weight, step, and change of step.

    A view that shares no weight is its own partner.
    """
    step_bits, scale = word - WEIGHT_FRACTION - 1, WIDEST_WORD - word
    each, partner = knots.reshape(-1), partners.reshape(-1)
    for knot in range(len(each)):
        each[knot] = each[knot] + partner[knot] >> 1
    for span in range(knots.shape[1]):
        start, middle, end = knots[0, span], knots[1, span], knots[2, span]
        first, second = signed(middle - start, step_bits), signed(end - middle, step_bits)
        curve = signed(second - first, step_bits)
        knots[0, span] = (start + 1 << WEIGHT_FRACTION) - curve - (curve >> 2) << scale
        knots[1, span], knots[2, span] = first << scale, second - first << scale
