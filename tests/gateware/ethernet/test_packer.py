import numpy as np
import pytest
from amaranth.sim import Simulator
from packed_words import decoded

from fanbeam.core.udp_protocol import LEAST_PACKED_UNIT_CLOCKS, SLOT_BYTES
from fanbeam.gateware.ethernet.pixel_slots import PixelSlots
from fanbeam.host.udp.pixels import PackedPixels, WholePixels


@pytest.mark.parametrize(
    "form",
    [*map(WholePixels, [16, 17, 18, 23, 24, 27, 31, 32]), *map(PackedPixels, [16, 18, 27, 32])],
    ids=str,
)
@pytest.mark.parametrize("idle", [0, 0.5])
def test_pixels_of_any_width_are_packed_at_a_byte_each_clock(form, idle):
    bits, is_packed = form.bits, isinstance(form, PackedPixels)
    rng, full = np.random.default_rng(bits), 8 * form.slot_units
    tiles = [rng.integers(-(1 << bits - 1), 1 << bits - 1, size) for size in (2, full, full + 8, 7)]
    # Units of every width, beside a tile in which all are of the greatest.
    tiles[2] >>= rng.integers(bits + 1, size=full // 8 + 1).repeat(8)
    tiles[2][:24] = 0
    packer, slots, clocks = PixelSlots(bits), [], []

    async def send(ctx):
        ctx.set(packer.packed, is_packed)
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
    for tile, pieces in zip(tiles, [slots[:1], slots[1:2], slots[2:4], slots[4:]], strict=True):
        np.testing.assert_array_equal(decoded(form, pieces, len(tile)), tile)
    if is_packed:
        assert len(slots[2]) < 0.75 * len(slots[1])
        counts = np.array(slots[2][: full // 8])
        assert (
            idle
            or clocks[2] - clocks[1] <= np.maximum(counts + 3, LEAST_PACKED_UNIT_CLOCKS).sum() + 24
        )
    else:
        assert idle or clocks[2] - clocks[1] <= len(slots[2]) + 8
