"""Up to ten lanes, and the lookup that serves them in turn."""

from amaranth import Cat, Module, Value
from amaranth.lib import data, enum, wiring
from amaranth.lib.wiring import In, Out

from fanbeam.core import Core
from fanbeam.core.formats import GROUP_LANES, KNOTS, SPAN, bits_for
from fanbeam.gateware.backprojection.folded_knots import FoldedKnotWalker
from fanbeam.gateware.backprojection.knots import NUMBER_BITS, KnotWalker
from fanbeam.gateware.backprojection.lane import Lane, sum_shape
from fanbeam.gateware.backprojection.lookup import TABLE_WORD_BITS, Lookup
from fanbeam.gateware.backprojection.phase import Phase
from fanbeam.gateware.backprojection.steps import StepFitter
from fanbeam.gateware.parts.memory import drive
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


class Group(wiring.Component):
    """Sums its lanes' terms for one pixel each clock.

    `row`, `strip` and `active` hold through a span from time 0, the clock after `tick`. The
    span's first sum shows at time `latency`, which is the same in all of a core's groups. The
    lookup makes one knot a clock, so each lane runs three clocks behind the one before, and takes
    its steps straight from a shared bus.
    """

    def __init__(self, core: Core, number: int) -> None:
        self._core, self._number = core, number
        self._lanes = lanes = core.groups[number]
        self._walker = walker = (
            FoldedKnotWalker(core)
            if FoldedKnotWalker.serves(core)
            else KnotWalker(core, len(lanes))
        )
        self._lag = Lane.weight_lag(core)
        self._index_time = walker.latency + Lookup.latency_of(core) + StepFitter.latency_of(core)
        self.latency = self._index_time + self._lag + KNOTS * (len(core.groups[0]) - 1)
        self.latency += Lane.latency
        super().__init__(
            {
                "load": In(load_layout(core)),
                "tick": In(1),
                "row": In(len(walker.row)),
                "strip": In(len(walker.strip)),
                "active": In(len(lanes)),
                "sum": Out(sum_shape(core, len(lanes))),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        core, count, load = self._core, len(self._lanes), self.load
        pipe, phase = Pipeline(m), Phase(m, self.tick)
        knot_time = self._index_time - StepFitter.latency_of(core)
        m.submodules.walker = walker = self._walker
        m.submodules.lookup = lookup = Lookup(
            core, lateral_lag=walker.lateral_lag, weight_lag=self._lag
        )
        m.submodules.fitter = fitter = StepFitter(core, count, knot_time, knot_time + self._lag)
        m.d.comb += [
            walker.tick.eq(self.tick),
            walker.row.eq(self.row),
            walker.strip.eq(self.strip),
            lookup.depth.eq(walker.depth),
            lookup.lateral.eq(walker.lateral),
            fitter.tick.eq(self.tick),
            fitter.index.eq(lookup.index),
            fitter.weight.eq(lookup.weight),
        ]

        def staged(value: Value, name: str) -> Value:
            return pipe.delay(value, core.wire_stages, name)

        ours = load.group == self._number
        address, word = staged(load.address, "address"), staged(load.data, "word")
        is_number = staged(ours & (load.target == Target.NUMBER), "is_number")
        place = Cat(address[: NUMBER_BITS + 1], staged(load.lane, "lane"))
        drive(m, walker.numbers, is_number, place, word[-core.formats.coordinate :])
        for name, port, target in (
            ("reciprocal", lookup.reciprocal, Target.RECIPROCAL),
            ("detector_map", lookup.detector_map, Target.DETECTOR_MAP),
        ):
            enable = staged(load.target == target, f"is_{name}")
            drive(m, port, enable, address, word)

        weight_time = self._index_time + self._lag
        active = phase.delay(self.active, weight_time, "active")
        total = None
        for place, number in enumerate(self._lanes):
            # Logic lanes are spread evenly, so that all groups are of a size.
            in_logic = (number + 1) * core.logic_lanes % core.lanes < core.logic_lanes
            m.submodules[f"lane{place}"] = lane = Lane(core, place, in_logic=in_logic)
            chosen = ours & (load.target == Target.VIEW) & (load.lane == place)
            enable = staged(chosen | (load.target == Target.EVERY_VIEW), f"is_view{place}")
            drive(m, lane.view, enable, address, word)
            time = weight_time + KNOTS * place
            m.d.comb += [
                lane.steps.eq(fitter.o),
                lane.load_index.eq(phase.at(time - self._lag, f"load_index{place}")),
                lane.load_weight.eq(phase.at(time, f"load_weight{place}")),
                lane.load_weight_step.eq(phase.at([time, time + SPAN // 2], f"load_step{place}")),
                lane.active.eq(active[place]),
            ]
            if total is not None:
                m.d.comb += lane.sum_in.eq(pipe.delay(total, KNOTS - 1, f"sum{place}"))
            total = lane.sum_out
        missing = len(core.groups[0]) - count
        m.d.comb += self.sum.eq(pipe.long_delay(total, KNOTS * missing, "sum_delay"))
        return m
