"""Puts each filtered view, and its placed header, into its lane."""

from amaranth import Module, Mux, Signal
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from fanbeam.core import Core
from fanbeam.core.formats import GROUP_LANES, bits_for
from fanbeam.gateware.backprojection.group import Target, load_layout
from fanbeam.gateware.backprojection.lookup import TABLE_WORD_BITS
from fanbeam.gateware.parts.memory import write_port
from fanbeam.gateware.parts.pipeline import Pipeline
from fanbeam.gateware.parts.states import StateMachine
from fanbeam.gateware.parts.streams import values
from fanbeam.gateware.scheduling.placer import placed_layout


class Filler(wiring.Component):
    """Drives the load bus. A view takes a clock for each value and number, and two more.

    That is less than its packet takes to come in, so the filter never waits for a header. When work
    begins after a pause, every lane is cleared first, since the views may have become shorter, and
    a ray that misses the detector must read zero.

    Members
    -------
    reciprocal, detector_map : In(write port)
        These load every lookup's tables. Write to them only while `idle` is high.
    idle : In(1)
        This is high while no tile is inside the core.
    vacant : In(1)
        This is high while no unit is held. The clearing waits for it.
    free : In(1)
        This is high if the next unit can be claimed. It must refer to the next unit from the third
        clock after `claim`.
    numbers : In(stream of placed_layout)
        Each view's header arrives here from the `Placer`.
    views : In(stream)
        Each filtered view arrives here as `value` and `last`.
    load : Out(load_layout)
        This bus carries all writes to the groups.
    claim, ends_tile : Out(1)
        `claim` pulses once for each unit, and `ends_tile` then says whether it is its tile's last.
    loaded : Out(1)
        This pulses when the unit holds all of its views.
    """

    def __init__(self, core: Core) -> None:
        self._core = core
        super().__init__(
            {
                "reciprocal": In(write_port(core.formats.table, TABLE_WORD_BITS)),
                "detector_map": In(write_port(core.formats.table, TABLE_WORD_BITS)),
                "idle": In(1),
                "vacant": In(1),
                "free": In(1),
                "numbers": In(stream.Signature(placed_layout(core))),
                "views": In(values(core.formats.value)),
                "load": Out(load_layout(core)),
                "claim": Out(1),
                "ends_tile": Out(1),
                "loaded": Out(1),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        core, pipe, numbers = self._core, Pipeline(m), self.numbers
        load = Signal(self.load.shape(), reset_less=True)
        target = Signal(Target)
        m.d.comb += [self.load.eq(load), self.load.target.eq(target)]
        group, lane = Signal.like(load.group, name="group"), Signal.like(load.lane, name="lane")
        address = Signal(bits_for(core.lane_words))
        paired = core.views_per_weight > 1
        opens_unit, closes_unit = (~lane[0], lane[0]) if paired else (1, 1)
        mapping = self.detector_map.enable
        cleared = pipe.register(address == core.lane_words - 2, "cleared")
        last_group = pipe.register(group == len(core.groups) - 1, "last_group")
        last_lane = Mux(last_group, len(core.groups[-1]), GROUP_LANES) - 1
        # A group serves one tile at a time, so the next tile begins with the next group.
        ends_group = pipe.register(
            (lane == last_lane) | self.ends_tile & core.overlap_tiles, "ends_group"
        )
        # A cone's view may be one word, after which `free` speaks of its unit for one more clock.
        free = self.free & ~self.loaded if core.cone else self.free
        m.d.sync += [target.eq(Target.NOTHING), self.claim.eq(0), self.loaded.eq(0)]

        with StateMachine(m, init="between") as fsm:
            with fsm.state("between"):
                with m.If(self.reciprocal.enable):
                    m.d.sync += target.eq(Target.RECIPROCAL)
                with m.If(mapping):
                    m.d.sync += target.eq(Target.DETECTOR_MAP)
                with m.If(~self.idle & self.vacant):
                    fsm.next = "clearing"
            with fsm.state("clearing"):
                m.d.sync += [target.eq(Target.EVERY_VIEW), address.eq(address + 1)]
                with m.If(cleared):
                    fsm.next = "waiting"
            with fsm.state("waiting"):
                with m.If(self.idle):
                    fsm.next = "between"
                with m.Elif(numbers.valid & (free | (opens_unit == 0))):
                    fsm.next = "naming"
            with fsm.state("naming"):
                m.d.comb += numbers.ready.eq(1)
                with m.If(numbers.valid):
                    m.d.sync += target.eq(Target.NUMBER)
                    m.d.sync += self.ends_tile.eq(numbers.payload.ends_tile)
                    with m.If(numbers.payload.ends_view):
                        m.d.sync += self.claim.eq(closes_unit)
                        fsm.next = "storing"
            with fsm.state("storing"):
                m.d.comb += self.views.ready.eq(1)
                with m.If(self.views.valid):
                    m.d.sync += [target.eq(Target.VIEW), address.eq(address + 1)]
                    with m.If(self.views.payload.last):
                        fsm.next = "moving_on"
            with fsm.state("moving_on"):
                m.d.sync += [address.eq(0), self.loaded.eq(closes_unit), lane.eq(lane + 1)]
                with m.If(ends_group):
                    m.d.sync += [group.eq(Mux(last_group, 0, group + 1)), lane.eq(0)]
                fsm.next = "waiting"

        between, naming, storing = map(fsm.ongoing, ("between", "naming", "storing"))
        table_address = Mux(mapping, self.detector_map.address, self.reciprocal.address)
        table_word = Mux(mapping, self.detector_map.data, self.reciprocal.data)
        m.d.sync += [
            load.group.eq(group),
            load.lane.eq(lane),
            load.address.eq(
                Mux(between, table_address, address) | Mux(naming, numbers.payload.address, 0)
            ),
            load.data.eq(
                Mux(between, table_word, 0)
                | Mux(naming, numbers.payload.word, 0)
                | Mux(storing, self.views.payload.value.as_unsigned(), 0)
            ),
        ]
        return m
