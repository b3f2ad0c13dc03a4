"""A scheduled core's image memory: a queue of spans, which one tile leaves as the next enters."""

from amaranth import Cat, Const, Module, Mux, Signal, Value, signed
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from fanbeam.core import Core
from fanbeam.gateware.backprojection.image_memory import image_memory_for
from fanbeam.gateware.backprojection.lane import sum_shape
from fanbeam.gateware.backprojection.phase import Phase
from fanbeam.gateware.parts.memory import drive
from fanbeam.gateware.parts.pipeline import Pipeline, add_rounded
from fanbeam.gateware.scheduling.scheduler import order_layout

_SHIFT_STEPS = ((0, 2), (2, 4), (4, 5))
"""The bits of the shift that each clock applies: a choice of four is one slice of logic."""
_ADDING_STEPS = 4
"""From the memory's word: the base, the total, whether it fits, and the pixel."""


class SpanQueue(wiring.Component):
    """Adds the lanes' sums to the oldest span in memory, and stores it again or sends it out.

    A pixel that leaves the memory's range becomes the most negative number, and stays so.

    Members
    -------
    tick : In(1)
        This is high in the clock before a span's time 0.
    order : In(order_layout)
        This says what happens during the span, and holds from time 0.
    sums : In(signed).array(1 or 2)
        The building tile's sums come first, then the finishing tile's if tiles overlap. A span's
        first sums are due at `sum_time`.
    pixel, pixel_valid, pixel_last : Out
        A finished tile leaves here, with its last pixel marked. It cannot be stalled.
    overflow : Out(1)
        This pulses for each pixel that has left the range.
    """

    def __init__(self, core: Core) -> None:
        self._core, self._memory = core, image_memory_for(core)
        self._data_time = 1 + self._memory.latency
        self.sum_time = self._data_time + 1 - (len(_SHIFT_STEPS) if core.sum_shift else 1)
        super().__init__(
            {
                "tick": In(1),
                "order": In(order_layout(core)),
                "sums": In(sum_shape(core, core.lanes)).array(1 + core.overlap_tiles),
                "pixel": Out(signed(core.pixel_bits)),
                "pixel_valid": Out(1),
                "pixel_last": Out(1),
                "overflow": Out(1),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        core, order = self._core, self.order
        m.submodules.memory = memory = self._memory
        pipe, phase = Pipeline(m), Phase(m, self.tick)
        # Single-port halves need a write to come an odd number of clocks after its read.
        write_time = self._data_time + _ADDING_STEPS + (core.image_memory == "single-port")
        head = self._pointer(m, phase, order.emit | order.add & ~order.fresh, 0, "head")
        tail = self._pointer(m, phase, order.add, write_time - 1, "tail")
        m.d.comb += memory.address.eq(Cat(pipe.register(phase.count, "read_pixel"), head))

        late, stored = phase.delay, memory.data.as_signed()
        base = Mux(late(order.add & order.fresh, self._data_time, "fresh"), 0, stored)
        shift = (
            order.add_shift
            if core.overlap_tiles
            else Mux(order.emit, order.emit_shift, order.add_shift)
        )
        added = emitted = self._add(
            pipe, base, self.sums[0], late(shift, self.sum_time, "shift"), "add"
        )
        if core.overlap_tiles:
            shift = late(order.emit_shift, self.sum_time, "emit_shift")
            emitted = self._add(pipe, stored, self.sums[1], shift, "emit")

        done = self._data_time + _ADDING_STEPS
        adding, emitting = late(order.add, done, "adding"), late(order.emit, done, "emitting")
        pixel = pipe.register(phase.count - (write_time - 1), "write_pixel", len(phase.count))
        enable = pipe.delay(adding, write_time - done, "writing")
        word = pipe.delay(added[0], write_time - done, "written")
        drive(m, memory.write, enable, Cat(pixel, tail), word)
        m.d.comb += [
            self.pixel.eq(emitted[0]),
            self.pixel_valid.eq(emitting),
            self.pixel_last.eq(late(order.emit_last, done, "last") & phase.at(done - 1, "ends")),
        ]
        m.d.sync += self.overflow.eq(Mux(adding, added[1], 0) | Mux(emitting, emitted[1], 0))
        return m

    def _pointer(self, m: Module, phase: Phase, used: Value, time: int, name: str) -> Signal:
        """A span of the memory from the clock after `time`, which moves on if it was `used`."""
        capacity = self._core.tile_spans
        following = Signal(range(capacity), name=f"next_{name}")
        wraps = Pipeline(m).register(following == capacity - 1, f"{name}_wraps")
        with m.If(phase.at(time + 2, f"{name}_moves") & used):
            m.d.sync += following.eq(Mux(wraps, 0, following + 1))
        return phase.sample(following, time, name)

    def _add(
        self, pipe: Pipeline, base: Value, term: Value, shift: Value, name: str
    ) -> tuple[Value, Value]:
        """The pixel, and whether it has overflowed."""
        bits = self._core.pixel_bits
        mark = Const(-(1 << (bits - 1)), signed(bits))
        # One more bit at the bottom keeps the half that rounds.
        fine = term.shift_left(1)
        if self._core.sum_shift:
            for step, (low, high) in enumerate(_SHIFT_STEPS):
                part = pipe.delay(shift[low:high], step, f"{name}_by{step}")
                fine = pipe.register(fine >> Cat(Const(0, low), part), f"{name}_shifted{step}")
        else:
            fine = pipe.register(fine, f"{name}_arriving")
        base = pipe.register(base, f"{name}_base")
        total = pipe.register(add_rounded(base, fine, 1), f"{name}_total")
        was_marked = pipe.register(base == mark, f"{name}_was_marked")
        top = total[bits - 1 :]
        causes = Cat(was_marked, top.any() & ~top.all(), total[:bits].as_signed() == mark)
        overflow = pipe.register(causes, f"{name}_causes").any()
        kept = pipe.register(total[:bits], f"{name}_kept")
        pixel = pipe.register(Mux(overflow, mark, kept), f"{name}_pixel", signed(bits))
        return pixel, pipe.register(overflow, f"{name}_overflow")
