"""The twin of `fanbeam.model.backproject`: the sums of one span after another.

A lane steps through a span with adders, which no compiler can vectorise. So the same index and
weight are written here as formulas in the pixel's number. Every value is cut to 32 bits before it
is shifted, and every shift is a constant, since Numba would otherwise compute in 64.
"""

from typing import NamedTuple

import numpy as np
from numba import boolean, int32, int64, types
from numpy import int32 as narrow

from fanbeam.common.arrays import Ints
from fanbeam.compiled.compiler import compiled, inlined, reading
from fanbeam.compiled.lookup import (
    WIDEST_WORD,
    index_parabolas,
    look_up_knots,
    signed,
    weight_lines,
)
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
from fanbeam.model.lookup import Narrow

_VIEWS_AT_ONCE = 50
"""Even, and few enough for the processor's first cache."""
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
    is_scheduled: int
    sum_shift: int
    spans: int
    """In the tile."""


@inlined
def _place(
    indices: Narrow, first: int, count: int, widths: _Widths, carries: Narrow, places: Narrow
) -> None:
    """Fills `places`, as [address or fraction, view, pixel], for `count` views from `first`."""
    index_mask = narrow((1 << widths.element + INDEX_FRACTION) - 1)
    fraction_mask = narrow((1 << widths.fraction) - 1 << INDEX_FRACTION - widths.fraction)
    for slot in range(count):
        view = first + slot
        start, step, curve = indices[0, view], indices[1, view], indices[2, view]
        row, lane = curve & (2 << _DROPPED) - 1, narrow(view * ((1 << widths.element) + 1))
        if signed(step + SPAN * curve, STEP_BITS) != step + SPAN * curve:
            # The step wraps on the way, as it does in no real scan.
            row = len(carries) - 1
            for pixel in range(1, SPAN):
                wrapped = signed(step + (pixel - 1) * curve, STEP_BITS)
                carries[row, pixel] = carries[row, pixel - 1] + (wrapped >> _DROPPED)
            step = curve = narrow(0)
        step, curve = narrow(step >> _DROPPED), narrow(curve >> _DROPPED)
        for pixel in range(SPAN):
            index = start + _PIXEL[pixel] * step + _TRIANGLE[pixel] * curve + carries[row, pixel]
            places[0, slot, pixel] = narrow(narrow(index & index_mask) >> INDEX_FRACTION) + lane
            places[1, slot, pixel] = index & fraction_mask


@inlined
def _interpolated(neighbours: int, fraction: int) -> int:
    left, right = narrow(neighbours), narrow(neighbours >> 32)
    rise = narrow(narrow(right - left) * fraction + (1 << INDEX_FRACTION >> 1))
    return narrow(left + (rise >> INDEX_FRACTION))


@inlined
def _term(value: int, weight: int) -> int:
    """The weight is taken in two halves, since the whole product may need 36 bits."""
    low = narrow(value * (weight & 255) + (1 << _TERM_SHIFT >> 1))
    return narrow(value * narrow(weight >> 8) + (low >> 8)) >> _TERM_SHIFT - 8


@inlined
def _weigh(
    read: Ints,
    places: Narrow,
    weights: Narrow,
    first: int,
    count: int,
    widths: _Widths,
    sums: Narrow,
) -> None:
    """Fills `sums` with what `count` views from `first` add to each pixel."""
    mask = narrow((1 << widths.word - WEIGHT_FRACTION) - 1 << WIDEST_WORD - widths.word)
    sums[:] = 0
    for slot in range(0, count, widths.views_per_weight):
        view = first + slot
        start, step, bend = weights[0, view], weights[1, view], weights[2, view]
        for pixel in range(SPAN):
            value = _interpolated(read[slot, pixel], places[1, slot, pixel])
            if widths.views_per_weight == 2:
                other = _interpolated(read[slot + 1, pixel], places[1, slot + 1, pixel])
                value = narrow(value + other)
            weight = narrow(start + _PIXEL[pixel] * step + _PAST_MIDDLE[pixel] * bend)
            sums[pixel] += _term(value, narrow(weight >> WEIGHT_FRACTION & mask))


@compiled(
    boolean(
        types.Array(int64, 1, "A", readonly=True, aligned=False), reading(int32, 3), reading(int32),
        reading(int32, 2), reading(int64, 2), reading(int64),
        types.NamedUniTuple(int64, len(_Widths._fields), _Widths), int32[:, ::1],
    )
)  # fmt: skip
def _sum_spans(
    neighbours: Ints,
    coordinates: Narrow,
    offsets: Narrow,
    tables: Narrow,
    spans: Ints,
    joins: Ints,
    widths: _Widths,
    pixels: Narrow,
) -> bool:
    """Each of `spans` is its row, its strip, its raster's first step, and its place in `pixels`."""
    views, limit, any_overflowed = len(offsets), 1 << widths.pixel - 1, False
    scratch, carries = np.empty((2, views), np.int32), _CARRIES.copy()
    indices, weights = np.empty((KNOTS, views), np.int32), np.empty((KNOTS, views), np.int32)
    places = np.empty((2, _VIEWS_AT_ONCE, SPAN), np.int32)
    read = np.empty((_VIEWS_AT_ONCE, SPAN), np.int64)
    addresses, each_read = places.reshape(-1), read.reshape(-1)
    sums, overflowed = np.empty(SPAN, np.int32), np.empty(SPAN, np.bool_)
    sweep, total = np.empty(SPAN, np.int64), np.empty(SPAN, np.int64)
    for span in range(len(spans)):
        look_up_knots(
            coordinates, spans[span, 0], spans[span, 1], tables, widths.word, widths.table,
            widths.knot, scratch, indices, weights,
        )  # fmt: skip
        index_parabolas(indices, offsets)
        weight_lines(weights, widths.word, widths.views_per_weight == 2)
        total[:], overflowed[:] = 0, False
        joined, step = 0, spans[span, 2]
        while joined < len(joins):
            begin = joined * widths.views_per_weight
            while joined < len(joins) and joins[joined] <= step:
                joined += 1
            end, step, sweep[:] = joined * widths.views_per_weight, step + widths.spans, 0
            for first in range(begin, end, _VIEWS_AT_ONCE):
                count = min(_VIEWS_AT_ONCE, end - first)
                _place(indices, first, count, widths, carries, places)
                for place in range(count * SPAN):
                    each_read[place] = neighbours[np.uint32(addresses[place])]
                _weigh(read, places, weights, first, count, widths, sums)
                for pixel in range(SPAN):
                    sweep[pixel] += sums[pixel]
            for pixel in range(SPAN):
                total[pixel] += sweep[pixel] + (1 << widths.sum_shift >> 1) >> widths.sum_shift
                overflowed[pixel] |= total[pixel] >= limit
                overflowed[pixel] |= total[pixel] < widths.is_scheduled - limit
        for pixel in range(SPAN):
            any_overflowed |= overflowed[pixel]
            is_marked = overflowed[pixel] and widths.is_scheduled
            held = -limit if is_marked else min(max(total[pixel], -limit), limit - 1)
            pixels[spans[span, 3], pixel] = held
    return any_overflowed


def span_pixels(
    core: Core, setup: Setup, coordinates: Ints, lanes: Narrow, tile: Tile, chosen: Ints
) -> tuple[Narrow, bool]:
    """These spans of the tile, as [span, pixel], and whether any pixel overflowed."""
    formats, count, views = core.formats, tile.pixels // SPAN, len(lanes)
    tables = np.array([setup.reciprocal, setup.detector_map]).astype(np.int32)
    has_offsets = tile.windows and core.windows
    offsets = tile.windows.offsets if tile.windows and has_offsets else np.zeros(views)
    if (
        tables.shape[1] != 1 << formats.table
        or not len(coordinates) == len(offsets) == views
        or views % core.views_per_weight
    ):
        raise ValueError("the job's tables and views do not suit its core")

    origin, row_step, knot_step = coordinates.transpose(2, 1, 0)
    origin = origin + tile.first_row * row_step + 2 * tile.first_strip * knot_step
    in_tile = (
        np.stack([origin, row_step, knot_step], axis=1) >> COORDINATE_BITS - formats.coordinate
    )

    units, schedule = views // core.views_per_weight, tile.schedule
    joins = schedule.joins(units, core.units, count) if schedule else np.zeros(units, np.int64)
    rows, strips = (axis[chosen] for axis in tile.spans())
    steps = (chosen - (schedule.skip if schedule else 0)) % count
    # Down each strip in turn, where a span reads nearly the same values as the one before.
    spans = np.column_stack([rows, strips, steps, np.arange(len(chosen))])[
        np.lexsort((rows, strips))
    ]

    widths = _Widths(
        formats.word, formats.table, formats.knot, formats.element, core.fraction_bits,
        core.pixel_bits, core.views_per_weight, int(schedule is not None),
        tile.shift * core.sum_shift, count,
    )  # fmt: skip
    # A word and the next are read as one number.
    neighbours = np.ndarray(lanes.size - 1, np.int64, lanes, strides=(lanes.itemsize,))
    pixels = np.empty((len(chosen), SPAN), np.int32)
    overflowed = _sum_spans(
        neighbours, np.ascontiguousarray(in_tile, np.int32), offsets.astype(np.int32), tables,
        spans, joins, widths, pixels,
    )  # fmt: skip
    return pixels, overflowed
