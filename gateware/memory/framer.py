"""From whatever a detector sends to whole views, each with its place in the ring."""

from amaranth import Module, Mux, Signal
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from fanbeam.core.accelerator import Accelerator
from fanbeam.core.correction import COUNT_BITS
from fanbeam.core.formats import GAIN_BITS, bits_for
from fanbeam.core.live import MOST_RING_TURNS
from fanbeam.gateware.backprojection.raster import WORDS
from fanbeam.gateware.bus.register_file import RegisterFile
from fanbeam.gateware.memory.countdown import Countdown
from fanbeam.gateware.memory.detector_port import ARRIVAL
from fanbeam.gateware.memory.master import ADDRESS_BITS
from fanbeam.gateware.memory.sample_path import VIEWS
from fanbeam.gateware.memory.settings import own_copy
from fanbeam.gateware.parts.pipeline import Pipeline
from fanbeam.gateware.parts.queue import Queue
from fanbeam.gateware.parts.states import StateMachine
from fanbeam.gateware.parts.streams import decoupled, moves

RECORDS = stream.Signature(
    data.StructLayout({"turn": ADDRESS_BITS, "has_view": 1, "opens_turn": 1, "breaks": 1})
)
"""What happened next: a view went to the ring's turn at this address, or the run of good views
broke, or both."""
TURN_BITS = bits_for(MOST_RING_TURNS + 1)
"""Of the turns' serial numbers, which wrap."""
_FEWEST_WAITING = 512
"""Counts that can wait for the filter and the memory. A longest view always can."""


class Framer(wiring.Component):
    """Passes on views of the right length, from a mark to the first fault, and then seeks a mark.

    A view with a fault is filled up or cut short, so that nothing behind the framer can hang. It
    takes a clock for each count, and three more for each view. Each mark opens the ring's next
    turn, but waits while an image needs what is there.

    Members
    -------
    start : In(1)
        A pulse begins the run.
    arrivals : In(stream of ARRIVAL)
        The counts arrive here, and wait in a queue.
    views : Out(VIEWS), samples : Out(stream)
        These go to the `SamplePath`.
    records : Out(RECORDS)
        These go to the `Ring`, each after its view's last sample.
    kept : In(TURN_BITS)
        The turn that was opened as this number, from 1, and the one before it must not change.
    waits_for_ring : Out(1)
        This is high while a mark waits for that reason.
    short, long, missing : Out(1)
        These pulse for a view that ends early, one that runs on, and one that is out of place.
    """

    def __init__(self, accelerator: Accelerator, file: RegisterFile) -> None:
        self._file = file
        self._waiting = max(1 << accelerator.filter_core.formats.element, _FEWEST_WAITING)
        super().__init__(
            {
                "start": In(1),
                "arrivals": In(stream.Signature(ARRIVAL)),
                "views": Out(VIEWS),
                "samples": Out(WORDS),
                "records": Out(RECORDS),
                "kept": In(TURN_BITS),
                **{name: Out(1) for name in ("waits_for_ring", "short", "long", "missing")},
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        file, pipe, record = self._file, Pipeline(m), self.records.payload
        m.submodules.waiting = waiting = Queue(ARRIVAL, self._waiting)
        wiring.connect(m, decoupled(m, wiring.flipped(self.arrivals), "arrived"), waiting.i)
        counts, framed = waiting.o, WORDS.create(path=("framed",))
        wiring.connect(m, decoupled(m, framed, "whole"), wiring.flipped(self.samples))
        announced = VIEWS.create(path=("announced",))
        wiring.connect(m, decoupled(m, announced, "announcing"), wiring.flipped(self.views))
        arrival, target = counts.payload, announced.payload.target
        elements = Countdown(m, "elements", file.elements)
        views = Countdown(m, "views_left", file.turn_views, end=0)
        turns = Countdown(m, "turns", file.ring_turns)
        is_first = Signal()
        opened = Signal(TURN_BITS)
        in_use = pipe.register(opened - self.kept + 2, "in_use", TURN_BITS)
        is_free = pipe.register(in_use < file.ring_turns, "is_free")
        following = pipe.register(
            record.turn + file.sinogram_samples.shift_left(1), "following", ADDRESS_BITS
        )
        m.d.comb += [
            announced.payload.gain.eq(2**GAIN_BITS - 1),
            framed.payload.last.eq(elements.ended),
        ]
        m.d.sync += [self.short.eq(0), self.long.eq(0), self.missing.eq(0)]

        with StateMachine(m, init="idle") as fsm:
            view_bytes = own_copy(m, fsm, file.elements).shift_left(1)
            with fsm.state("idle"), m.If(self.start):
                fsm.next = "seeking"
            with fsm.state("seeking"):
                m.d.comb += counts.ready.eq(~arrival.mark)
                with m.If(counts.valid & arrival.mark):
                    fsm.next = "claiming"
            with fsm.state("claiming"), m.If(is_free):
                fsm.next = "turning"
            with fsm.state("turning"):
                turn = Mux(turns.ended, file.filtered, following)
                m.d.sync += [record.turn.eq(turn), target.eq(turn)]
                m.d.sync += [opened.eq(opened + 1), record.opens_turn.eq(1)]
                views.load()
                with m.If(turns.ended):
                    turns.load()
                with m.Else():
                    turns.step()
                fsm.next = "announcing"
            with fsm.state("announcing"):
                m.d.comb += announced.valid.eq(1)
                m.d.sync += [is_first.eq(1), record.has_view.eq(1), record.breaks.eq(0)]
                elements.load()
                with m.If(announced.ready):
                    views.step()
                    fsm.next = "passing"
            with fsm.state("passing"):
                # A loss before a view's first count has been dealt with.
                is_cut = arrival.lost & ~is_first
                m.d.comb += [
                    framed.valid.eq(counts.valid & ~is_cut),
                    counts.ready.eq(framed.ready & ~is_cut),
                ]
                with m.If(counts.valid & is_cut):
                    fsm.next = "filling"
                with m.If(moves(framed)):
                    m.d.sync += is_first.eq(0)
                    with m.If(elements.ended):
                        m.d.sync += [record.breaks.eq(~arrival.last), self.long.eq(~arrival.last)]
                        fsm.next = "recording"
                    with m.Elif(arrival.last):
                        m.d.sync += self.short.eq(1)
                        fsm.next = "filling"
            with fsm.state("filling"):
                m.d.comb += framed.valid.eq(1)
                m.d.sync += record.breaks.eq(1)
                with m.If(framed.ready & elements.ended):
                    fsm.next = "recording"
            with fsm.state("recording"):
                m.d.comb += self.records.valid.eq(1)
                with m.If(self.records.ready):
                    m.d.sync += [target.eq(target + view_bytes), record.opens_turn.eq(0)]
                    with m.If(record.breaks):
                        fsm.next = "seeking"
                    with m.Else():
                        fsm.next = "between"
            with fsm.state("between"), m.If(counts.valid):
                with m.If(arrival.lost | arrival.jumped | (arrival.mark != views.ended)):
                    m.d.sync += [record.has_view.eq(0), record.breaks.eq(1)]
                    m.d.sync += self.missing.eq(~arrival.lost)
                    fsm.next = "recording"
                with m.Elif(arrival.mark):
                    fsm.next = "claiming"
                with m.Else():
                    fsm.next = "announcing"

        # The brightest count fills a view, since it is never clamped.
        filling = fsm.ongoing("filling").replicate(COUNT_BITS)
        m.d.comb += framed.payload.word.eq(arrival.count | filling)
        with m.If(moves(framed)):
            elements.step()
        m.d.sync += self.waits_for_ring.eq(fsm.ongoing("claiming") & ~is_free)
        return m
