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
from fanbeam.gateware.parts.states import go, one_hot_states
from fanbeam.gateware.parts.streams import moves, values
from fanbeam.gateware.scheduling.placer import PLACED


class Filler(wiring.Component):
    """Drives the load bus. A view takes a clock for each value and number, and two more.

    That is less than its packet takes to come in, so the filter never waits for a header.
    After `idle`, every lane is cleared once it is `vacant`, since the views may have become
    shorter, and a ray that misses the detector must read zero. The tables may be written only
    while `idle`. For each unit, `claim` pulses with `ends_tile`, and later `loaded`. `free`
    must be of the next unit within four clocks of `claim`.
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
                "numbers": In(stream.Signature(PLACED)),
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
        between, clearing, waiting, moving_on = one_hot_states(
            "between", "clearing", "waiting", "moving_on"
        )
        naming, storing = numbers.ready, self.views.ready
        paired = core.views_per_weight > 1
        opens_unit, closes_unit = (~lane[0], lane[0]) if paired else (1, 1)

        mapping = self.detector_map.enable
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
            target.eq(Target.NOTHING),
            self.claim.eq(0),
            self.loaded.eq(0),
        ]
        with m.If(between):
            with m.If(self.reciprocal.enable):
                m.d.sync += target.eq(Target.RECIPROCAL)
            with m.If(mapping):
                m.d.sync += target.eq(Target.DETECTOR_MAP)
            with m.If(~self.idle & self.vacant):
                go(m, between, clearing)
        cleared = pipe.register(address == core.lane_words - 2, "cleared")
        with m.If(clearing):
            m.d.sync += [target.eq(Target.EVERY_VIEW), address.eq(address + 1)]
            with m.If(cleared):
                go(m, clearing, waiting)
        with m.If(waiting):
            with m.If(self.idle):
                go(m, waiting, between)
            with m.Elif(numbers.valid & (self.free | (opens_unit == 0))):
                go(m, waiting, naming)
        with m.If(moves(numbers)):
            m.d.sync += [target.eq(Target.NUMBER), self.ends_tile.eq(numbers.payload.ends_tile)]
            with m.If(numbers.payload.ends_view):
                m.d.sync += self.claim.eq(closes_unit)
                go(m, naming, storing)
        with m.If(moves(self.views)):
            m.d.sync += [target.eq(Target.VIEW), address.eq(address + 1)]
            with m.If(self.views.payload.last):
                go(m, storing, moving_on)

        last_group = pipe.register(group == len(core.groups) - 1, "last_group")
        last_lane = Mux(last_group, len(core.groups[-1]), GROUP_LANES) - 1
        # A group serves one tile at a time, so the next tile begins with the next group.
        ends_group = pipe.register(
            (lane == last_lane) | self.ends_tile & core.overlap_tiles, "ends_group"
        )
        with m.If(moving_on):
            m.d.sync += [address.eq(0), self.loaded.eq(closes_unit), lane.eq(lane + 1)]
            with m.If(ends_group):
                m.d.sync += [group.eq(Mux(last_group, 0, group + 1)), lane.eq(0)]
            go(m, moving_on, waiting)
        return m
