"""Interpolation over bad elements, at one sample each clock.

A bad element's value needs the next good one, which may be any distance ahead. So bad elements are
not stored, only counted, and each good sample enters a queue with the length of the run before it.
The far side of the queue spends a clock on each element of that run, while the samples that follow
gather behind. Once the queue holds as many as the longest run, neither side waits again.
"""

from amaranth import Cat, Module, Mux, Signal, signed
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from fanbeam.core import Core
from fanbeam.core.correction import LOG_BITS, SHARE_BITS
from fanbeam.core.formats import SAMPLE_BITS, bits_for
from fanbeam.gateware.parts.pipeline import Pipeline, add_rounded
from fanbeam.gateware.parts.products import FlowingPipeline
from fanbeam.gateware.parts.queue import Queue
from fanbeam.gateware.parts.streams import moves

CORRECTED = data.StructLayout(
    {"value": signed(SAMPLE_BITS), "last": 1, "clamped": 1, "saturated": 1}
)
_LONGEST_RUN = 256
"""A longer run of bad elements is interpolated too, but may make the input wait."""
_SPARE = 8
"""Words of the queue for the lateness of its own flags."""


class Mender(wiring.Component):
    """Replaces each bad sample by the line between the good ones on either side.

    At a view's edge it repeats the nearest good sample, and a view with none becomes zeros.

    Members
    -------
    room : Out(1)
        A sample may be begun while this is high, if it arrives within `slack` clocks.
    valid : In(1), sample : In(CORRECTED)
        The sample is taken in each clock in which `valid` is high.
    bad : In(1), step : In(LOG_BITS)
        If `bad` is high, only the sample's `last` counts. `step` is then the share of the way
        between the two good elements that lies between one element and the next.
    o : Out(stream of CORRECTED)
        The samples leave here. An interpolated one has neither flag.
    """

    def __init__(self, core: Core, slack: int) -> None:
        self._slack = slack + 1
        self._depth = 1 << bits_for(min(core.max_elements, _LONGEST_RUN) + self._slack + _SPARE)
        self._entry = data.StructLayout(
            {"sample": CORRECTED, "run": core.formats.element, "step": LOG_BITS}
        )
        super().__init__(
            {
                "room": Out(1), "valid": In(1), "sample": In(CORRECTED), "bad": In(1),
                "step": In(LOG_BITS), "o": Out(stream.Signature(CORRECTED)),
            }
        )  # fmt: skip

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.entries = entries = Queue(self._entry, self._depth, slack=self._slack)
        # A buffered queue keeps the gaps between its words while it stalls. This one closes them.
        m.submodules.oldest = oldest = Queue(self._entry, _SPARE, buffered=False)
        wiring.connect(m, entries.o, oldest.i)
        m.d.comb += self.room.eq(entries.room)
        self._count_runs(m, entries.i)
        self._fill_runs(m, oldest.o)
        return m

    def _count_runs(self, m: Module, sink: stream.Interface) -> None:
        """A view's last element always makes an entry. If bad, it keeps the value before it."""
        entry = Signal(self._entry, reset_less=True)
        run = Signal.like(entry.run, reset_less=False)
        begins = Signal(init=1)
        ends_run = ~self.bad | self.sample.last
        m.d.comb += sink.payload.eq(entry)
        m.d.sync += [
            sink.valid.eq(self.valid & ends_run),
            entry.run.eq(run),
            entry.sample.last.eq(self.sample.last),
            entry.sample.clamped.eq(self.sample.clamped & ~self.bad),
            entry.sample.saturated.eq(self.sample.saturated & ~self.bad),
        ]
        with m.If(self.valid):
            m.d.sync += [run.eq(Mux(ends_run, 0, run + 1)), begins.eq(self.sample.last)]
            with m.If(self.bad):
                m.d.sync += entry.step.eq(self.step)
            with m.If(~self.bad | begins):
                m.d.sync += entry.sample.value.eq(Mux(self.bad, 0, self.sample.value))

    def _fill_runs(self, m: Module, source: stream.Interface) -> None:
        """Gives each entry's run, and then its own sample."""
        elements = stream.Signature(0).create(path=("elements",))
        entry = Signal(self._entry, reset_less=True)
        share = Signal(LOG_BITS, reset_less=True)
        left = Signal(signed(SAMPLE_BITS), reset_less=True)
        in_run = Signal(reset_less=True)
        at_edge = Signal(init=1)
        m.d.comb += source.ready.eq(~elements.valid | elements.ready & ~in_run)
        with m.If(source.ready):
            m.d.sync += [elements.valid.eq(source.valid), entry.eq(source.payload)]
            m.d.sync += [share.eq(source.payload.step), in_run.eq(source.payload.run != 0)]
        with m.Elif(elements.ready):
            m.d.sync += [entry.run.eq(entry.run - 1), in_run.eq(entry.run != 1)]
            m.d.sync += share.eq(share + entry.step)
        with m.If(moves(elements) & ~in_run):
            m.d.sync += [left.eq(entry.sample.value), at_edge.eq(entry.sample.last)]

        pipe = FlowingPipeline(m, elements)
        right, between = entry.sample.value, in_run & ~at_edge
        marks = Cat(entry.sample.last, entry.sample.clamped, entry.sample.saturated)
        value = self._on_line(
            pipe,
            pipe.register(Mux(between, left, right), "left"),
            pipe.register(right, "right"),
            pipe.register(Mux(between, share[-SHARE_BITS:], 0), "share"),
        )
        pipe.finish(self.o, 4, Cat(value, pipe.delay(Mux(in_run, 0, marks), 4, "marks")))

    @staticmethod
    def _on_line(pipe: Pipeline, left: Signal, right: Signal, share: Signal) -> Signal:
        """Three steps later."""
        rise = pipe.register(right - left, "rise")
        part = pipe.multiply(rise, pipe.register(share, "factor"), "part")
        total = add_rounded(pipe.delay(left, 2, "base"), part, SHARE_BITS)
        return pipe.register(total, "value", signed(SAMPLE_BITS))
