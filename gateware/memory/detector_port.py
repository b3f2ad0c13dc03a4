"""Where a detector's counts come in."""

from amaranth import Module, Signal
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from fanbeam.core.correction import COUNT_BITS
from fanbeam.core.live import USER_BITS
from fanbeam.gateware.parts.pipeline import Pipeline

AXI_STREAM = {
    "tdata": In(COUNT_BITS), "tvalid": In(1), "tready": Out(1), "tlast": In(1),
    "tuser": In(USER_BITS),
}  # fmt: skip
ARRIVAL = data.StructLayout({"count": COUNT_BITS, "last": 1, "mark": 1, "jumped": 1, "lost": 1})
"""A count, and whether it ends a view, opens a turn, opens a view whose number is out of order,
and follows counts that were dropped."""
NUMBERS = stream.Signature(32)
"""Of views, from 0 at a run's first mark. Each TLAST counts, whatever became of its view."""


class DetectorPort(wiring.Component):
    """Takes a count in every clock, since a detector cannot wait, and drops what has no room.

    It follows the ends of views between runs too, so only the hard reset may reach it.

    Members
    -------
    tdata, tvalid, tready, tlast, tuser
        This AXI4-Stream takes the counts. `tready` is always high.
    start, running, numbered : In(1)
        `start` pulses as `running` rises. Counts are passed on from the next mark until that falls.
        While `numbered` is high, the views' numbers are checked.
    o : Out(stream of ARRIVAL)
        Each count is offered here for one clock.
    marks : Out(NUMBERS)
        For each mark that `o` takes, its view's number is given here in the same clock.
    began_losing : Out(1)
        This pulses for the first of the counts that are dropped in a row.
    views_seen : Out(32)
        This counts the views that have ended since the first mark.
    """

    def __init__(self) -> None:
        super().__init__(
            {
                **AXI_STREAM,
                "start": In(1),
                "running": In(1),
                "numbered": In(1),
                "o": Out(stream.Signature(ARRIVAL)),
                "marks": Out(NUMBERS),
                "began_losing": Out(1),
                "views_seen": Out(32),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        pipe, arrival = Pipeline(m), self.o.payload
        came = Signal()
        m.d.sync += came.eq(self.tvalid)
        last, user = pipe.register(self.tlast, "last"), pipe.register(self.tuser, "user")
        opens_view = Signal(init=1)
        expected = Signal(USER_BITS - 1)
        begun = Signal()
        offered = Signal()
        mark, number = opens_view & user[0], user[1:]
        with m.If(came):
            m.d.sync += opens_view.eq(last)
            with m.If(opens_view):
                m.d.sync += expected.eq(number + 1)
        m.d.sync += [
            begun.eq(self.running & (begun | came & mark)),
            offered.eq(self.running & came & (begun | mark)),
            arrival.count.eq(pipe.register(self.tdata, "count")),
            arrival.last.eq(last),
            arrival.mark.eq(mark),
            arrival.jumped.eq(self.numbered & opens_view & ~user[0] & (number != expected)),
            self.began_losing.eq(0),
        ]
        has_room = self.o.ready & (self.marks.ready | ~arrival.mark)
        m.d.comb += [
            self.tready.eq(1),
            self.o.valid.eq(offered & has_room),
            self.marks.valid.eq(offered & self.o.ready & arrival.mark),
            self.marks.payload.eq(self.views_seen),
        ]
        with m.If(self.start):
            m.d.sync += [arrival.lost.eq(0), self.views_seen.eq(0)]
        with m.Elif(offered):
            m.d.sync += arrival.lost.eq(~has_room)
            m.d.sync += self.began_losing.eq(~has_room & ~arrival.lost)
            with m.If(arrival.last):
                m.d.sync += self.views_seen.eq(self.views_seen + 1)
        return m
