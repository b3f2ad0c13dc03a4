"""The link's compiled loops equal their NumPy twins."""

import zlib
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from packed_words import decoded, mixed_runs, unpacked
from small_cores import SMALL_CORES
from stand_in import replies_of
from twins import both_ways

from fanbeam.compiled import choice
from fanbeam.core import load_core
from fanbeam.core.udp_protocol import REPLY_HEADER, REPLY_MAGIC
from fanbeam.errors import FanbeamError
from fanbeam.geometry import Grid
from fanbeam.host.session import tile_work
from fanbeam.host.udp.datagrams import sealed, stretches
from fanbeam.host.udp.inbox import Inbox
from fanbeam.host.udp.pacing import count_fillers
from fanbeam.host.udp.packing import pack
from fanbeam.host.udp.pixels import PackedPixels
from fanbeam.model import stimulus
from fanbeam.phantom import HEAD, reference_scan
from fanbeam.planning.planner import plan_scan

SEEDS = st.integers(0, 2**32)


@settings(max_examples=60)
@given(SEEDS)
def test_packing(seed):
    words, runs = mixed_runs(np.random.default_rng(seed), 20)
    found, expected = both_ways(lambda: [part.tolist() for part in pack(words, runs)])
    assert found == expected
    assert unpacked(found[0]) == words.tolist()


@pytest.mark.parametrize("name", ["networked", "cone-overlapping"])
@settings(max_examples=60)
@given(SEEDS, st.booleans())
def test_cutting_and_rounding_windows_and_patches(name, seed, rounds):
    core, rng = SMALL_CORES[name], np.random.default_rng(seed)
    longest = int(rng.integers(2, core.max_elements + 1))
    setup = stimulus.random_setup(core, rng, 12, longest, "prefiltered")
    job = stimulus.random_job(core, rng, setup, [1, 2])
    quieter = rng.integers(9, size=(*job.samples.shape[:-1], 1))
    samples = stimulus.values(rng, 16, *job.samples.shape) >> quieter
    job = replace(job, samples=samples.astype(np.int16), rounds_windows=rounds)
    found, expected = both_ways(lambda: [work.commands[1].tolist() for work in tile_work(job)])
    assert found == expected


@given(SEEDS, st.integers(16, 32), st.integers(1, 1000))
def test_unpacking_pixels(seed, bits, count):
    rng, form = np.random.default_rng(seed), PackedPixels(bits)
    pixels = (
        stimulus.values(rng, bits, count)
        >> rng.integers(bits + 1, size=count).cumsum() // 99 % bits
    )
    replies = replies_of(pixels, form)
    assert both_ways(lambda: decoded(form, replies, count).tolist()) == (pixels.tolist(),) * 2


@pytest.mark.parametrize(
    "reply", [b"\1", bytes([2] * 53) + bytes(3), bytes([2] * 53) + bytes(5), bytes([19, 0] * 36)]
)
def test_a_reply_that_belies_its_table_is_refused(reply):
    def refusal():
        with pytest.raises(FanbeamError, match="other pixels"):
            decoded(PackedPixels(18), [reply], 16)

    both_ways(refusal)


def test_crcs_of_every_length():
    rng = np.random.default_rng(0)
    rows, sizes = rng.integers(256, size=(1537, 1536), dtype=np.uint8), rng.permutation(1537)
    found = choice.compiled_module("link", is_worth_loading=True).crcs_of(rows, sizes)
    assert found.tolist() == [zlib.crc32(row[:size]) for row, size in zip(rows, sizes, strict=True)]


@given(SEEDS, st.sampled_from([0, 1024]))
def test_finding_stretches(seed, extent):
    rng, replies, position = np.random.default_rng(seed), [], 2**32 - 9000
    for _ in range(60):
        odd = rng.random(7) < 0.05
        pixels = rng.bytes(0 if odd[0] else 18 if odd[1] else 900)
        magic, flags, session = b"fb\2" if odd[2] else REPLY_MAGIC, int(odd[3]), 7 + int(odd[4])
        reply = sealed(REPLY_HEADER.pack(magic, flags, session, 0, position, 0, 0, 18) + pixels)
        replies.append(reply[: rng.integers(len(reply))] if odd[5] else reply)
        position = (position + (len(pixels) and (extent or len(pixels))) * (not odd[6])) % 2**32

    def found():
        each = stretches(inbox, 7, extent)
        return [(status, rows.tobytes(), sizes.tolist()) for status, rows, sizes in each]

    inbox = Inbox.holding(replies)
    compiled, expected = both_ways(found)
    assert compiled == expected and 1 < len(expected) < 60


@pytest.mark.parametrize(
    ("detector", "filter_on"), [("flat", "core"), ("flat", "host"), ("arc", "host")]
)
def test_weighing_and_scaling_views(detector, filter_on):
    geometry = reference_scan(detector).geometry(360, 512)
    grid, sinogram = Grid(size=64, pixel_size=1.0), HEAD.sinogram(geometry)
    plan = plan_scan(load_core("ecpix5-85f"), geometry, grid, filter_on=filter_on)
    np.testing.assert_array_equal(*both_ways(lambda: plan.job(sinogram)[0].samples))


@given(SEEDS, st.integers(2, 10), st.integers(1, 60))
def test_counting_fillers(seed, depth, count):
    rng, loops = np.random.default_rng(seed), choice.compiled_module("link", is_worth_loading=True)
    found, expected = np.zeros((2, depth))
    for _ in range(3):
        tile = rng.exponential(2000, count), rng.integers(84, 1539, count), 1538
        assert loops.count_fillers(*tile, found).tolist() == count_fillers(*tile, expected).tolist()
        assert found.tolist() == expected.tolist()
