"""The twin of `fanbeam.model.backproject`: a few spans at a time, through every view.

A lane steps through a span with adders, which no compiler can vectorise. So the same index and
weight are written here as formulas in the pixel's number. Every value is cut to 32 bits before it
is shifted, and every shift is a constant, so that the compiler keeps to 32 bits.
"""

from typing import NamedTuple

import numpy as np
from numba import int32, int64, types

from fanbeam.common.arrays import Ints
from fanbeam.compiled.compiler import compiled, inlined, narrow, reading
from fanbeam.compiled.lookup import (
    WIDEST_WORD,
    cone_steps,
    index_parabolas,
    look_up_knots,
    signed,
    weight_lines,
)
from fanbeam.compiled.vectors import VECTOR_BYTES, load, pick, store
from fanbeam.core import Core
from fanbeam.core.formats import (
    COORDINATE_BITS,
    INDEX_FRACTION,
    KNOTS,
    SPAN,
    STEP_BITS,
    STEP_FRACTION,
    TERM_FRACTION,
    WEIGHT_FRACTION,
)
from fanbeam.core.job import Setup, Tile
from fanbeam.model.backproject import overflow_mark
from fanbeam.model.integers import saturated
from fanbeam.model.lookup import Narrow

_SPANS_AT_ONCE = 512
"""Enough to repay fetching each view, and few enough for the processor's second cache."""
_SPANS_READ_AT_ONCE = 16
"""Few enough for its first cache."""
_TERMS_IN_32_BITS = 256
_VECTOR_VOXELS = VECTOR_BYTES // 4
_DROPPED = STEP_FRACTION - INDEX_FRACTION
"""Bits of a step that are not added to the index."""
_TERM_SHIFT = WIDEST_WORD - WEIGHT_FRACTION - TERM_FRACTION

_PIXEL = np.arange(SPAN, dtype=np.int32)
_TRIANGLE = _PIXEL * (_PIXEL - 1) // 2
_PAST_MIDDLE = np.maximum(_PIXEL - SPAN // 2, 0)


def _carries() -> Narrow:
    """[low five bits of the curve, pixel]: what the steps' dropped bits add to the index.

    Those five bits decide the dropped bits of every step. A spare row follows.
    """
    curve = np.arange(2 << _DROPPED)[:, None]
    low = (8 - 8 * curve + (curve >> 1)) % (1 << _DROPPED) + curve % (1 << _DROPPED) * _PIXEL
    return np.pad(np.cumsum(low >> _DROPPED, axis=1)[:, :-1], ((0, 1), (1, 0))).astype(np.int32)


_CARRIES = _carries()


class _Widths(NamedTuple):
    word: int
    table: int
    knot: int
    element: int
    fraction: int
    pixel: int
    views_per_weight: int
    sum_shift: int
    spans: int
    """In the tile."""


@inlined
def _interpolate(
    lane: Ints, parabolas: Narrow, widths: _Widths, carries: Narrow, values: Narrow
) -> None:
    """Adds one view to `values`. A word of the `lane` and its rise are read as one number."""
    address_mask = narrow((1 << widths.element) - 1)
    fraction_mask = narrow((1 << widths.fraction) - 1 << INDEX_FRACTION - widths.fraction)
    shape = _SPANS_READ_AT_ONCE, SPAN
    addresses, fractions = np.empty(shape, np.uint32), np.empty(shape, np.int32)
    read = np.empty(shape, np.int64)
    halves = read.view(np.int32)
    for first in range(0, len(values), _SPANS_READ_AT_ONCE):
        count = min(_SPANS_READ_AT_ONCE, len(values) - first)
        for slot in range(count):
            span = first + slot
            start, step, curve = parabolas[0, span], parabolas[1, span], parabolas[2, span]
            row = curve & (2 << _DROPPED) - 1
            if signed(step + SPAN * curve, STEP_BITS) != step + SPAN * curve:
                # The step wraps on the way, as it does in no real scan.
                row = len(carries) - 1
                for pixel in range(1, SPAN):
                    wrapped = signed(step + (pixel - 1) * curve, STEP_BITS)
                    carries[row, pixel] = carries[row, pixel - 1] + (wrapped >> _DROPPED)
                step = curve = narrow(0)
            step, curve = narrow(step >> _DROPPED), narrow(curve >> _DROPPED)
            for pixel in range(SPAN):
                index = start + _PIXEL[pixel] * step + _TRIANGLE[pixel] * curve
                index = narrow(index + carries[row, pixel])
                addresses[slot, pixel] = index >> INDEX_FRACTION & address_mask
                fractions[slot, pixel] = index & fraction_mask
        for slot in range(count):
            for pixel in range(SPAN):
                read[slot, pixel] = lane[addresses[slot, pixel]]
        for slot in range(count):
            for pixel in range(SPAN):
                rise = halves[slot, 2 * pixel + 1] * fractions[slot, pixel]
                rise = narrow(rise + (1 << INDEX_FRACTION >> 1)) >> INDEX_FRACTION
                values[first + slot, pixel] += halves[slot, 2 * pixel] + rise


@inlined
def _term(value: int, weight: int) -> int:
    """The weight is taken in two halves, since the whole product may need 36 bits."""
    low = narrow(value * (weight & 255) + (1 << _TERM_SHIFT >> 1))
    return narrow(value * narrow(weight >> 8) + (low >> 8)) >> _TERM_SHIFT - 8


@inlined
def _weigh(values: Narrow, lines: Narrow, word: int, terms: Narrow) -> None:
    """Adds the weighted `values` to `terms`, and clears them. Both are [span, pixel]."""
    mask = narrow((1 << word - WEIGHT_FRACTION) - 1 << WIDEST_WORD - word)
    for span in range(len(terms)):
        start, step, bend = lines[0, span], lines[1, span], lines[2, span]
        for pixel in range(SPAN):
            weight = narrow(start + _PIXEL[pixel] * step + _PAST_MIDDLE[pixel] * bend)
            weight = narrow(weight >> WEIGHT_FRACTION & mask)
            terms[span, pixel] += _term(values[span, pixel], weight)
            values[span, pixel] = 0


@inlined
def _add_cone(lane: Narrow, steps: Narrow, fraction_bits: int, terms: Narrow) -> None:
    """Adds one view of a cone to `terms`. A span that has a weight stays within its patch."""
    fraction_mask = (1 << fraction_bits) - 1 << INDEX_FRACTION - fraction_bits
    voxels, half = load(_PIXEL, 0), 1 << INDEX_FRACTION >> 1
    for span in range(len(terms)):
        start, step, weight = int(steps[0, span]), int(steps[1, span]), int(steps[2, span])
        if weight == 0:
            continue
        if step >= 2 << INDEX_FRACTION:
            # Only very thick slices step so far that a vector's reads lie too wide apart.
            for voxel in range(SPAN):
                index = start + voxel * step
                left, right = lane[index >> INDEX_FRACTION], lane[(index >> INDEX_FRACTION) + 1]
                value = left + ((right - left) * (index & fraction_mask) + half >> INDEX_FRACTION)
                terms[span, voxel] += _term(value, weight)
            continue
        ramp = voxels * step
        for voxel in range(0, SPAN, _VECTOR_VOXELS):
            first = start >> INDEX_FRACTION
            indices = ramp + (start & (1 << INDEX_FRACTION) - 1)
            places = indices >> INDEX_FRACTION
            lefts, rights = pick(lane, first, places), pick(lane, first + 1, places)
            values = lefts + ((rights - lefts) * (indices & fraction_mask) + half >> INDEX_FRACTION)
            low = values * (weight & 255) + (1 << _TERM_SHIFT >> 1)
            found = values * (weight >> 8) + (low >> 8) >> _TERM_SHIFT - 8
            store(terms, SPAN * span + voxel, load(terms, SPAN * span + voxel) + found)
            start += _VECTOR_VOXELS * step


@inlined
def _end_sweep(span: int, terms: Narrow, sums: Ints, widths: _Widths) -> None:
    """`sums` is [the sweep's earlier terms or the image memory or its overflows, span, pixel]."""
    limit, shift = 1 << widths.pixel - 1, widths.sum_shift
    for pixel in range(SPAN):
        sweep = sums[0, span, pixel] + terms[span, pixel]
        total = sums[1, span, pixel] + (sweep + (1 << shift >> 1) >> shift)
        terms[span, pixel], sums[0, span, pixel], sums[1, span, pixel] = 0, 0, total
        sums[2, span, pixel] |= abs(total) >= limit


@compiled(
    types.void(
        reading(int64, 2), reading(int32, 3), reading(int32, 2), reading(int32, 2),
        reading(int32, 2), int64[::1], reading(int64),
        types.NamedUniTuple(int64, len(_Widths._fields), _Widths), int64[:, :, ::1],
    )
)  # fmt: skip
def _sum_spans(
    lanes: Ints,
    coordinates: Narrow,
    extras: Narrow,
    tables: Narrow,
    knots: Narrow,
    visits: Ints,
    joins: Ints,
    widths: _Widths,
    sums: Ints,
) -> None:
    """`visits` is the step at which the raster first comes to each span.

    The `extras` are the words of each view's header beside its coordinates.
    """
    is_cone = coordinates.shape[1] == 3
    count, share, carries = len(visits), widths.views_per_weight, _CARRIES.copy()
    scratch, indices = np.empty(KNOTS * count, np.int32), np.empty(KNOTS * count, np.int32)
    weights = np.empty((share, KNOTS * count), np.int32)
    parabolas, lines = indices.reshape(KNOTS, count), weights.reshape(share, KNOTS, count)
    values, terms = np.zeros((count, SPAN), np.int32), np.zeros((count, SPAN), np.int32)
    for unit in range(len(joins)):
        for span in range(count):
            while visits[span] < joins[unit]:
                _end_sweep(span, terms, sums, widths)
                visits[span] += widths.spans
        if is_cone:
            cone_steps(
                coordinates[unit], extras[unit], knots, tables[0], widths.word, widths.table,
                scratch, parabolas,
            )  # fmt: skip
            _add_cone(lanes[unit].view(np.int32), parabolas, widths.fraction, terms)
        else:
            for member in range(share):
                view = share * unit + member
                look_up_knots(
                    coordinates[view], knots, tables, widths.word, widths.table, widths.knot,
                    scratch, indices, weights[member],
                )  # fmt: skip
                index_parabolas(parabolas, extras[view, 0])
                _interpolate(lanes[view], parabolas, widths, carries, values)
            weight_lines(lines[0], lines[-1], widths.word)
            _weigh(values, lines[0], widths.word, terms)
        if (unit + 1) % _TERMS_IN_32_BITS == 0:
            for span in range(count):
                for pixel in range(SPAN):
                    sums[0, span, pixel] += terms[span, pixel]
                    terms[span, pixel] = 0
    for span in range(count):
        _end_sweep(span, terms, sums, widths)


def span_pixels(
    core: Core, setup: Setup, coordinates: Ints, lanes: Narrow, tile: Tile, chosen: Ints
) -> tuple[Ints, bool]:
    """These spans of the tile, as [span, pixel], and whether any pixel overflowed."""
    formats, count, views = core.formats, tile.pixels // SPAN, len(lanes)
    headers = coordinates.copy()
    if patches := tile.patches:
        tables = setup.reciprocal[None].astype(np.int32)
        extras = np.column_stack([patches.rises, patches.rows, patches.lengths])
    else:
        tables = np.array([setup.reciprocal, setup.detector_map]).astype(np.int32)
        extras = np.zeros((views, 1), np.int64)
        if tile.windows and core.windows:
            extras = tile.windows.offsets[:, None]
        headers[..., 0] += tile.first_row * headers[..., 1] + 2 * tile.first_strip * headers[..., 2]
    if (
        tables.shape[1] != 1 << formats.table
        or not len(coordinates) == len(extras) == views
        or coordinates.shape[1] != 2 + (patches is not None)
        or views % core.views_per_weight
    ):
        raise ValueError("the job's tables and views do not suit its core")

    headers >>= COORDINATE_BITS - formats.coordinate
    units, schedule = views // core.views_per_weight, tile.schedule
    joins = schedule.joins(units, core.units, count) if schedule else np.zeros(units, np.int64)
    widths = _Widths(
        formats.word, formats.table, formats.knot, formats.element, core.fraction_bits,
        core.pixel_bits, core.views_per_weight, tile.shift * core.sum_shift, count,
    )  # fmt: skip
    each_view = lanes.view(np.int64)[..., 0], headers.astype(np.int32), extras.astype(np.int32)

    rows, strips = (axis[chosen] for axis in tile.spans())
    visits = (chosen - (schedule.skip if schedule else 0)) % count
    totals, overflows = np.empty((2, len(chosen), SPAN), np.int64)
    # Down each strip in turn, where a span reads nearly the same words as the one before.
    order = np.lexsort((rows, strips))
    for some in np.split(order, range(_SPANS_AT_ONCE, len(order), _SPANS_AT_ONCE)):
        steps = strips[some][None] if patches else 2 * strips[some] + np.arange(KNOTS)[:, None]
        knots = np.array([np.tile(rows[some], len(steps)), steps.ravel()], np.int32)
        sums = np.zeros((3, len(some), SPAN), np.int64)
        _sum_spans(*each_view, tables, knots, visits[some], joins, widths, sums)
        _, totals[some], overflows[some] = sums
    if schedule is None:
        return saturated(totals, core.pixel_bits)
    return np.where(overflows, overflow_mark(core), totals), bool(overflows.any())
