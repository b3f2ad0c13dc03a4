"""The host's packing, undone by the gateware."""

import numpy as np
import pytest
from amaranth.sim import Simulator
from packed_words import mixed_runs

from fanbeam.gateware.ethernet.unpacker import Unpacker
from fanbeam.host.udp.packing import Runs, pack


def through(words, count, *, enabled=True, stalls=0.0):
    """The first `count` words that come out, and the clocks that they took."""
    unpacker, found, clocks, rng = Unpacker(), [], [0], np.random.default_rng(1)

    async def send(ctx):
        ctx.set(unpacker.enabled, enabled)
        for word in words.tolist():
            while rng.random() < stalls:
                ctx.set(unpacker.i.payload, int(rng.integers(1 << 16)))
                await ctx.tick()
            ctx.set(unpacker.i.payload, word)
            ctx.set(unpacker.i.valid, 1)
            await ctx.tick().until(unpacker.i.ready)
            ctx.set(unpacker.i.valid, 0)

    async def take(ctx):
        ready = True
        while len(found) < count and clocks[0] < 20 * count:
            ready ^= rng.random() < stalls / 10
            ctx.set(unpacker.o.ready, ready)
            *_, valid, word = await ctx.tick().sample(unpacker.o.valid, unpacker.o.payload)
            found.extend([word] * (valid and ready))
            clocks[0] += 1
        for _ in range(40):
            assert not (await ctx.tick().sample(unpacker.o.valid))[-1]

    simulator = Simulator(unpacker)
    simulator.add_clock(1e-8)
    simulator.add_testbench(send, background=True)
    simulator.add_testbench(take)
    simulator.run()
    return found, clocks[0]


@pytest.mark.parametrize("stalls", [0, 0.4])
def test_every_kind_of_run_comes_back(stalls):
    words, runs = mixed_runs(np.random.default_rng(0), 50)
    packed, _ = pack(words, runs)
    assert len(packed) < 0.8 * len(words)
    assert through(packed, len(words), stalls=stalls)[0] == words.tolist()


def test_a_view_takes_little_more_than_a_clock_for_each_word():
    words = np.cumsum(np.random.default_rng(0).integers(-300, 300, 2 * 335)).astype(np.uint16)
    found, clocks = through(pack(words, Runs(np.array([335, 670]), 15))[0], len(words))
    assert found == words.tolist() and clocks <= 2 * (335 + 1 + 20 + 16) + 8


def test_without_packing_every_word_passes():
    words = np.random.default_rng(0).integers(1 << 16, size=300, dtype=np.uint16)
    assert through(words, 300, enabled=False, stalls=0.3)[0] == words.tolist()
    assert through(words, 300, enabled=False)[1] <= 308
