"""Packs pixels into the two slots from which replies are sent."""

from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from fanbeam.core.udp_protocol import SLOT_BYTES, UNIT_PIXELS, slot_units
from fanbeam.gateware.parts.memory import write_port
from fanbeam.gateware.parts.pipeline import Pipeline
from fanbeam.gateware.parts.streams import values

SLOT_BITS = (SLOT_BYTES - 1).bit_length()


def packer_signature(pixel_bits: int) -> wiring.Signature:
    return wiring.Signature(
        {
            "i": In(values(pixel_bits)),
            "freed": In(2),
            "filled": Out(2),
            "sizes": Out(data.ArrayLayout(SLOT_BITS, 2)),
            "write": Out(write_port(SLOT_BITS + 1, 8)),
        }
    )


class UnitCounter:
    """Takes a pixel in each clock in which `ready` is high, and fills up a tile's last unit.

    `starts` is high for each pixel or filler, and `ends_unit` for every eighth. `last` says
    afterwards whether the tile has ended.
    """

    def __init__(self, m: Module, pixels: stream.Interface, ready: Value) -> None:
        padding, self.last = Signal(), Signal(name="last")
        place = Signal(UNIT_PIXELS, init=1)
        self.starts = ready & (pixels.valid | padding)
        self.ends_unit = self.starts & place[-1]
        m.d.comb += pixels.ready.eq(ready & ~padding)
        with m.If(self.starts):
            ends = padding | pixels.payload.last
            m.d.sync += [place.eq(place.rotate_left(1)), self.last.eq(ends)]
            m.d.sync += padding.eq(ends & ~place[-1])


class Packer(wiring.Component):
    """Writes a byte each clock: eight pixels' whole bytes, then a byte for each further bit.

    A slot is closed when it is full, or after `last`, whose unit is first filled up with anything.

    Members
    -------
    i : In(stream)
        Pixels arrive here as `value` and `last`. They wait while both slots are closed.
    freed : In(2)
        This counts the slots that have been sent, modulo four.
    filled : Out(2)
        This counts the slots that have been closed, modulo four.
    sizes : Out(array of 2)
        Each closed slot's size in bytes stands here until the slot is freed.
    write : Out(write port)
        This writes the slots' memory. The top bit of the address chooses the slot.
    """

    def __init__(self, pixel_bits: int) -> None:
        self._bits = pixel_bits
        super().__init__(packer_signature(pixel_bits))

    def elaborate(self, platform: object) -> Module:
        m = Module()
        pipe = Pipeline(m)
        whole, spare = divmod(self._bits, 8)
        ready = Signal()
        counter = UnitCounter(m, self.i, ready)
        starts, last = counter.starts, counter.last

        pixel = Signal(self._bits, reset_less=True)
        low = pixel[: 8 * whole]
        m.d.sync += low.eq(low[8:])
        with m.If(ready):
            m.d.sync += pixel.eq(self.i.payload.value)
        # Bit n of `step` is high for a pixel's byte n, and of `ending` for the eighth pixel's.
        step, ending = Signal(whole), Signal(whole + spare)
        m.d.sync += [step.eq(Cat(starts, step)), ending.eq(Cat(counter.ends_unit, ending))]
        byte = Mux(pipe.register(starts | step[:-1].any(), "in_pixel"), pixel[:8], 0)
        for bit in range(spare):
            plane = Signal(UNIT_PIXELS, name=f"plane{bit}", reset_less=True)
            with m.If(step[0]):
                m.d.sync += plane.eq(Cat(plane[1:], pixel[8 * whole + bit]))
            byte |= Mux(ending[whole + bit], plane, 0)

        size, units = Signal(SLOT_BITS), Signal(range(slot_units(self._bits) + 1))
        writes = Signal()
        m.d.sync += [
            writes.eq(Cat(step, ending).any()),
            self.write.enable.eq(writes),
            self.write.data.eq(pipe.register(byte, "byte")),
            self.write.address.eq(Cat(size, self.filled[0])),
        ]
        with m.If(writes):
            m.d.sync += size.eq(size + 1)
        with m.If(ending[-1]):
            m.d.sync += units.eq(units + 1)

        closes = last | pipe.register(units == slot_units(self._bits) - 1, "last_unit")
        closing, waiting = Signal(5), Signal(init=1)
        free = pipe.register(self.filled ^ self.freed != 0b10, "free")
        goes_on = Mux(ending[whole - 2], 0, step[whole - 2]) | (ending[-2] & ~closes)
        m.d.sync += [
            closing.eq(Cat(ending[-2] & closes, closing)),
            waiting.eq(closing[-1] | (waiting & ~free)),
            ready.eq((ready & ~starts) | goes_on | (waiting & free)),
        ]
        with m.If(closing[2]):
            m.d.sync += [size.eq(0), units.eq(0), self.filled.eq(self.filled + 1)]
            for slot in range(2):
                with m.If(self.filled[0] == slot):
                    m.d.sync += self.sizes[slot].eq(size)
        return m
