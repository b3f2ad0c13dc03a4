"""Decides, for each span's time, which tiles move on and which units join or leave.

A raster walks round and round a tile's spans. A unit, which is one or two lanes, joins at some
span, adds its views to every span for one sweep, and leaves when its first span comes round again.
A free-running core lets a unit join as soon as it is loaded, so stalls on the link decide which
views are added together. That does no harm while the sums are exact. But a core that rounds each
sweep's sum, to save memory, would then give other pixels on every run. So here the tile's packet
fixes the step at which each unit joins, and the raster waits for a unit that is due and not yet
loaded. `job.Schedule` lists the same steps for the golden model.

A tile is *building* until its last unit joins. That join waits for the tile's first span, and the
tile is then *finishing* for one sweep, in which each span gets its last terms and is sent out. The
image memory is a queue of spans, so every span that leaves makes room for one of the next tile. If
tiles overlap, the next tile makes its first sweep in that room meanwhile, with the second raster.
`side` says which of the two rasters holds the building tile.

Nothing behind the scheduler can be stalled, so all waiting happens here, for a whole span's time at
once. A span is sent out only against a credit, which stands for its room in the output queue. A new
span is begun only if the image memory has room for it.

A span lasts 32 clocks, so there is no hurry. Each decision is spread over several registers, at
fixed times before the span begins, which keeps the logic between them shallow. The offered spans
are sampled at `_LOOK`, the conditions at `_WEIGH` and the choices at `_DECIDE`. At `_COMMIT` the
choices become pulses, which change the counters and the outputs together.
"""

from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from fanbeam.core import Core
from fanbeam.core.formats import SAMPLE_BITS, SHIFT_BITS, SPACING_FRACTION, bits_for
from fanbeam.gateware.backprojection.phase import Phase
from fanbeam.gateware.backprojection.raster import span_layout
from fanbeam.gateware.backprojection.sequencer import output_spans
from fanbeam.gateware.parts.pipeline import Pipeline
from fanbeam.gateware.parts.queue import Queue
from fanbeam.gateware.scheduling.tiles import walk_signature
from fanbeam.gateware.scheduling.units import EVENT

_LOOK, _WEIGH, _DECIDE, _COMMIT = -11, -6, -4, -2
"""Times in a span. From `_LOOK` the offered spans hold, and what follows from them settles."""


def place_layout(core: Core) -> data.StructLayout:
    span = span_layout(core)
    return data.StructLayout({"row": span["row"].shape, "strip": span["strip"].shape})


def order_layout(core: Core) -> data.StructLayout:
    """What happens to the image memory, which is a queue of spans, during one span's time.

    `add`: the building tile's sums go into the oldest span, which moves to the back; or, if
    `fresh`, into a new span at the back. `emit`: the finishing tile's sums go into the oldest
    span, which is sent out.
    """
    flags = dict.fromkeys(("add", "fresh", "emit", "emit_last"), 1)
    shifts = dict.fromkeys(("add_shift", "emit_shift"), SHIFT_BITS * core.sum_shift)
    return data.StructLayout(flags | shifts)


class Scheduler(wiring.Component):
    """Makes the joins that `job.Schedule` lists, and tells the image memory what to do.

    `building`, `finishing` and `order` change at time 0, and the events come in the clock before.

    Members
    -------
    view_count : In(range(max_views + 1))
        Each tile has this many views.
    walks : In(walk_signature).array(1 or 2)
        Each raster offers its tile's spans and schedule here. There are two if tiles overlap.
    loaded : In(1)
        This pulses when another unit is ready to join.
    may_join : In(1)
        While this is low, the next unit's group still works for the finishing tile.
    span_left : In(1)
        This pulses when a span has left the output queue, which returns one credit.
    tick : Out(1)
        This is high in the last clock of each span.
    building, finishing : Out(place_layout)
        These hold the row and strip of each tile's present span.
    order : Out(order_layout)
        This says what the image memory does during the span.
    join, leave : Out(EVENT)
        These pulse when the next unit begins its sweep, and when the next one ends it.
    """

    def __init__(self, core: Core) -> None:
        self._core = core
        super().__init__(
            {
                "view_count": In(range(core.max_views + 1)),
                "walks": In(walk_signature(core)).array(1 + core.overlap_tiles),
                "loaded": In(1),
                "may_join": In(1),
                "span_left": In(1),
                "tick": Out(1),
                "building": Out(place_layout(core)),
                "finishing": Out(place_layout(core)),
                "order": Out(order_layout(core)),
                "join": Out(EVENT),
                "leave": Out(EVENT),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        core, pipe, phase = self._core, Pipeline(m), Phase(m)
        m.d.comb += self.tick.eq(phase.at(-1, "last_clock"))
        side = Signal()
        new, old = (
            _SelectedWalk(m, phase, self.walks, chosen, name)
            for chosen, name in ((side, "building"), (~side, "finishing"))
        )

        # The building tile.
        capacity = core.tile_spans
        began_at = Signal.like(new.place, name="began_at", reset_less=True)
        begun = Signal()
        swept = Signal()
        spans = Signal(range(capacity + 1))
        wait = Signal(SAMPLE_BITS + 1)
        joined = Signal(range(core.max_views // core.views_per_weight + 1), init=1)
        working = Signal(range(core.units + 1))
        waiting = Signal(range(core.units + 1))
        came_round = pipe.register(new.place == began_at, "came_round")
        fresh = pipe.register(~swept & ~(begun & came_round), "fresh")
        joins_wanted = pipe.register(self.view_count[core.views_per_weight - 1 :], "joins_wanted")
        is_last = pipe.register(joined == joins_wanted, "is_last")
        on_time = pipe.register(wait[SPACING_FRACTION:] == 0, "on_time")
        full = pipe.register(working == core.units, "full")
        can_join = pipe.register((waiting != 0) & self.may_join, "can_join")

        # The finishing tile, and the memory that the two share.
        emitting = Signal()
        ending = Signal()
        remaining = Signal.like(spans, name="remaining")
        stored = Signal.like(spans, name="stored")
        credit = Signal(range(output_spans(core) + 1), init=output_spans(core))
        emit_last = pipe.register(remaining == 1, "emit_last")
        room = pipe.register(stored != capacity, "room")
        alone = pipe.register(~emitting & ~ending, "alone")

        # A unit leaves when the span at which it joined comes round. The last has no entry.
        entry = data.StructLayout({"place": len(new.place), "side": 1})
        depth = max(1 << bits_for(core.units + 3), 32)
        m.submodules.joined_at = joined_at = Queue(entry, depth, buffered=False)
        oldest = entry(pipe.register(joined_at.o.payload.as_value(), "oldest"))
        is_new = pipe.register(oldest.side == side, "is_new")
        new_due, old_due = (
            pipe.register(joined_at.o.valid & (oldest.place == role.place), name)
            for role, name in ((new, "new_due"), (old, "old_due"))
        )

        def at(time: int, **values: Value) -> list[Signal]:
            return [phase.sample(value, time, name) for name, value in values.items()]

        leaves_new, leaves_old, due, movable = at(
            _WEIGH,
            leaves_new=new.offered & is_new & new_due & alone,
            leaves_old=old.offered & ~is_new & old_due & emitting,
            due=on_time & ~full & (~is_last | ~fresh & new.first),
            movable=new.offered & Mux(fresh, room & (alone | core.overlap_tiles), alone),
        )
        # A leave from a full array makes a join possible, so the raster waits to see.
        free = movable & ~(full & leaves_new)
        add, join, emit = at(
            _DECIDE,
            add=free & (~due | can_join & ~is_last),
            join=free & due & can_join,
            emit=old.offered & emitting & (credit != 0),
        )
        commit = phase.at(_COMMIT, "commit")

        def pulse(condition: Value, name: str) -> Signal:
            """High in the last clock of the span, as the outputs change."""
            signal = Signal(name=name)
            m.d.sync += signal.eq(commit & condition)
            return signal

        adds, emits, ends = pulse(add, "adds"), pulse(emit, "emits"), pulse(ending, "ends")
        grows, steps_on = pulse(add & fresh, "grows"), pulse(add & ~on_time, "steps_on")
        enters, hands_over = pulse(join & ~is_last, "enters"), pulse(join & is_last, "hands_over")
        goes, new_goes = pulse(leaves_new | leaves_old, "goes"), pulse(leaves_new, "new_goes")
        m.d.comb += [
            self.join.happens.eq(pulse(join, "joins")),
            self.join.ends_tile.eq(hands_over),
            self.leave.happens.eq(pulse(leaves_new | leaves_old | ending, "leaves")),
            self.leave.ends_tile.eq(ends),
            joined_at.i.payload.eq(Cat(new.place, side)),
            joined_at.i.valid.eq(enters),
            joined_at.o.ready.eq(goes),
        ]
        for number, walk in enumerate(self.walks):
            builds, finishes = (side == number, side != number) if core.overlap_tiles else (1, 1)
            moves_on = pulse(add & builds | emit & finishes, f"moves_on{number}")
            m.d.comb += walk.spans.ready.eq(moves_on)
            m.d.comb += walk.finish.eq(pulse(ending & finishes, f"finishes{number}"))

        with m.If(self.tick):
            m.d.sync += [self.building.eq(new.place), self.finishing.eq(old.place)]
            m.d.sync += [self.order.add.eq(adds), self.order.fresh.eq(fresh)]
            m.d.sync += [self.order.emit.eq(emits), self.order.emit_last.eq(emits & emit_last)]
            m.d.sync += [self.order.add_shift.eq(new.shift), self.order.emit_shift.eq(old.shift)]
        m.d.sync += [
            waiting.eq(waiting + self.loaded - self.join.happens),
            working.eq(working + enters - new_goes),
            credit.eq(credit + self.span_left - emits),
            stored.eq(stored + grows - emits),
            spans.eq(spans + grows),
            joined.eq(joined + enters),
            remaining.eq(remaining - emits),
        ]
        with m.If(~begun):
            m.d.sync += began_at.eq(new.place)
        with m.If(adds):
            m.d.sync += [begun.eq(1), swept.eq(~fresh)]
        with m.If(enters | steps_on):
            m.d.sync += wait.eq(wait + Mux(enters, new.spacing, -1 << SPACING_FRACTION))
        with m.If(emits & emit_last):
            m.d.sync += [emitting.eq(0), ending.eq(1)]
        with m.If(ends):
            m.d.sync += ending.eq(0)
        with m.If(hands_over):
            m.d.sync += [side.eq(~side), emitting.eq(1), remaining.eq(spans), spans.eq(0)]
            m.d.sync += [begun.eq(0), swept.eq(0), wait.eq(0), joined.eq(1), working.eq(0)]
        return m


class _SelectedWalk:
    """The walk of the tile on this `side`, in registers. `offered` is as it was at `_LOOK`."""

    def __init__(
        self, m: Module, phase: Phase, walks: list[wiring.PureInterface], side: Value, name: str
    ) -> None:
        pipe = Pipeline(m)

        def chosen(values: list[Value], part: str) -> Signal:
            return pipe.register(Mux(side, values[-1], values[0]), f"{name}_{part}")

        spans = [walk.spans for walk in walks]
        self.place = chosen([Cat(s.payload.row, s.payload.strip) for s in spans], "place")
        self.first = chosen([s.payload.first for s in spans], "first")
        self.spacing = chosen([walk.spacing for walk in walks], "spacing")
        self.shift = chosen([walk.shift for walk in walks], "shift")
        valid = chosen([s.valid for s in spans], "valid")
        self.offered = phase.sample(valid, _LOOK, f"{name}_offered")
