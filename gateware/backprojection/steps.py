"""Turns each lane's three knots into the numbers that it steps through a span with."""

from amaranth import Cat, Const, Module, Mux, Value, signed
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from fanbeam.core import Core
from fanbeam.core.formats import (
    CURVE_BITS,
    KNOT_FRACTION,
    KNOT_STEP_BITS,
    SPAN,
    STEP_BITS,
    WEIGHT_FRACTION,
    Formats,
)
from fanbeam.gateware.backprojection.knots import turns
from fanbeam.gateware.backprojection.phase import Phase
from fanbeam.gateware.parts.pipeline import Pipeline


def steps_layout(formats: Formats) -> data.StructLayout:
    return data.StructLayout(
        {
            "index": formats.element + KNOT_FRACTION,
            "index_step": signed(STEP_BITS),
            "index_curve": signed(CURVE_BITS),
            "weight": formats.weight + WEIGHT_FRACTION,
            "weight_step": signed(formats.weight_step),
        }
    )


class StepFitter(wiring.Component):
    """Fits a parabola to the index knots, and two lines to the weight knots.

    Members
    -------
    tick : In(1)
        This is high in the clock before a span's time 0.
    index, weight : In(unsigned)
        The lookup's knots arrive here, three for each lane. Lane 0's first come at `index_time` and
        `weight_time`.
    o : Out(steps_layout)
        A lane's results show `latency` clocks after its first knots. The weight's second step shows
        half a span after its first, in a clock that no lane's first step uses.
    """

    @staticmethod
    def latency_of(core: Core) -> int:
        """Three knots come, then their second difference, then the step that it bends."""
        return 5 + core.wire_stages

    def __init__(self, core: Core, lanes: int, index_time: int, weight_time: int) -> None:
        self._formats, self._lanes = core.formats, lanes
        self._wire_stages, self.latency = core.wire_stages, self.latency_of(core)
        self._index_time, self._weight_time = index_time, weight_time
        super().__init__(
            {
                "tick": In(1),
                "index": In(core.formats.knot),
                "weight": In(core.formats.weight),
                "o": Out(steps_layout(core.formats)),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        pipe, phase = Pipeline(m), Phase(m, self.tick)

        def differences(
            knots: Value, time: int, step_bits: int, curve_bits: int, name: str
        ) -> tuple[Value, Value, Value, Value]:
            """The first knot, step and curve, valid at `time` + 4; and every step as it comes."""

            def sample(value: Value, after: int, suffix: str) -> Value:
                return phase.sample(value, turns(self._lanes, time + after), f"{name}_{suffix}")

            before = pipe.register(knots, f"{name}_before")
            rise = pipe.register(knots - before, f"{name}_rise", signed(step_bits))
            first_rise = sample(rise, 2, "first_rise")
            curve = sample((rise - first_rise)[:curve_bits].as_signed(), 3, "curve")
            return sample(before, 1, "start"), first_rise, curve, rise

        def staged(value: Value, name: str) -> Value:
            return pipe.delay(value, self._wire_stages, name)

        time = self._index_time
        start, first, curve, _ = differences(self.index, time, KNOT_STEP_BITS, CURVE_BITS, "index")
        bend = staged(curve.shift_right(1) - curve.shift_left(3), "index_bend")
        step = Cat(Const(8, 4), first).as_signed() + bend
        m.d.comb += [
            self.o.index.eq(pipe.register(staged(start, "index_kept"), "index_out")),
            self.o.index_step.eq(pipe.register(step, "index_step", signed(STEP_BITS))),
            self.o.index_curve.eq(staged(curve, "index_curve_out")),
        ]

        time, bits = self._weight_time, self._formats.weight_step
        start, first, curve, rise = differences(self.weight, time, bits, bits, "weight")
        raised = staged(start + 1, "weight_raised").shift_left(WEIGHT_FRACTION)
        lowered = raised - staged(curve + curve.shift_right(2), "weight_bend")
        second = pipe.long_delay(rise, SPAN // 2 + 1 + self._wire_stages, "second_rise")
        sends_first = phase.at(turns(self._lanes, time + self.latency - 1), "sends_first")
        m.d.comb += [
            self.o.weight.eq(pipe.register(lowered, "weight_out", len(self.o.weight))),
            self.o.weight_step.eq(pipe.register(Mux(sends_first, first, second), "weight_step")),
        ]
        return m
