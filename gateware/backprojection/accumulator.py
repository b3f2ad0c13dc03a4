"""Adds the lanes' sums into the image memory, and reads finished tiles out."""

from amaranth import Cat, Module, Mux, Signal, signed
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from fanbeam.core import Core
from fanbeam.gateware.backprojection.image_memory import image_memory_for
from fanbeam.gateware.backprojection.lane import sum_shape
from fanbeam.gateware.backprojection.phase import Phase
from fanbeam.gateware.parts.memory import drive
from fanbeam.gateware.parts.pipeline import Pipeline, saturate

ORDER = data.StructLayout({"add": 1, "first": 1, "fresh": 1, "emit": 1, "emit_last": 1})
"""What happens to the image during one span.

`add`: the lanes' sums go into the next span of the memory, or into its `first`. `fresh`: they
replace what is there, which leaves the read port free to `emit` the next span of the tile before.
"""


class Accumulator(wiring.Component):
    """Holds a free-running core's tile, and adds one sum to it each clock. It needs no reset.

    Members
    -------
    tick : In(1)
        This is high in the clock before a span's time 0.
    order : In(ORDER)
        This says what happens during the span, and holds from time 0.
    sums : In(signed).array(1)
        The lanes' sum for each pixel arrives here. A span's first is due at `sum_time`.
    pixel, pixel_valid, pixel_last : Out
        A finished tile leaves here, with its last pixel marked. It cannot be stalled.
    overflow : Out(1)
        This pulses when a pixel saturates.
    """

    def __init__(self, core: Core) -> None:
        self._core = core
        self._memory = image_memory_for(core)
        self.sum_time = 1 + self._memory.latency
        super().__init__(
            {
                "tick": In(1),
                "order": In(ORDER),
                "sums": In(sum_shape(core, core.lanes)).array(1),
                "pixel": Out(signed(core.pixel_bits)),
                "pixel_valid": Out(1),
                "pixel_last": Out(1),
                "overflow": Out(1),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.memory = memory = self._memory
        pipe, phase, order = Pipeline(m), Phase(m, self.tick), self.order
        span_bits = len(memory.address) - len(phase.count)
        added = Signal(span_bits, reset_less=True)
        emitted = Signal(span_bits, reset_less=True)
        adding = Signal(span_bits, reset_less=True)
        reading = Signal(span_bits, reset_less=True)
        following = Mux(order.first, 0, added)
        with m.If(phase.at(0, "begins")):
            m.d.sync += [adding.eq(following), reading.eq(Mux(order.emit, emitted, following))]
        with m.If(phase.at(2, "counts")):
            with m.If(order.add):
                m.d.sync += added.eq(adding + 1)
            with m.If(order.emit):
                m.d.sync += emitted.eq(emitted + 1)
            with m.Elif(order.add & ~order.fresh):
                m.d.sync += emitted.eq(0)
        m.d.comb += memory.address.eq(Cat(pipe.register(phase.count, "read_pixel"), reading))

        late = ORDER(phase.delay(order.as_value(), self.sum_time, "order"))
        stored = memory.data.as_signed()
        m.d.comb += [
            self.pixel.eq(stored),
            self.pixel_valid.eq(late.emit),
            self.pixel_last.eq(late.emit_last & phase.at(self.sum_time - 1, "ends")),
        ]

        wire_stages = self._core.wire_stages
        base = pipe.delay(Mux(late.fresh, 0, stored), wire_stages, "base")
        total = pipe.register(base + pipe.delay(self.sums[0], wire_stages, "arriving"), "total")
        held, overflow = saturate(total, self._core.pixel_bits)
        # With a memory latency of two, the write comes an odd number of clocks after the read.
        steps = 1 + 2 * wire_stages
        write_time = self.sum_time + steps
        target = Cat(
            pipe.register(phase.count - (write_time - 1), "write_pixel", len(phase.count)),
            phase.sample(adding, write_time - 1, "write_span"),
        )
        enable = pipe.delay(late.add, steps, "writing")
        drive(m, memory.write, enable, target, pipe.delay(held, wire_stages, "held"))
        m.d.comb += self.overflow.eq(Mux(enable, pipe.delay(overflow, wire_stages, "saturated"), 0))
        return m
