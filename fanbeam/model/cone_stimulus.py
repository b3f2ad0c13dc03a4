"""The jobs of `stimulus` for a cone's core.

A span that would leave its patch has no weight, and nearly every span of a random header would. So
these headers are aimed at their patches, or at the very edges of them.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator

from fanbeam.common.arrays import Floats, Ints
from fanbeam.core import Core
from fanbeam.core.cone_job import ConeJob, ConeSetup, patches_of
from fanbeam.core.formats import (
    COORDINATE_BITS,
    INDEX_FRACTION,
    PATCH_BITS,
    SAMPLE_BITS,
    SPAN,
    bits_for,
)
from fanbeam.core.job import Patches, Samples, Schedule, Setup, Tile
from fanbeam.model.integers import unsigned

_FULL_SCALE = 1 << (SAMPLE_BITS - 1)
_MOST_ROWS = (1 << PATCH_BITS) - 1
_PLACE = 1 << (COORDINATE_BITS - 1 - PATCH_BITS)
"""A column or a row in a header's coordinates, at a reciprocal of 1."""
_RISE = 1 << (SAMPLE_BITS - PATCH_BITS)
"""A row in its rise."""
_FIXED_ROWS = 100
"""In each column of the patches that are not random."""


@dataclass(frozen=True, kw_only=True, eq=False)
class DrawnSetup(ConeSetup):
    """A cone's core has no use for a view's length, but the jobs that are drawn for it have."""

    longest_patch: int

    @property
    def elements(self) -> int:
        return self.longest_patch


def random_job(core: Core, rng: Generator, setup: Setup, tiles: Sequence[Tile]) -> ConeJob:
    """These bricks with random patches, at shifts that neither overflow nor leave only zeros."""
    longest, safe = setup.elements, _safe_shift(core, setup.views)
    # A header reaches 128 of a patch's columns, and its lowest have half the pictures' height.
    height = int(rng.integers(-(-longest // 64), min(longest, _MOST_ROWS) + 1))
    shape = -(-setup.views // 2), 4 * -(-longest // height) + 2, height + 1
    shifts = rng.integers(safe + 3, size=len(tiles)).tolist()
    samples = rng.integers(-_FULL_SCALE, _FULL_SCALE, shape, np.int16)
    bricks = [
        replace(tile.shifted(shift), patches=_random_patches(core, rng, setup, height))
        for tile, shift in zip(tiles, shifts, strict=True)
    ]
    samples >>= max(safe - min(shifts), 0)
    return ConeJob(core=core, setup=setup, tiles=tuple(bricks), samples=samples)


def _safe_shift(core: Core, views: int) -> int:
    """At which so many views at full scale cannot overflow."""
    return max(core.formats.term + bits_for(views + 1) - core.pixel_bits, 0)


def _random_patches(core: Core, rng: Generator, setup: Setup, height: int) -> Patches:
    """They suit any outline, and any table, as a reciprocal only draws a span towards word 0.

    One view in eight is not aimed. Of the others, a few spans lie past each edge.
    """
    views, longest = setup.views, setup.elements
    lengths = np.where(rng.random(views) < 1 / 2, longest, rng.integers(1, longest + 1, views))
    lengths[0] = longest
    rows = rng.integers(-(-height // 2), height + 1, views)
    # The words of a patch are shared out among the rise, the first row and the columns.
    room = 1.25 * (lengths - 1)
    rise, row = np.minimum(room * rng.dirichlet([1, 1, 2], views).T[:2], _MOST_ROWS)
    column = np.minimum(2 * ((room - rise - row) // rows + 1), _MOST_ROWS)
    coordinates = rng.integers(1 << COORDINATE_BITS, size=(views, core.axes, 3))
    is_aimed = rng.random(views) >= 1 / 8
    is_aimed[0] = True
    for axis, most in enumerate((column, row), 1):
        coordinates[is_aimed, axis] = _ramps(core, rng, most * _PLACE)[is_aimed]
    rises = (rise * _RISE).astype(np.int64)
    return Patches(
        coordinates=coordinates,
        rises=np.where(is_aimed, rises, rng.integers(1 << SAMPLE_BITS, size=views)),
        rows=np.where(is_aimed, rows, rng.integers(_MOST_ROWS + 1, size=views)),
        lengths=lengths,
        first_columns=rng.integers(-1, 3, views),
        first_rows=rng.integers(-1, 3, views),
    )


def _ramps(core: Core, rng: Generator, most: Floats) -> Ints:
    """Origins and steps that stay between a little below 0 and `most` all over the core's tile."""
    below, *across, _ = rng.dirichlet([1, 1, 1, 1], len(most)).T * most
    changes = np.array(across) * rng.choice([-1, 1], (2, len(most)))
    origin = below - changes.clip(max=0).sum(axis=0) - most / 16
    steps = changes / np.array([[core.tile_height], [core.strips]])
    return unsigned(np.column_stack([origin, *steps]).astype(np.int64), COORDINATE_BITS)


def heaviest_job(core: Core, setup: Setup, views: int, sample: int) -> ConeJob:
    """Every view adds the same to one span, from the middle of a column at the least depth."""
    samples = np.full((-(-views // 2), 1, 2), sample, np.int16)
    tile = _one_span(core, views, length=2, column=_PLACE)
    return _fixed_job(core, setup, core.formats.largest_factor, [tile], samples)


def worst_job(core: Core, setup: Setup) -> ConeJob:
    """Whole lanes that swing at full scale, at the largest weight and the steepest rise."""
    length, views = core.lane_words, 2
    # The steepest step is 8 words, which would meet only one sign if they alternated.
    period = np.array([_FULL_SCALE - 1, -_FULL_SCALE, -_FULL_SCALE], np.int16)
    swings = np.resize(period, _whole_lanes(core))
    rise = min((length - 2) * _RISE, (1 << SAMPLE_BITS) - 1)
    tile = _one_span(core, views, length=length, column=_PLACE, rise=rise)
    tiles = [tile.shifted(_safe_shift(core, views))]
    return _fixed_job(core, setup, core.formats.largest_factor, tiles, swings)


def edge_job(core: Core, rng: Generator, setup: Setup) -> ConeJob:
    """Bricks of one span, in turn inside and outside a patch that fills the lane.

    They lie one bit apart at its first column, its first row and its last word. The last two lie a
    whole lane apart, where an index that wraps cannot tell them from each other.
    """
    # At a reciprocal of one half, a header holds twice each place, and nothing is rounded.
    whole, last = 2 * _PLACE, core.lane_words - 1 << INDEX_FRACTION
    # With no rows in a column, a negative column is not also past the patch's end.
    headers = [{"column": column, "rows": 0} for column in (0, -1)]
    headers += [{"column": whole, "row": row} for row in (0, -1)]
    early = SPAN << INDEX_FRACTION
    for end in (last - 1, last, early, early + (core.lane_words << INDEX_FRACTION)):
        # A start is a multiple of 16 of the index's lowest bits, so the step makes up the rest.
        step = (1 << INDEX_FRACTION - 1) + -end % 16
        column, row = divmod(end - (SPAN - 1) * step, _FIXED_ROWS << INDEX_FRACTION)
        headers.append(
            {
                "column": (2 * column + 1) * whole,
                "row": row * whole >> INDEX_FRACTION,
                "rise": 2 * _RISE * SPAN * step >> INDEX_FRACTION,
            }
        )
    tiles = [_one_span(core, 2, length=core.lane_words, **header) for header in headers]
    # The first column's share is so small that only a loud sample shows it.
    samples = rng.integers(_FULL_SCALE // 4, _FULL_SCALE // 3, _whole_lanes(core), np.int16)
    tiles = [tile.shifted(max(_safe_shift(core, 2) - 4, 0)) for tile in tiles]
    return _fixed_job(core, setup, 1 << (core.formats.factor - 1), tiles, samples)


def _whole_lanes(core: Core) -> tuple[int, int, int]:
    """The shape of one picture whose patches fill two lanes."""
    return 1, 2 * -(-core.lane_words // _FIXED_ROWS), _FIXED_ROWS


def _one_span(
    core: Core,
    views: int,
    *,
    length: int,
    column: int,
    row: int = 0,
    rise: int = 0,
    rows: int = _FIXED_ROWS,
) -> Tile:
    """A brick at depth 0, with the same header for every view."""
    coordinates = np.zeros((views, core.axes, 3), np.int64)
    coordinates[:, 1:, 0] = unsigned(np.array([column, row]), COORDINATE_BITS)
    each = np.ones(views, np.int64)
    patches = Patches(
        coordinates=coordinates, rises=rise * each, rows=rows * each, lengths=length * each,
        first_columns=0 * each, first_rows=0 * each,
    )  # fmt: skip
    outline = ((0, 1),) + ((0, 0),) * (core.strips - 1)
    return Tile(first_row=0, first_strip=0, outline=outline, schedule=Schedule(), patches=patches)


def _fixed_job(
    core: Core, setup: Setup, nearest: int, tiles: Sequence[Tile], samples: Samples
) -> ConeJob:
    """With `nearest` as the reciprocal at depth 0. The rest of the table stays as it is."""
    reciprocal, lengths = np.append(nearest, setup.reciprocal[1:]), patches_of(tiles[0]).lengths
    fixed = DrawnSetup(views=len(lengths), reciprocal=reciprocal, longest_patch=int(lengths.max()))
    return ConeJob(core=core, setup=fixed, tiles=tuple(tiles), samples=samples)
