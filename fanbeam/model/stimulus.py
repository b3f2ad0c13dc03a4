"""Random and worst-case jobs. The gateware must equal the model on any tables and headers."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.random import Generator

from fanbeam.common.arrays import Ints
from fanbeam.core import Core
from fanbeam.core.formats import (
    ARC_BLOCKS,
    COORDINATE_BITS,
    GAIN_BITS,
    KNOT_FRACTION,
    SAMPLE_BITS,
    SHIFT_BITS,
    SPACING_FRACTION,
    SPAN,
    TABLE_VALUE_BITS,
    TERM_FRACTION,
)
from fanbeam.core.job import ArcTables, Job, Schedule, Setup, Tile, Windows
from fanbeam.core.registers import MOST_BOOST
from fanbeam.model import cone_stimulus
from fanbeam.model.filter import filter_views
from fanbeam.model.integers import unsigned

MODES = ("flat", "arc", "prefiltered")
LARGEST_GAIN = 2**GAIN_BITS - 1


def words(rng: Generator, bits: int, *shape: int) -> Ints:
    """Unsigned numbers, of which one in eight is all zeros or all ones."""
    extremes = rng.integers(2, size=shape) * ((1 << bits) - 1)
    return np.where(rng.random(shape) < 1 / 8, extremes, rng.integers(1 << bits, size=shape))


def values(rng: Generator, bits: int, *shape: int) -> Ints:
    """Signed numbers, of which one in eight is at full scale."""
    return words(rng, bits, *shape) - (1 << (bits - 1))


def worst_views(core: Core, elements: int, bits: int) -> Ints:
    """Full scale throughout: steady, alternating, and with the signs of the kernel's taps."""
    place = np.arange(elements)
    taps = core.binary_kernel.taps(elements)
    signs = np.array([place >= 0, place % 2 == 0, taps[np.abs(place - elements // 2)] >= 0])
    return np.where(np.vstack([signs, ~signs]), (1 << (bits - 1)) - 1, -(1 << (bits - 1)))


def random_arc(core: Core, rng: Generator, elements: int) -> ArcTables:
    formats = core.formats
    if core.smooth_term == "arc":
        coefficients, boost = words(rng, formats.factor, ARC_BLOCKS), 0
    else:
        coefficients = values(rng, formats.word, ARC_BLOCKS, ARC_BLOCKS)
        boost = int(rng.integers(MOST_BOOST + 1))
    taper = words(rng, formats.factor, elements)
    return ArcTables(coefficients=coefficients, taper=taper, boost=boost)


def whole_units(core: Core, views: int) -> int:
    """At least this many views if the core holds them, and none without its partner."""
    return min(views + -views % core.views_per_weight, core.max_views)


def random_setup(core: Core, rng: Generator, views: int, elements: int, mode: str) -> Setup:
    """A cone's core has no modes, and `elements` is then the length of the longest patch."""
    if core.cone:
        reciprocal = words(rng, 32, 1 << core.formats.table)
        return cone_stimulus.DrawnSetup(
            views=whole_units(core, views), reciprocal=reciprocal, longest_patch=elements
        )
    formats, arc = core.formats, random_arc(core, rng, elements)
    return Setup(
        views=whole_units(core, views),
        preweights=words(rng, formats.factor, elements),
        reciprocal=words(rng, 32, 1 << formats.table),
        detector_map=words(rng, 32, 1 << formats.table),
        arc=arc if mode == "arc" else None,
        prefiltered=mode == "prefiltered",
    )


def aimed(setup: Setup) -> Setup:
    """With most rays brought onto the views, where the lanes hold more than zeros."""
    index = unsigned(setup.detector_map, TABLE_VALUE_BITS)
    nearer = setup.detector_map - index + index % (setup.elements << KNOT_FRACTION)
    return replace(setup, detector_map=nearer)


def _outline(core: Core, bounds: Ints) -> tuple[tuple[int, int], ...]:
    """Each strip's first row and end, less any first spans that the image memory cannot hold."""
    starts, ends = bounds.T
    room = core.tile_spans - (np.cumsum((ends - starts)[::-1])[::-1] - (ends - starts))
    kept = np.column_stack([np.maximum(starts, ends - room), ends]).tolist()
    return tuple((start, end) if start < end else (0, 0) for start, end in kept)


def random_tile(core: Core, rng: Generator, spans: int) -> Tile:
    """A ragged outline of about `spans` spans, anywhere in the image."""
    height = min(-(-spans // core.strips) + 1, core.tile_height)
    # The raster steps through the empty rows above in every sweep, so many would be slow.
    top = int(rng.integers(min(core.tile_height - height, 8) + 1))
    bounds = np.sort(rng.integers(top, top + height + 1, size=(core.strips, 2)))
    bounds[rng.integers(core.strips)] = top, top + rng.integers(1, height + 1)
    first_row, first_strip = words(rng, SAMPLE_BITS, 2).tolist()
    tile = Tile(first_row=first_row, first_strip=first_strip, outline=_outline(core, bounds))
    if not core.scheduled:
        return tile
    # Joins come both faster and slower than units are freed.
    count = tile.pixels // SPAN
    spacing = int(rng.integers((2 * count << SPACING_FRACTION) // core.units + 1))
    shift = int(rng.integers(1 << SHIFT_BITS if rng.random() < 1 / 8 else 8))
    return replace(tile, schedule=Schedule(int(rng.integers(2 * count)), spacing, shift))


def random_windows(core: Core, rng: Generator, setup: Setup, room: int) -> Windows:
    """Of any length, at any of `room` places in the samples."""
    return Windows(
        coordinates=words(rng, COORDINATE_BITS, setup.views, 2, 3),
        firsts=rng.integers(room, size=setup.views),
        lengths=rng.integers(setup.elements + 1, size=setup.views),
        offsets=words(rng, core.formats.element, setup.views),
    )


def block_tile(core: Core, rows: int, strips: int) -> Tile:
    """A rectangle of spans in the image's corner, or as much of it as a brick holds."""
    outline = _outline(core, np.outer(np.arange(core.strips) < strips, [0, rows]))
    schedule = Schedule() if core.scheduled else None
    return Tile(first_row=0, first_strip=0, outline=outline, schedule=schedule)


def random_job(core: Core, rng: Generator, setup: Setup, spans: Sequence[int]) -> Job:
    """Random tiles of about these sizes, and samples so scaled that no sum can saturate.

    A core with `windows` gets them if the views are prefiltered.
    """
    if core.cone:
        bricks = [random_tile(core, rng, count) for count in spans]
        return cone_stimulus.random_job(core, rng, setup, bricks)
    gains = words(rng, GAIN_BITS, setup.views)
    samples = values(rng, SAMPLE_BITS, setup.views, setup.elements)
    tiles = [random_tile(core, rng, count) for count in spans]
    limit = 1 << (core.pixel_bits - 1 + min(tile.shift for tile in tiles) * core.sum_shift)
    windowed = core.windows and setup.prefiltered
    # A window may bring any sample under the largest preweight.
    largest = np.full(setup.elements, core.formats.largest_factor)
    bounding = replace(setup, preweights=largest) if windowed else setup
    while True:
        views, _ = filter_views(core, bounding, samples, gains)
        if np.abs(views).max(axis=1).sum() << TERM_FRACTION < limit:
            break
        samples = np.trunc(samples / 2).astype(np.int64)
    if windowed:
        samples = np.hstack([samples, samples[:, ::-1]])
        tiles = [
            replace(tile, windows=random_windows(core, rng, setup, setup.elements))
            for tile in tiles
        ]
    return Job(
        core=core,
        setup=setup,
        tiles=tuple(tiles),
        coordinates=words(rng, COORDINATE_BITS, setup.views, 2, 3),
        gains=gains,
        samples=samples.astype(np.int16),
    )


def heaviest_job(core: Core, setup: Setup, views: int, sample: int) -> Job:
    """Every view adds the same to one span, with the largest gain, preweight and weight.

    The sums only grow, so they saturate exactly as the model's finished sums do.
    """
    views = whole_units(core, views)
    if core.cone:
        return cone_stimulus.heaviest_job(core, setup, views, sample)
    reciprocal, detector_map = setup.reciprocal.copy(), setup.detector_map.copy()
    reciprocal[0] = core.formats.largest_factor * 255 // 256
    detector_map[len(detector_map) // 2] = 0
    heaviest = replace(
        setup,
        views=views,
        preweights=np.full(2, core.formats.largest_factor),
        reciprocal=reciprocal,
        detector_map=detector_map,
        arc=None,
        prefiltered=True,
    )
    return Job(
        core=core,
        setup=heaviest,
        tiles=(block_tile(core, 1, 1),),
        coordinates=np.zeros((views, 2, 3), dtype=np.int64),
        gains=np.full(views, LARGEST_GAIN),
        samples=np.full((views, 2), sample, dtype=np.int16),
    )


def worst_job(core: Core, setup: Setup) -> Job:
    """`worst_views` at the largest gain, preweights and arc term. Only the filter can saturate."""
    if core.cone:
        return cone_stimulus.worst_job(core, setup)
    elements, largest = core.max_elements, core.formats.largest_factor
    samples = worst_views(core, elements, SAMPLE_BITS)[::-1][: core.max_views]
    views = len(samples)
    taper = np.zeros(elements, dtype=np.int64)
    arc = ArcTables(coefficients=np.full(ARC_BLOCKS, largest), taper=taper)
    if core.smooth_term == "matrix":
        matrix = np.full((ARC_BLOCKS, ARC_BLOCKS), -largest - 1)
        arc = ArcTables(coefficients=matrix, taper=taper, boost=MOST_BOOST)
    # A weight of a quarter keeps the sums in range. The ray is the one of the kernel's centre.
    reciprocal, detector_map = setup.reciprocal.copy(), setup.detector_map.copy()
    reciprocal[0] = largest // 2
    detector_map[len(detector_map) // 2] = elements // 2 << KNOT_FRACTION
    return Job(
        core=core,
        setup=Setup(
            views=views,
            preweights=np.full(elements, largest),
            reciprocal=reciprocal,
            detector_map=detector_map,
            arc=arc,
        ),
        tiles=(block_tile(core, 1, 1),),
        coordinates=np.zeros((views, 2, 3), dtype=np.int64),
        gains=np.full(views, LARGEST_GAIN),
        samples=samples.astype(np.int16),
    )


def ample_filter_clocks(core: Core, views: int, elements: int) -> int:
    """Several times what the filter needs for these views, stalls included. Then it has hung."""
    if core.cone:
        return 4000 + views * (elements * 8 + 1000)
    kernel = core.binary_kernel
    per_value = 64 + 4 * kernel.powers if core.folded else 8
    return 4000 + views * (elements * per_value + 8 * kernel.reach + 1000)


def ample_clocks(job: Job) -> int:
    """The same for a whole core and its job."""
    core, views, elements = job.core, job.setup.views, job.setup.elements
    loading = 4 * (views * (elements << core.upsampling) + core.lane_words)
    clocks = len(job.tiles) * (ample_filter_clocks(core, views, elements) + loading)
    for tile in job.tiles:
        # One lane joins at each span, so a small tile cannot use them all.
        sweeps = 8 + 4 * -(-views // min(core.lanes, tile.pixels // SPAN))
        if tile.schedule:
            count = tile.pixels // SPAN
            joins = tile.schedule.joins(views // core.views_per_weight, core.units, count)
            sweeps = 8 + 4 * int(joins[-1] + tile.schedule.skip + views) // count
        clocks += sweeps * (tile.pixels + 4 * tile.rows * core.strips)
    return clocks
