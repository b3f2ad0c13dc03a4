"""Moves each view's header to its tile's corner, while earlier views are still being loaded."""

from amaranth import Cat, Module, Mux, Signal
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from fanbeam.core import Core
from fanbeam.core.formats import COORDINATE_BITS, SAMPLE_BITS
from fanbeam.core.registers import CONE_AXIS_WORDS
from fanbeam.gateware.backprojection.knots import (
    NUMBER_BITS,
    WINDOW_OFFSET,
    Number,
    number_address_bits,
)
from fanbeam.gateware.parts.pipeline import Pipeline
from fanbeam.gateware.parts.queue import Queue
from fanbeam.gateware.parts.states import StateMachine
from fanbeam.gateware.parts.streams import decoupled, moves
from fanbeam.gateware.scheduling.tiles import CORNER

_QUEUED = 16
"""Numbers: those of two views."""


def placed_layout(core: Core) -> data.StructLayout:
    """One number of a view, with its address in the lane. `ends_tile` marks the last view's."""
    address = number_address_bits(core)
    return data.StructLayout(
        {"word": COORDINATE_BITS, "address": address, "ends_view": 1, "ends_tile": 1}
    )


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
    o : Out(stream of placed_layout)
        Each view's numbers leave here, with their addresses in the lane.
    """

    def __init__(self, core: Core) -> None:
        self._core = core
        super().__init__(
            {
                "view_count": In(range(core.max_views + 1)),
                "corner": In(stream.Signature(CORNER)),
                "headers": In(stream.Signature(SAMPLE_BITS)),
                "o": Out(stream.Signature(placed_layout(core))),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        core, pipe = self._core, Pipeline(m)
        m.submodules.queue = queue = Queue(placed_layout(core), _QUEUED, slack=4, buffered=False)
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
        placed = Signal(placed_layout(core), reset_less=True)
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


class ConePlacer(Placer):
    """Joins the words of a cone's headers into numbers, at a word each clock.

    Each brick has headers of its own, which describe its corner, so nothing is multiplied.

    Members
    -------
    view_count, corner, headers : In
    o : Out
        These are as in `Placer`, but a corner is taken at once, and its numbers are not used.
    """

    def elaborate(self, platform: object) -> Module:
        m = Module()
        core, pipe = self._core, Pipeline(m)
        placed = self.o.signature.create(path=("placed",))
        wiring.connect(m, decoupled(m, placed, "numbers"), wiring.flipped(self.o))
        headers = decoupled(m, wiring.flipped(self.headers), "words")
        place = Signal(CONE_AXIS_WORDS, init=1)
        axis = Signal(core.axes, init=1)
        low = Signal(SAMPLE_BITS, reset_less=True)
        view = Signal(range(core.max_views + 1), init=1)
        last_view = pipe.register(view == pipe.register(self.view_count, "views"), "last_view")
        has_corner = Signal()
        ends_axis, ends_view = place[-1], place[-1] & axis[-1]
        ends_number = place[1::2].any() | ends_axis
        number = Cat(place[3] | ends_axis, place[5] | ends_axis)
        m.d.comb += [
            placed.payload.word.eq(Cat(Mux(ends_axis, headers.payload, low), headers.payload)),
            placed.payload.address.eq(Cat(number, axis[1:])),
            placed.payload.ends_view.eq(ends_view),
            placed.payload.ends_tile.eq(last_view),
            placed.valid.eq(headers.valid & has_corner & ends_number),
            headers.ready.eq(placed.ready & has_corner),
            self.corner.ready.eq(~has_corner),
        ]
        with m.If(moves(self.corner)):
            m.d.sync += has_corner.eq(1)
        with m.If(moves(headers)):
            m.d.sync += [place.eq(place.rotate_left(1)), low.eq(headers.payload)]
            with m.If(ends_axis):
                m.d.sync += axis.eq(axis.rotate_left(1))
            with m.If(ends_view):
                m.d.sync += [view.eq(Mux(last_view, 1, view + 1)), has_corner.eq(~last_view)]
        return m
