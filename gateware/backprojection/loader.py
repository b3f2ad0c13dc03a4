"""Puts each filtered view, and its place in the tile, into the next free lane."""

from amaranth import Cat, Module, Mux, Signal
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from fanbeam.core import Core
from fanbeam.core.formats import COORDINATE_BITS, GROUP_LANES, SAMPLE_BITS, bits_for
from fanbeam.gateware.backprojection.group import Target, load_layout
from fanbeam.gateware.backprojection.knots import NUMBER_BITS, Number
from fanbeam.gateware.backprojection.lookup import TABLE_WORD_BITS
from fanbeam.gateware.parts.memory import write_port
from fanbeam.gateware.parts.states import StateMachine
from fanbeam.gateware.parts.streams import moves, values


class Loader(wiring.Component):
    """Drives the load bus. A view takes a clock for each value, and about 50 for its header.

    When a tile begins, every lane is cleared, so that a ray which misses the detector reads zero
    without a test in each lane. A header describes the whole image; the move to the tile's corner
    is multiplied out here, a bit each clock.

    Members
    -------
    reciprocal, detector_map : In(write port)
        These load every lookup's tables. Write to them only between tiles.
    running : In(1)
        This is high while the raster holds a tile.
    first_row, first_strip : In(16)
        These give the tile's corner in the image.
    headers : In(stream of 16 bits)
        The words of each view's header arrive here.
    views : In(stream)
        Each filtered view arrives here as `value` and `last`.
    freed : In(1)
        This pulses when a lane may be loaded again.
    load : Out(load_layout)
        This bus carries all writes to the groups.
    loaded : Out(1)
        This pulses when a lane holds its whole view.
    """

    def __init__(self, core: Core) -> None:
        self._core = core
        super().__init__(
            {
                "reciprocal": In(write_port(core.formats.table, TABLE_WORD_BITS)),
                "detector_map": In(write_port(core.formats.table, TABLE_WORD_BITS)),
                "running": In(1),
                "first_row": In(SAMPLE_BITS),
                "first_strip": In(SAMPLE_BITS),
                "headers": In(stream.Signature(SAMPLE_BITS)),
                "views": In(values(core.formats.value)),
                "freed": In(1),
                "load": Out(load_layout(core)),
                "loaded": Out(1),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        core = self._core
        load = Signal(self.load.shape(), reset_less=True)
        target = Signal(Target)
        m.d.comb += [self.load.eq(load), self.load.target.eq(target)]
        free = Signal(range(core.lanes + 1), init=core.lanes)
        claims = Signal()
        group, lane = Signal.like(load.group, name="group"), Signal.like(load.lane, name="lane")
        address = Signal(bits_for(core.lane_words))
        number = Signal(NUMBER_BITS)
        lateral = Signal()
        origin = Signal(COORDINATE_BITS, reset_less=True)
        step = Signal(COORDINATE_BITS, reset_less=True)
        count = Signal(SAMPLE_BITS + 1, reset_less=True)

        m.d.sync += [free.eq(free + self.freed - claims), claims.eq(0), self.loaded.eq(0)]
        m.d.sync += [load.group.eq(group), load.lane.eq(lane), target.eq(Target.NOTHING)]
        with m.If(moves(self.headers)):
            m.d.sync += step.eq(Cat(step[SAMPLE_BITS:], self.headers.payload))

        with StateMachine(m, init="between") as fsm:
            with fsm.state("between"):
                with m.If(self.reciprocal.enable):
                    m.d.sync += target.eq(Target.RECIPROCAL)
                with m.If(self.detector_map.enable):
                    m.d.sync += target.eq(Target.DETECTOR_MAP)
                with m.If(self.running & (free == core.lanes)):
                    fsm.next = "clearing"
            with fsm.state("clearing"):
                m.d.sync += [target.eq(Target.EVERY_VIEW), address.eq(address + 1)]
                with m.If(address.all()):
                    fsm.next = "waiting"
            with fsm.state("waiting"):
                with m.If(~self.running):
                    fsm.next = "between"
                with m.Elif(self.headers.valid & (free != 0)):
                    m.d.sync += claims.eq(1)
                    fsm.next = "low"
            for half, following in (("low", "high"), ("high", "sorting")):
                with fsm.state(half):
                    m.d.comb += self.headers.ready.eq(1)
                    with m.If(self.headers.valid):
                        fsm.next = following
            with fsm.state("sorting"):
                is_row = number == Number.ROW_STEP
                m.d.sync += count.eq(Mux(is_row, self.first_row, Cat(0, self.first_strip)))
                m.d.sync += [target.eq(Target.NUMBER), number.eq(number + 1)]
                with m.If(number == Number.ORIGIN):
                    m.d.sync += origin.eq(step)
                    fsm.next = "low"
                with m.Else():
                    fsm.next = "multiplying"
            with fsm.state("multiplying"):
                m.d.sync += [count.eq(count[1:]), step.eq(step.shift_left(1))]
                with m.If(count[0]):
                    m.d.sync += origin.eq(origin + step)
                with m.If((count[1:] == 0) & (number == len(Number))):
                    fsm.next = "placing"
                with m.Elif(count[1:] == 0):
                    fsm.next = "low"
            with fsm.state("placing"):
                m.d.sync += [target.eq(Target.NUMBER), number.eq(Number.ORIGIN)]
                m.d.sync += lateral.eq(~lateral)
                with m.If(lateral):
                    fsm.next = "storing"
                with m.Else():
                    fsm.next = "low"
            with fsm.state("storing"):
                m.d.comb += self.views.ready.eq(1)
                with m.If(self.views.valid):
                    m.d.sync += [target.eq(Target.VIEW), address.eq(address + 1)]
                    with m.If(self.views.payload.last):
                        fsm.next = "moving_on"
            with fsm.state("moving_on"):
                m.d.sync += [address.eq(0), self.loaded.eq(1), lane.eq(lane + 1)]
                with m.If((group == len(core.groups) - 1) & (lane == len(core.groups[-1]) - 1)):
                    m.d.sync += [group.eq(0), lane.eq(0)]
                with m.Elif(lane == GROUP_LANES - 1):
                    m.d.sync += [group.eq(group + 1), lane.eq(0)]
                fsm.next = "waiting"

        between, sorting, placing, storing = map(
            fsm.ongoing, ("between", "sorting", "placing", "storing")
        )
        mapping = self.detector_map.enable
        table_address = Mux(mapping, self.detector_map.address, self.reciprocal.address)
        table_word = Mux(mapping, self.detector_map.data, self.reciprocal.data)
        m.d.sync += [
            load.address.eq(
                Mux(between, table_address, address)
                | Mux(sorting | placing, Cat(Mux(placing, 0, number)[:NUMBER_BITS], lateral), 0)
            ),
            load.data.eq(
                Mux(between, table_word, 0)
                | Mux(sorting, step, 0)
                | Mux(placing, origin, 0)
                | Mux(storing, self.views.payload.value.as_unsigned(), 0)
            ),
        ]
        return m
