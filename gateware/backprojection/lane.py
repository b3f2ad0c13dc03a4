"""One view, backprojected into one pixel each clock."""

from amaranth import Module, Mux, Signal, Value, signed
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from fanbeam.core import Core
from fanbeam.core.formats import (
    INDEX_FRACTION,
    KNOT_FRACTION,
    KNOTS,
    STEP_FRACTION,
    TERM_FRACTION,
    WEIGHT_FRACTION,
    bits_for,
)
from fanbeam.gateware.backprojection.interpolator import Interpolator, view_port
from fanbeam.gateware.backprojection.steps import steps_layout
from fanbeam.gateware.parts.pipeline import Pipeline, add_rounded


def sum_shape(core: Core, lanes: int) -> signed:
    """Of the sum of that many lanes' terms."""
    return signed(core.formats.term + bits_for(lanes))


class ViewReader(wiring.Component):
    """Steps the ray index through a span, and reads its view there once each clock.

    Where two views share a weight, this is all that the first of their two lanes needs.

    Members
    -------
    view : In(write port)
        This stores the filtered view.
    steps : In(steps_layout)
        The group's `StepFitter` gives each lane its start and steps on this shared bus.
    load_index : In(1)
        A pulse takes the index and its steps from `steps`, and starts a span.
    value : Out(signed)
        The span's first value follows `load_index` by one clock and the interpolator's latency.
    """

    def __init__(self, core: Core, *, in_logic: bool = False, **ports: wiring.Member) -> None:
        self._core, self._in_logic = core, in_logic
        super().__init__(
            {
                "view": In(view_port(core)),
                "steps": In(steps_layout(core.formats)),
                "load_index": In(1),
                **(ports or {"value": Out(signed(core.formats.value))}),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.d.comb += self.value.eq(self._read(m))
        return m

    def _read(self, m: Module) -> Value:
        steps = self.steps
        index = Signal(self._core.formats.element + INDEX_FRACTION, reset_less=True)
        index_step = Signal.like(steps.index_step, name="index_step", reset_less=True)
        index_curve = Signal.like(steps.index_curve, name="index_curve", reset_less=True)
        with m.If(self.load_index):
            m.d.sync += [
                index.eq(steps.index.shift_left(INDEX_FRACTION - KNOT_FRACTION)),
                index_step.eq(steps.index_step),
                index_curve.eq(steps.index_curve),
            ]
        with m.Else():
            m.d.sync += [
                index.eq(index + index_step.shift_right(STEP_FRACTION - INDEX_FRACTION)),
                index_step.eq(index_step + index_curve),
            ]
        m.submodules.interpolator = interpolator = Interpolator(self._core, in_logic=self._in_logic)
        wiring.connect(m, wiring.flipped(self.view), interpolator.view)
        m.d.comb += interpolator.position.eq(index[-len(interpolator.position) :])
        return interpolator.value


class Lane(ViewReader):
    """Reads a view, weights it, and adds the term to the sum of the `before` lanes ahead of it.

    Members
    -------
    view, steps, load_index : In
        These are as in `ViewReader`.
    partner : In(signed)
        This exists only where two views share a weight. It is the `value` of the `ViewReader` whose
        turn is just before.
    load_weight : In(1)
        A pulse takes the weight from `steps`. It must follow `load_index` by `weight_lag` clocks.
    load_weight_step : In(1)
        A pulse takes the weight's step. It must come with `load_weight`, and again half a span
        later.
    active : In(1)
        This is sampled with `load_weight`. If it is low, the lane adds nothing to the span.
    sum_in : In(signed)
        The earlier lanes' sum is taken here, one clock before it shows in `sum_out`.
    sum_out : Out(signed)
        The span's first sum shows `latency` clocks after `load_weight`.
    """

    latency = 5
    """The weight's register, the multiplier's two, the idle lane's zero, and the sum."""

    @staticmethod
    def weight_lag(core: Core) -> int:
        """The weight is one register from the multiplier. Adding a partner takes another clock."""
        return Interpolator.latency_of(core) - 1 + (core.views_per_weight > 1)

    def __init__(self, core: Core, before: int, *, in_logic: bool = False) -> None:
        shared = {"partner": In(signed(core.formats.value))} if core.views_per_weight > 1 else {}
        super().__init__(
            core,
            in_logic=in_logic,
            **shared,
            load_weight=In(1),
            load_weight_step=In(1),
            active=In(1),
            sum_in=In(sum_shape(core, max(before, 1))),
            sum_out=Out(sum_shape(core, before + 1)),
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        formats, steps, pipe = self._core.formats, self.steps, Pipeline(m)
        value = self._read(m)
        if self._core.views_per_weight > 1:
            value = pipe.register(value + pipe.delay(self.partner, KNOTS, "partner"), "both")

        weight = Signal.like(steps.weight, name="weight", reset_less=True)
        weight_step = Signal.like(steps.weight_step, name="weight_step", reset_less=True)
        idle = Signal(reset_less=True)
        m.d.sync += weight.eq(Mux(self.load_weight, steps.weight, weight + weight_step))
        with m.If(self.load_weight):
            m.d.sync += idle.eq(~self.active)
        with m.If(self.load_weight_step):
            m.d.sync += weight_step.eq(steps.weight_step)

        factor = pipe.register(weight[WEIGHT_FRACTION:], "factor")
        product = pipe.multiply(value, factor, "product")
        term = pipe.register(Mux(pipe.delay(idle, 2, "idle"), 0, product), "term")
        total = add_rounded(self.sum_in, term, formats.weight - TERM_FRACTION)
        m.d.comb += self.sum_out.eq(pipe.register(total, "total", self.sum_out.shape()))
        return m
