"""The knots of a core of one lane, which has a whole span's time to add them up."""

from collections.abc import Callable
from typing import NamedTuple

from amaranth import Cat, Const, Module, Mux, Signal, Value
from amaranth.lib import wiring

from fanbeam.core import Core
from fanbeam.core.formats import KNOTS, SPAN, bits_for
from fanbeam.gateware.backprojection.knots import Number, walker_ports
from fanbeam.gateware.backprojection.phase import Phase
from fanbeam.gateware.parts.memory import table
from fanbeam.gateware.parts.pipeline import Pipeline

_HALF = SPAN // 2


class _Step(NamedTuple):
    """Double the sum or not, then add a number if `wanted`."""

    double: bool
    number: Number
    wanted: Value


class FoldedKnotWalker(wiring.Component):
    """Gives what `KnotWalker` does, by Horner's rule in one adder.

    It finds the lateral position in the first half of a span, and the depth in the second.

    Members
    -------
    numbers, tick, row, strip : In
        These are as in `KnotWalker`, for one lane.
    depth : Out(word_bits)
        The three knots' depths show in three clocks, from time `latency`.
    lateral : Out(word_bits)
        Their lateral positions show half a span earlier.
    """

    lateral_lag = -_HALF

    def __init__(self, core: Core) -> None:
        super().__init__(walker_ports(core, 1))
        self._steps = []
        for shift in reversed(range(max(len(self.row), len(self.strip) + 1))):
            row_bit = self.row[shift] if shift < len(self.row) else Const(0, 1)
            self._steps.append(_Step(True, Number.ROW_STEP, row_bit))
            if 0 < shift <= len(self.strip):
                self._steps.append(_Step(False, Number.KNOT_STEP, self.strip[shift - 1]))
        for number in (Number.ORIGIN, *[Number.KNOT_STEP] * (KNOTS - 1)):
            self._steps.append(_Step(False, number, Const(1)))
        self.latency = _HALF + len(self._steps) - KNOTS + 2

    @staticmethod
    def serves(core: Core) -> bool:
        row_bits, strip_bits = bits_for(core.tile_height), bits_for(core.strips)
        return core.lanes == 1 and max(row_bits, strip_bits + 1) + strip_bits + KNOTS <= _HALF

    def elaborate(self, platform: object) -> Module:
        m = Module()
        pipe, phase = Pipeline(m), Phase(m, self.tick)

        def during(holds: Callable[[_Step], object], lag: int, name: str) -> Signal:
            places = [place + lag for place, step in enumerate(self._steps) if holds(step)]
            return phase.at([place + half for place in places for half in (0, _HALF)], name)

        read = table(m, "memory", self.numbers).read_port()
        # Each of the two steps is one bit of `Number`, and the origin is neither.
        number = [
            during(lambda step: step.number == Number.ROW_STEP, 0, "reads_row_step"),
            during(lambda step: step.number == Number.KNOT_STEP, 0, "reads_knot_step"),
        ]
        m.d.comb += read.addr.eq(Cat(*number, ~phase.count[-1]))
        choices = Cat(step.wanted for step in self._steps)
        wanted = pipe.register(choices.bit_select(phase.count[:-1], 1), "wanted")
        double = during(lambda step: step.double, 1, "double")
        restart = phase.at([1, _HALF + 1], "restart")

        knot = Signal(len(read.data), reset_less=True)
        kept = Mux(restart, 0, Mux(double, knot.shift_left(1), knot))
        m.d.sync += knot.eq(kept + Mux(wanted, read.data, 0))
        top = knot[-len(self.depth) :]
        m.d.comb += [self.depth.eq(top), self.lateral.eq(top)]
        return m
