"""Packs pixels as the differences between neighbours, so that a tile leaves the core sooner."""

from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.lib import wiring

from fanbeam.core.udp_protocol import UNIT_PIXELS, packed_slot_units
from fanbeam.gateware.ethernet.packer import SLOT_BITS, UnitCounter, packer_signature
from fanbeam.gateware.parts.pipeline import Pipeline
from fanbeam.gateware.parts.states import StateMachine


class DifferencePacker(wiring.Component):
    """Writes the bit planes that eight pixels' differences need, a byte each clock.

    A slot begins with each unit's count of planes. A unit takes three clocks more than its planes,
    and at least `LEAST_PACKED_UNIT_CLOCKS`.

    Members
    -------
    i, freed, filled, sizes, write
        These are as in `Packer`.
    """

    def __init__(self, pixel_bits: int) -> None:
        self._bits = pixel_bits
        super().__init__(packer_signature(pixel_bits))

    def elaborate(self, platform: object) -> Module:
        m = Module()
        pipe, most_units = Pipeline(m), packed_slot_units(self._bits)
        takes = Signal()
        gathered, needed, complete, last = self._gather(m, takes)

        planes = [Signal.like(each, name=f"planes{n}") for n, each in enumerate(gathered)]
        pending, closes = Signal.like(needed, name="pending"), Signal(reset_less=True)
        size, units = Signal(SLOT_BITS, init=most_units), Signal(range(most_units + 1))
        count = Signal(range(self._bits + 1), reset_less=True)
        free = pipe.register(self.filled ^ self.freed != 0b10, "free")
        last_unit = pipe.register(units == most_units - 1, "last_unit")
        m.d.sync += [*(each.eq(each[1:]) for each in planes), pending.eq(pending[1:])]
        m.d.sync += [count.eq(count + 1), takes.eq(0)]
        with StateMachine(m, init="waiting") as fsm:
            with fsm.state("waiting"):
                m.d.sync += [Cat(planes).eq(Cat(gathered)), pending.eq(needed), count.eq(0)]
                m.d.sync += closes.eq(last)
                with m.If(complete & free):
                    m.d.sync += takes.eq(1)
                    fsm.next = "writing"
            with fsm.state("writing"):
                with m.If(pending[0]):
                    m.d.sync += size.eq(size + 1)
                with m.Else():
                    fsm.next = "counting"
            with fsm.state("counting"):
                m.d.sync += units.eq(units + 1)
                with m.If(closes | last_unit):
                    fsm.next = "closing"
                with m.Else():
                    fsm.next = "waiting"
            with fsm.state("closing"):
                m.d.sync += [size.eq(most_units), units.eq(0), self.filled.eq(self.filled + 1)]
                for slot in range(2):
                    with m.If(self.filled[0] == slot):
                        m.d.sync += self.sizes[slot].eq(size)
                fsm.next = "closed"
            with fsm.state("closed"):
                fsm.next = "waiting"

        m.d.sync += [
            self.write.enable.eq(fsm.ongoing("writing")),
            self.write.data.eq(Mux(pending[0], Cat(each[0] for each in planes), count)),
            self.write.address.eq(Cat(Mux(pending[0], size, units), self.filled[0])),
        ]
        return m

    def _gather(self, m: Module, taken: Value) -> tuple[list[Signal], Signal, Value, Value]:
        """A unit's differences, the planes that they need, whether all eight are there, and `last`.

        They stand until a pulse on `taken`.
        """
        pipe, ready, complete = Pipeline(m), Signal(init=1), Signal()
        counter = UnitCounter(m, self.i, ready)
        stages, ending = Signal(2), Signal(3)
        m.d.sync += [
            stages.eq(Cat(counter.starts, stages)),
            ending.eq(Cat(counter.ends_unit, ending)),
            ready.eq((ready & ~counter.ends_unit) | taken),
            complete.eq(ending[-1] | (complete & ~taken)),
        ]
        pixel, previous = pipe.register(self.i.payload.value, "pixel"), Signal(self._bits)
        difference = pipe.register(pixel - previous, "difference", self._bits)
        # The sign goes to the bottom, so that a small difference of either sign needs few planes.
        folded = Cat(difference[-1], difference[:-1] ^ difference[-1].replicate(self._bits - 1))
        gathered = [
            Signal(self._bits, name=f"gathered{n}", reset_less=True) for n in range(UNIT_PIXELS)
        ]
        used = Signal(self._bits)
        with m.If(stages[0]):
            m.d.sync += previous.eq(pixel)
        with m.If(stages[1]):
            m.d.sync += [Cat(gathered).eq(Cat(gathered[1:], folded)), used.eq(used | folded)]
        with m.If(taken):
            m.d.sync += used.eq(0)
        with m.If(taken & counter.last):
            m.d.sync += previous.eq(0)
        needed = pipe.register(Cat(used[n:].any() for n in range(self._bits)), "needed")
        return gathered, needed, complete, counter.last
