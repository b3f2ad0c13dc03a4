"""Cones' cores for the property tests."""

from hypothesis import strategies as st

from fanbeam.core import Core


@st.composite
def cone_cores(draw, most_lanes=70, most_words=4096):
    lanes, width, height = (draw(st.integers(1, most)) for most in (most_lanes, 9, 9))
    return Core(
        cone=True,
        sum_shift=True,
        lanes=lanes,
        logic_lanes=draw(st.integers(0, lanes)),
        tile_width=width,
        tile_height=height,
        brick_spans=draw(st.none() | st.integers(1, width * height)),
        max_elements=1 << draw(st.integers(7, most_words.bit_length() - 1)),
        max_views=draw(st.integers(2, 9 * most_lanes)),
        word_bits=draw(st.integers(16, 20)),
        sum_bits=draw(st.none() | st.integers(16, 32)),
        fraction_bits=draw(st.integers(1, 8)),
        overlap_tiles=draw(st.booleans()),
        image_memory=draw(st.sampled_from(["dual-port", "single-port"])),
    )
