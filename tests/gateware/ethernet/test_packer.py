import numpy as np
import pytest
from amaranth.sim import Simulator

from fanbeam.core.udp_protocol import SLOT_BYTES, slot_units
from fanbeam.gateware.ethernet.packer import Packer
from fanbeam.host.udp.datagrams import unpack_pixels


@pytest.mark.parametrize("bits", [16, 17, 18, 23, 24, 27, 31, 32])
@pytest.mark.parametrize("idle", [0, 0.5])
def test_pixels_of_any_width_are_packed_at_a_byte_each_clock(bits, idle):
    rng, full = np.random.default_rng(bits), 8 * slot_units(bits)
    tiles = [rng.integers(-(1 << bits - 1), 1 << bits - 1, size) for size in (2, full, full + 8, 7)]
    packer, slots, clocks = Packer(bits), [], []

    async def send(ctx):
        for tile in tiles:
            for number, pixel in enumerate(tile.tolist(), 1):
                while rng.random() < idle:
                    await ctx.tick()
                ctx.set(packer.i.payload, {"value": pixel, "last": number == len(tile)})
                ctx.set(packer.i.valid, 1)
                await ctx.tick().until(packer.i.ready)
                ctx.set(packer.i.valid, 0)

    async def collect(ctx):
        memory, write = bytearray(2 * SLOT_BYTES), packer.write
        for clock in range(20 * SLOT_BYTES):
            *_, enable, address, byte = await ctx.tick().sample(
                write.enable, write.address, write.data
            )
            if enable:
                memory[address] = byte
            # Slots are freed late, so that one that is written too early shows.
            if ctx.get(packer.filled) != len(slots) % 4 and (not idle or clock % 1500 == 0):
                start = len(slots) % 2 * SLOT_BYTES
                slots.append(memory[start : start + ctx.get(packer.sizes[len(slots) % 2])])
                clocks.append(clock)
                ctx.set(packer.freed, len(slots) % 4)
            if len(slots) == 5:
                return

    simulator = Simulator(packer)
    simulator.add_clock(1e-8)
    simulator.add_testbench(send, background=True)
    simulator.add_testbench(collect)
    simulator.run()
    assert [len(slot) // bits for slot in slots] == [1, full // 8, full // 8, 1, 1]
    for tile, packed in zip(
        tiles, [slots[0], slots[1], slots[2] + slots[3], slots[4]], strict=True
    ):
        np.testing.assert_array_equal(unpack_pixels(packed, bits)[: len(tile)], tile)
    assert idle or clocks[2] - clocks[1] <= len(slots[2]) + 8
