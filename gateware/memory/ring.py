"""The account of what the ring in memory holds."""

from amaranth import Module, Signal
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from fanbeam.gateware.bus.register_file import RegisterFile
from fanbeam.gateware.memory.countdown import Countdown
from fanbeam.gateware.memory.detector_port import NUMBERS
from fanbeam.gateware.memory.framer import RECORDS, TURN_BITS
from fanbeam.gateware.memory.master import ADDRESS_BITS
from fanbeam.gateware.memory.sample_path import CHECKED, VIEWS_AHEAD
from fanbeam.gateware.memory.settings import own_copy
from fanbeam.gateware.parts.pipeline import Pipeline
from fanbeam.gateware.parts.queue import Queue
from fanbeam.gateware.parts.states import StateMachine
from fanbeam.gateware.parts.streams import decoupled


def latest_layout(file: RegisterFile) -> data.StructLayout:
    """The latest turn's worth of views.

    They are the first `newer_samples` of the turn at `newer`, and the rest of that at `older`. The
    newest has this `number` and this `place` in its turn. They are `confirmed` once it is certain
    that no view is missing among them.
    """
    return data.StructLayout(
        {
            "newer": ADDRESS_BITS, "older": ADDRESS_BITS,
            "newer_samples": len(file.sinogram_samples), "number": 32,
            "place": len(file.turn_views), "overflowed": 1, "confirmed": 1,
        }
    )  # fmt: skip


class Ring(wiring.Component):
    """Follows the views as they reach memory, and chooses those of each image.

    An image needs a turn's worth of good views in a row, and at least one that is new.

    Members
    -------
    start, numbered : In(1)
        `start` pulses to begin. Without `numbered`, only the next mark confirms a view's place.
    records : In(RECORDS), marks : In(NUMBERS)
        These come from the `Framer` and the `DetectorPort`.
    corrected, narrowed : In(CHECKED)
        These come from the `SamplePath`.
    view_stored : In(1)
        This pulses when another filtered view is in memory.
    has_buffer, reading : In(1)
        An image is chosen only if it has a buffer, and the one before is not `reading` its views.
    latest : Out(latest_layout), chosen : Out(1)
        `chosen` pulses when an image is to be made of these views.
    confirms, breaks : Out(1)
        These pulse when a mark comes in its place, and when the run of good views is broken.
    kept : Out(TURN_BITS)
        This is the newer turn of the image that is being read, or else of the latest views.
    """

    def __init__(self, file: RegisterFile) -> None:
        self._file = file
        inputs = "start", "numbered", "view_stored", "has_buffer", "reading"
        super().__init__(
            {
                **{name: In(1) for name in inputs},
                "records": In(RECORDS),
                "marks": In(NUMBERS),
                "corrected": In(CHECKED),
                "narrowed": In(CHECKED),
                "latest": Out(latest_layout(file)),
                **{name: Out(1) for name in ("chosen", "confirms", "breaks")},
                "kept": Out(TURN_BITS),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        file, latest, pipe = self._file, self.latest, Pipeline(m)
        m.submodules.recorded = records = Queue(
            self.records.payload.shape(), VIEWS_AHEAD, buffered=False
        )
        m.submodules.marked = marks = Queue(len(self.marks.payload), VIEWS_AHEAD, buffered=False)
        wiring.connect(m, wiring.flipped(self.records), records.i)
        wiring.connect(m, decoupled(m, wiring.flipped(self.marks), "marking"), marks.i)
        overflows = [
            _for_each_view(m, getattr(self, name), name) for name in ("corrected", "narrowed")
        ]
        record = Signal.like(records.o.payload, name="record")
        lacking = Countdown(m, "lacking", file.turn_views, end=0)
        # The views that must yet come before the last one that overflowed is too old to count.
        tainted = Countdown(m, "tainted", file.turn_views, end=0)
        has_news = Signal()
        serial = Signal(TURN_BITS)
        unentered = Signal(range(2 * VIEWS_AHEAD))
        is_stored = pipe.register(unentered != 0, "is_stored")
        m.d.comb += latest.overflowed.eq(~tainted.ended)

        with StateMachine(m, init="idle") as fsm:
            elements = own_copy(m, fsm, file.elements)
            with fsm.state("idle"):
                lacking.load()
                with m.If(self.start):
                    fsm.next = "waiting"
            with fsm.state("waiting"):
                m.d.sync += record.eq(records.o.payload)
                with m.If(self.has_buffer & ~self.reading & lacking.ended & has_news):
                    fsm.next = "choosing"
                with m.Elif(records.o.valid):
                    fsm.next = "judging"
            with fsm.state("choosing"):
                m.d.comb += self.chosen.eq(1)
                m.d.sync += has_news.eq(0)
                fsm.next = "waiting"
            with fsm.state("judging"):
                with m.If(~record.has_view):
                    fsm.next = "closing"
                with m.Elif(record.opens_turn & ~latest.confirmed):
                    fsm.next = "confirming"
                with m.Elif(~is_stored):
                    fsm.next = "waiting"
                with m.Elif(record.opens_turn):
                    fsm.next = "turning"
                with m.Else():
                    fsm.next = "entering"
            # The turn that a mark confirms gets its chance of an image before the mark's view.
            with fsm.state("confirming"):
                m.d.comb += self.confirms.eq(1)
                m.d.sync += latest.confirmed.eq(1)
                fsm.next = "confirmed"
            with fsm.state("confirmed"):
                fsm.next = "waiting"
            with fsm.state("turning"):
                m.d.comb += marks.o.ready.eq(1)
                m.d.sync += [latest.older.eq(latest.newer), latest.newer.eq(record.turn)]
                m.d.sync += [latest.newer_samples.eq(0), serial.eq(serial + 1)]
                m.d.sync += [latest.number.eq(marks.o.payload), latest.place.eq(0)]
                fsm.next = "entering"
            with fsm.state("entering"):
                m.d.comb += [each.ready.eq(1) for each in overflows]
                m.d.sync += latest.newer_samples.eq(latest.newer_samples + elements)
                m.d.sync += [latest.confirmed.eq(self.numbered), has_news.eq(1)]
                with m.If(~record.opens_turn):
                    m.d.sync += [
                        latest.number.eq(latest.number + 1),
                        latest.place.eq(latest.place + 1),
                    ]
                with m.If(~lacking.ended):
                    lacking.step()
                with m.If(overflows[0].payload | overflows[1].payload):
                    tainted.load()
                with m.Elif(~tainted.ended):
                    tainted.step()
                fsm.next = "closing"
            with fsm.state("closing"):
                m.d.comb += [records.o.ready.eq(1), self.breaks.eq(record.breaks)]
                with m.If(record.breaks):
                    lacking.load()
                fsm.next = "waiting"

        m.d.sync += unentered.eq(unentered + self.view_stored - fsm.ongoing("entering"))
        with m.If(~self.reading):
            m.d.sync += self.kept.eq(serial)
        return m


def _for_each_view(m: Module, checked: wiring.PureInterface, name: str) -> stream.Interface:
    """Whether any of a view's values overflowed. Every view has a record, so there is room."""
    m.submodules[f"{name}_views"] = views = Queue(1, 2 * VIEWS_AHEAD, buffered=False)
    earlier = Signal(name=f"{name}_overflowed")
    m.d.sync += [
        earlier.eq((earlier | checked.overflow) & ~checked.ends_view),
        views.i.payload.eq(earlier | checked.overflow),
        views.i.valid.eq(checked.ends_view),
    ]
    return views.o
