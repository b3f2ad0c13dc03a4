"""Up to ten lanes, and the lookup that serves them in turn."""

from amaranth import Cat, Module, Value
from amaranth.lib import data, enum, wiring
from amaranth.lib.wiring import In, Out

from fanbeam.core import Core
from fanbeam.core.formats import (
    GROUP_LANES,
    KNOT_FRACTION,
    KNOTS,
    PATCH_BITS,
    SAMPLE_BITS,
    SPAN,
    bits_for,
)
from fanbeam.gateware.backprojection.cone import ConeFitter, ConeWalker
from fanbeam.gateware.backprojection.folded_knots import FoldedKnotWalker
from fanbeam.gateware.backprojection.knots import (
    NUMBER_BITS,
    WINDOW_OFFSET,
    KnotWalker,
    lane_in_turn,
    number_address_bits,
)
from fanbeam.gateware.backprojection.lane import Lane, ViewReader, sum_shape
from fanbeam.gateware.backprojection.lookup import TABLE_WORD_BITS, Lookup, table_ports
from fanbeam.gateware.backprojection.phase import Phase
from fanbeam.gateware.backprojection.steps import StepFitter
from fanbeam.gateware.parts.memory import drive, ram
from fanbeam.gateware.parts.pipeline import Pipeline


class Target(enum.Enum, shape=3):  # type: ignore[call-arg]
    """What a word on the load bus is for."""

    NOTHING = 0
    VIEW = 1
    EVERY_VIEW = 2
    NUMBER = 3
    RECIPROCAL = 4
    DETECTOR_MAP = 5


def load_layout(core: Core) -> data.StructLayout:
    """The one bus that loads every memory of the groups."""
    return data.StructLayout(
        {
            "target": Target,
            "group": range(len(core.groups)),
            "lane": range(min(core.lanes, GROUP_LANES)),
            "address": max(bits_for(core.lane_words), core.formats.table),
            "data": TABLE_WORD_BITS,
        }
    )


def _walker_for(core: Core, lanes: int) -> KnotWalker | FoldedKnotWalker:
    if core.cone:
        return ConeWalker(core, lanes)
    return FoldedKnotWalker(core) if FoldedKnotWalker.serves(core) else KnotWalker(core, lanes)


class Group(wiring.Component):
    """Sums its lanes' terms for one pixel each clock.

    The lookup makes one knot a clock, so each lane runs three clocks behind the one before, and
    takes its steps straight from a shared bus.

    Members
    -------
    load : In(load_layout)
        This bus writes the lanes' views and numbers, and the lookup's tables.
    tick : In(1)
        This is high in the clock before a span's time 0.
    row, strip : In(unsigned)
        These give the span's place in the tile, and hold through the span from time 0.
    active : In(units)
        A unit's bit is high if it works on this span. It holds as `row` does.
    sum : Out(signed)
        The span's first sum shows at time `latency`, which is the same in all of a core's groups.
    """

    def __init__(self, core: Core, number: int) -> None:
        self._core, self._number = core, number
        self._lanes = lanes = core.groups[number]
        self._walker = walker = _walker_for(core, len(lanes))
        self._lag = Lane.weight_lag(core)
        # Taking a window's offset from the index is a clock of its own.
        self._knot_time = walker.latency + Lookup.latency_of(core) + core.windows
        self._index_time = self._knot_time + (
            ConeFitter.latency if core.cone else StepFitter.latency_of(core)
        )
        self.latency = self._index_time + self._lag + KNOTS * (len(core.groups[0]) - 1)
        self.latency += Lane.latency
        super().__init__(
            {
                "load": In(load_layout(core)),
                "tick": In(1),
                "row": In(len(walker.row)),
                "strip": In(len(walker.strip)),
                "active": In(len(lanes) // core.views_per_weight),
                "sum": Out(sum_shape(core, len(lanes))),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        core, count, load = self._core, len(self._lanes), self.load
        pipe, phase = Pipeline(m), Phase(m, self.tick)
        knot_time, shared = self._knot_time, core.views_per_weight > 1
        m.submodules.walker = walker = self._walker
        weight_lag = 0 if core.cone else self._lag + core.windows - shared
        m.submodules.lookup = lookup = Lookup(
            core, lateral_lag=walker.lateral_lag, weight_lag=weight_lag
        )
        m.submodules.fitter = fitter = (
            ConeFitter(core, self._lag)
            if core.cone
            else StepFitter(core, count, knot_time, knot_time + self._lag)
        )
        m.d.comb += [
            walker.tick.eq(self.tick),
            walker.row.eq(self.row),
            walker.strip.eq(self.strip),
            lookup.depth.eq(walker.depth),
            lookup.lateral.eq(walker.lateral),
        ]
        if not core.cone:
            m.d.comb += fitter.tick.eq(self.tick)
        weight = lookup.weight
        if shared:
            # It is right in the turn of a pair's second lane, which is the one that multiplies.
            weight = pipe.register((weight + pipe.delay(weight, KNOTS, "weight"))[1:], "mean")
        m.d.comb += fitter.weight.eq(weight)

        def staged(value: Value, name: str) -> Value:
            return pipe.delay(value, core.wire_stages, name)

        ours = load.group == self._number
        address, word = staged(load.address, "address"), staged(load.data, "word")
        is_number = staged(ours & (load.target == Target.NUMBER), "is_number")
        place = Cat(address[: number_address_bits(core)], staged(load.lane, "lane"))
        drive(m, walker.numbers, is_number, place, word[-core.formats.coordinate :])
        index = lookup.index
        if core.windows:
            offset = self._kept(m, phase, word, "offset", core.formats.element, knot_time - 1)
            index = pipe.register(index - offset.shift_left(KNOT_FRACTION), "within", len(index))
        if core.cone:
            for axis, (port, name, bits, time) in enumerate(
                (
                    (walker.rise, "rise", SAMPLE_BITS, walker.latency + KNOTS - 1),
                    (fitter.rows, "height", PATCH_BITS, knot_time),
                    (fitter.last, "end", core.formats.element, knot_time + ConeFitter.last_lag),
                )
            ):
                m.d.comb += port.eq(self._kept(m, phase, word, name, bits, time, axis))
        m.d.comb += fitter.index.eq(index)
        for name in table_ports(core):
            enable = staged(load.target == getattr(Target, name.upper()), f"is_{name}")
            drive(m, getattr(lookup, name), enable, address, word)

        weight_time = self._index_time + self._lag
        active = phase.delay(self.active, weight_time, "active")
        total = partner = None
        for place, number in enumerate(self._lanes):
            # Logic lanes are spread evenly, so that all groups are of a size.
            in_logic = (number + 1) * core.logic_lanes % core.lanes < core.logic_lanes
            weighs = (place + 1) % core.views_per_weight == 0
            lane = (
                Lane(core, place, in_logic=in_logic)
                if weighs
                else ViewReader(core, in_logic=in_logic)
            )
            m.submodules[f"lane{place}"] = lane
            chosen = ours & (load.target == Target.VIEW) & (load.lane == place)
            enable = staged(chosen | (load.target == Target.EVERY_VIEW), f"is_view{place}")
            drive(m, lane.view, enable, address, word)
            time = weight_time + KNOTS * place
            m.d.comb += [
                lane.steps.eq(fitter.o),
                lane.load_index.eq(phase.at(time - self._lag, f"load_index{place}")),
            ]
            if not weighs:
                partner = lane.value
                continue
            m.d.comb += [
                lane.load_weight.eq(phase.at(time, f"load_weight{place}")),
                lane.load_weight_step.eq(phase.at([time, time + SPAN // 2], f"load_step{place}")),
                lane.active.eq(active[place // core.views_per_weight]),
            ]
            if partner is not None:
                m.d.comb += lane.partner.eq(partner)
            if total is not None:
                behind = KNOTS * core.views_per_weight - 1
                m.d.comb += lane.sum_in.eq(pipe.delay(total, behind, f"sum{place}"))
            total = lane.sum_out
        missing = len(core.groups[0]) - count
        m.d.comb += self.sum.eq(pipe.long_delay(total, KNOTS * missing, "sum_delay"))
        return m

    def _kept(
        self, m: Module, phase: Phase, word: Value, name: str, bits: int, time: int, axis: int = 0
    ) -> Value:
        """A word of each lane's header, shown in the lane's turn. The first begins at `time`."""
        count, numbers = len(self._lanes), self._walker.numbers
        lane_bit = number_address_bits(self._core)
        # A fan has only one such word, whatever its axis.
        place = numbers.address[: lane_bit if self._core.cone else NUMBER_BITS]
        memory = ram(m, f"{name}s", bits, max(count, 2))
        write, read = memory.write_port(), memory.read_port()
        m.d.comb += [
            write.en.eq(numbers.enable & (place == axis << NUMBER_BITS | WINDOW_OFFSET)),
            write.addr.eq(numbers.address[lane_bit:]),
            write.data.eq(word),
            read.addr.eq(lane_in_turn(m, phase, count, time - 1, f"{name}_lane")),
        ]
        return read.data
