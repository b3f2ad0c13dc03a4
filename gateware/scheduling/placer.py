"""Moves each view's header to its tile's corner, while earlier views are still being loaded."""

from amaranth import Cat, Module, Mux, Signal
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from fanbeam.core import Core
from fanbeam.core.formats import COORDINATE_BITS, SAMPLE_BITS
from fanbeam.gateware.backprojection.knots import NUMBER_BITS, WINDOW_OFFSET, Number
from fanbeam.gateware.parts.pipeline import Pipeline
from fanbeam.gateware.parts.queue import Queue
from fanbeam.gateware.parts.states import StateMachine
from fanbeam.gateware.parts.streams import decoupled, moves
from fanbeam.gateware.scheduling.tiles import CORNER

PLACED = data.StructLayout(
    {"word": COORDINATE_BITS, "address": NUMBER_BITS + 1, "ends_view": 1, "ends_tile": 1}
)
"""One number of a view, with its address in the lane. `ends_tile` marks those of the last view."""

_QUEUED = 16
"""Numbers: those of two views."""


class Placer(wiring.Component):
    """Turns headers that describe the whole image into numbers that describe one tile.

    It multiplies out the way to the tile's corner, a bit each clock, so a header takes about 50
    clocks.

    Members
    -------
    view_count : In(range(max_views + 1))
        This many headers are taken for each corner.
    corner : In(stream of CORNER)
        Each tile's first row and strip arrive here, and are taken after its last header.
    headers : In(stream of 16 bits)
        The words of each view's header arrive here.
    o : Out(stream of PLACED)
        Each view's numbers leave here, with their addresses in the lane.
    """

    def __init__(self, core: Core) -> None:
        self._core = core
        super().__init__(
            {
                "view_count": In(range(core.max_views + 1)),
                "corner": In(stream.Signature(CORNER)),
                "headers": In(stream.Signature(SAMPLE_BITS)),
                "o": Out(stream.Signature(PLACED)),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        core, pipe = self._core, Pipeline(m)
        m.submodules.queue = queue = Queue(PLACED, _QUEUED, slack=4, buffered=False)
        wiring.connect(m, decoupled(m, queue.o, "numbers"), wiring.flipped(self.o))
        headers = decoupled(m, wiring.flipped(self.headers), "words")
        number = Signal(NUMBER_BITS)
        lateral = Signal()
        origin = Signal(COORDINATE_BITS, reset_less=True)
        step = Signal(COORDINATE_BITS, reset_less=True)
        count = Signal(SAMPLE_BITS + 1, reset_less=True)
        counted = Signal(reset_less=True)
        view = Signal(range(core.max_views + 1), init=1)
        last_view = pipe.register(view == pipe.register(self.view_count, "views"), "last_view")
        corner = CORNER(pipe.register(self.corner.payload.as_value(), "corner"))

        with m.If(moves(headers)):
            m.d.sync += step.eq(Cat(step[SAMPLE_BITS:], headers.payload))
        m.d.sync += self.corner.ready.eq(0)

        with StateMachine(m, init="waiting") as fsm:
            # Room is asked for before each axis, which makes at most four numbers.
            with fsm.state("waiting"), m.If(self.corner.valid & ~self.corner.ready & queue.room):
                fsm.next = "low"
            with fsm.state("low"), m.If(headers.valid):
                fsm.next = "high"
            with fsm.state("high"), m.If(headers.valid):
                fsm.next = "sorting"
            with fsm.state("sorting"):
                m.d.sync += [
                    count.eq(Mux(number == Number.ROW_STEP, corner.row, Cat(0, corner.strip))),
                    number.eq(Mux(number == Number.KNOT_STEP, 0, number + 1)),
                    counted.eq(0),
                ]
                with m.If(number == Number.ORIGIN):
                    m.d.sync += origin.eq(step)
                    fsm.next = "low"
                with m.Else():
                    fsm.next = "multiplying"
            with fsm.state("multiplying"):
                m.d.sync += [count.eq(count[1:]), step.eq(step.shift_left(1))]
                m.d.sync += counted.eq(count[2:] == 0)
                with m.If(count[0]):
                    m.d.sync += origin.eq(origin + step)
                with m.If(counted & (number == Number.ORIGIN)):
                    fsm.next = "placing"
                with m.Elif(counted):
                    fsm.next = "low"
            with fsm.state("placing"):
                m.d.sync += lateral.eq(~lateral)
                with m.If(lateral):
                    fsm.next = "offset" if core.windows else "ending"
                with m.Else():
                    fsm.next = "waiting"
            with fsm.state("offset"), m.If(headers.valid):
                fsm.next = "naming"
            with fsm.state("naming"):
                fsm.next = "ending"
            with fsm.state("ending"):
                m.d.sync += [view.eq(Mux(last_view, 1, view + 1)), self.corner.ready.eq(last_view)]
                fsm.next = "waiting"

        sorting, placing, naming = map(fsm.ongoing, ("sorting", "placing", "naming"))
        placed = Signal(PLACED, reset_less=True)
        m.d.comb += [
            headers.ready.eq(fsm.ongoing("low") | fsm.ongoing("high") | fsm.ongoing("offset")),
            queue.i.payload.eq(placed),
        ]
        m.d.sync += [
            queue.i.valid.eq(sorting & (number != Number.ORIGIN) | placing | naming),
            placed.word.eq(Mux(placing, origin, Mux(naming, step[SAMPLE_BITS:], step))),
            placed.address.eq(Cat(Mux(naming, WINDOW_OFFSET, number)[:NUMBER_BITS], lateral)),
            placed.ends_view.eq(naming if core.windows else placing & lateral),
            placed.ends_tile.eq(last_view),
        ]
        return m
