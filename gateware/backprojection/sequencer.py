"""Decides, for each span, which lanes work on it and what the image memory does."""

from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from fanbeam.core import Core
from fanbeam.core.formats import SPAN, bits_for
from fanbeam.gateware.backprojection.accumulator import ORDER
from fanbeam.gateware.backprojection.phase import Phase
from fanbeam.gateware.backprojection.raster import span_layout
from fanbeam.gateware.parts.pipeline import Pipeline
from fanbeam.gateware.parts.queue import Queue

_LEAST_OUTPUT_SPANS, _GROUPS_THEY_COVER = 7, 30
"""A queue of 256 words holds that many spans."""
_CLOCKS_FOR_EACH_GROUP = 3
"""Two on the way through the groups, and one on the way back."""

_LOOK, _DECIDE, _COMMIT = -8, -4, -2
"""Times in a span. What follows from the offered span takes up to three registers to settle."""


def output_spans(core: Core) -> int:
    """Spans that may be on their way out: so many that the read-out never waits for a credit."""
    further = max(len(core.groups) - _GROUPS_THEY_COVER, 0) * _CLOCKS_FOR_EACH_GROUP
    return _LEAST_OUTPUT_SPANS + -(-further // SPAN)


class Sequencer(wiring.Component):
    """Controls a free-running core, whose raster never waits for a view.

    A loaded lane joins at whatever span comes next, leaves when that span comes round again, and is
    reloaded while the others work. A finished tile is read out under the first sweep of the next,
    which reads nothing and never overtakes the read-out. `row`, `strip`, `active` and `order`
    change at time 0.

    Members
    -------
    views : In(range(max_views + 1))
        Each tile has this many views.
    spans : In(stream of span_layout)
        The raster offers its spans here.
    loaded : In(1)
        This pulses when another lane is ready to join.
    span_left : In(1)
        This pulses when a span has left the output queue, which returns one credit.
    tick : Out(1)
        This is high in the last clock of each span.
    row, strip : Out(unsigned)
        These give the present span's place in the tile.
    active : Out(lanes)
        A lane's bit is high if it works on this span.
    order : Out(ORDER)
        This says what the image memory does during the span.
    released, finished : Out(1)
        `released` pulses when a lane leaves, and `finished` too if it held the tile's last view.
    """

    def __init__(self, core: Core) -> None:
        self._core = core
        layout = span_layout(core)
        super().__init__(
            {
                "views": In(range(core.max_views + 1)),
                "spans": In(stream.Signature(layout)),
                "loaded": In(1),
                "span_left": In(1),
                "tick": Out(1),
                "row": Out(layout["row"].shape),
                "strip": Out(layout["strip"].shape),
                "active": Out(core.lanes),
                "order": Out(ORDER),
                "released": Out(1),
                "finished": Out(1),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        core, pipe, phase = self._core, Pipeline(m), Phase(m)
        span = self.spans.payload
        span_bits = max(bits_for(core.strips * core.tile_height), 1)
        m.d.comb += self.tick.eq(phase.at(-1, "last_clock"))
        decide, commit = phase.at(_DECIDE, "decide"), phase.at(_COMMIT, "commit")

        # An offered span stays until it is taken, so these have settled by the time they count.
        offered = Signal()
        with m.If(phase.at(_LOOK, "look")):
            m.d.sync += offered.eq(self.spans.valid)
        latest = Signal(span_bits)
        final = Signal(span_bits)
        begun = Signal()
        swept = Signal()
        address = pipe.register(Mux(span.first, 0, latest + 1), "address", span_bits)
        fresh = pipe.register(~swept & ~(span.first & begun), "fresh")

        emitting = Signal()
        emitted = Signal(span_bits)
        credit = Signal(range(output_spans(core) + 1), init=output_spans(core))
        behind = pipe.register(address < emitted, "behind")
        emit_last = pipe.register(emitted == final, "emit_last")

        # A shorter queue would be made of registers on a chip that has no small memories.
        depth = max(1 << bits_for(core.lanes + 3), 32)
        m.submodules.joined_at = joined_at = Queue(span_bits, depth, buffered=False)
        due = pipe.register(
            joined_at.o.valid & (pipe.register(joined_at.o.payload, "oldest") == address), "due"
        )
        waiting = Signal(range(core.lanes + 1))
        left = Signal(range(core.max_views + 1))
        last_view = pipe.register(pipe.register(left + 1, "leaving") == self.views, "last_view")

        add, emit, join, leave = (Signal(name=name) for name in ("add", "emit", "join", "leave"))
        with m.If(decide):
            free = offered & (~emitting | (fresh & behind))
            m.d.sync += [add.eq(free), emit.eq(emitting & (credit != 0))]
            m.d.sync += [join.eq(free & (waiting != 0)), leave.eq(free & due)]

        def pulse(condition: Value, name: str) -> Signal:
            """High in the last clock of the span, as the outputs change."""
            signal = Signal(name=name)
            m.d.sync += signal.eq(commit & condition)
            return signal

        adds, emits = pulse(add, "adds"), pulse(emit, "emits")
        joins, leaves = pulse(join, "joins"), pulse(leave, "leaves")
        m.d.comb += [
            self.finished.eq(pulse(leave & last_view, "finishes")),
            self.released.eq(leaves),
        ]
        m.d.comb += [self.spans.ready.eq(adds), joined_at.o.ready.eq(leaves)]
        m.d.comb += [joined_at.i.payload.eq(address), joined_at.i.valid.eq(joins)]
        m.d.sync += waiting.eq(waiting + self.loaded - joins)
        m.d.sync += credit.eq(credit + self.span_left - emits)

        with m.If(self.tick):
            m.d.sync += [self.row.eq(span.row), self.strip.eq(span.strip)]
            m.d.sync += [self.order.add.eq(add), self.order.first.eq(span.first)]
            m.d.sync += [self.order.fresh.eq(fresh), self.order.emit.eq(emit)]
            m.d.sync += self.order.emit_last.eq(emit & emit_last)
        with m.If(adds):
            m.d.sync += [latest.eq(address), begun.eq(1), swept.eq(~fresh)]
            with m.If(span.first & begun):
                m.d.sync += final.eq(latest)
        with m.If(leaves):
            m.d.sync += left.eq(left + 1)
        with m.If(emits):
            m.d.sync += [emitted.eq(Mux(emit_last, 0, emitted + 1)), emitting.eq(~emit_last)]
        with m.If(self.finished):
            m.d.sync += [left.eq(0), begun.eq(0), swept.eq(0), emitting.eq(1)]

        # Lanes join and leave in turn, so those at work lie between two Johnson counters.
        joined = Signal(core.lanes)
        gone = Signal(core.lanes)
        with m.If(joins):
            m.d.sync += joined.eq(Cat(~joined[-1], joined))
        with m.If(leaves):
            m.d.sync += gone.eq(Cat(~gone[-1], gone))
        m.d.comb += self.active.eq(joined ^ gone)
        return m
