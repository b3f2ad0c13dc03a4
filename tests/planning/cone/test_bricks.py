import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial import ConvexHull

from fanbeam import Core
from fanbeam.core.formats import SPAN
from fanbeam.geometry import Grid
from fanbeam.planning.cone.bricks import bricks, corners


def places(tile):
    rows, strips = tile.spans()
    return tile.first_row + rows, tile.first_strip + strips


@given(
    st.integers(1, 20), st.integers(1, 20), st.integers(1, 400), st.integers(1, 40),
    st.floats(-12, 12), st.floats(-12, 12),
)  # fmt: skip
def test_bricks_hold_each_wanted_span_once_and_fit_the_core(width, height, spans, size, x, y):
    spans = min(spans, width * height)
    core = Core(base="ecpix5-85f-cone", tile_width=width, tile_height=height, brick_spans=spans)
    wanted = Grid(size=size, pixel_size=1, center=(x, y)).within(15)
    held = np.zeros(wanted.shape, int)
    for tile in bricks(core, wanted, spans):
        held[places(tile)] += 1
        assert 0 < tile.pixels <= SPAN * spans
        assert len(tile.outline) == width and tile.rows <= height
    assert np.array_equal(held, wanted)


def test_a_bricks_corners_reach_as_far_as_its_spans_in_every_direction():
    core, turn = Core(base="colorlight-i9-cone"), np.linspace(0, 2 * np.pi, 90)[:, None]
    for tile in bricks(core, Grid(size=90, pixel_size=1).within(44), core.tile_spans):
        reaches = [
            (rows * np.cos(turn) + strips * np.sin(turn)).max(axis=1)
            for rows, strips in (corners(tile), places(tile))
        ]
        assert np.allclose(*reaches)
        assert len(corners(tile)[0]) < 30


def test_whole_bricks_fill_the_memory_and_are_narrower_than_squares():
    core = Core(base="ecpix5-85f-cone")
    tiles = bricks(core, Grid(size=200, pixel_size=1).within(99), core.tile_spans)
    whole = max(tiles, key=lambda tile: tile.pixels)
    assert whole.pixels // SPAN == 2900
    # In two dimensions, a hull's `area` is its perimeter.
    assert ConvexHull(np.transpose(corners(whole))).area < 0.94 * 4 * (np.sqrt(2900) - 1)
