"""What gives a lane its numbers when its span runs down the axis of a cone.

Along the axis a voxel's depth does not change. So neither does its weight, nor the detector's
column that it sees, and its row moves in a straight line. A lane can step through that as it steps
through a fan's view, if it holds its patch of the picture column after column.

A voxel lies between two columns, and a lane reads only one. So each picture comes as two views, of
its even columns and of its odd ones, which go to two lanes. Each lane reads the nearest column that
it has, and that column's share is folded into its weight. The two lanes need not know of each
other, and the scheduler treats them as any other views.

A fan's lane gets three knots from the lookup for each span. A cone's lane needs only one point, and
uses its three turns for the three numbers that are divided by that point's depth: its column, its
first row, and the rows that the span passes.
"""

from amaranth import Cat, Const, Module, Mux, signed
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from fanbeam.core import Core
from fanbeam.core.formats import (
    INDEX_FRACTION,
    KNOT_FRACTION,
    PATCH_BITS,
    SAMPLE_BITS,
    SPAN,
    STEP_FRACTION,
    WEIGHT_FRACTION,
    bits_for,
)
from fanbeam.gateware.backprojection.knots import KnotWalker, turns
from fanbeam.gateware.backprojection.phase import Phase
from fanbeam.gateware.backprojection.steps import steps_layout
from fanbeam.gateware.parts.pipeline import Pipeline, rounded


class ConeWalker(KnotWalker):
    """Gives each lane's depth in turn, and the three numbers that the lookup divides by it.

    Members
    -------
    numbers, tick, row, strip : In
        These are as in `KnotWalker`. The axes are depth, column and row.
    rise : In(16)
        Lane l's word for the rows of a span is taken at time `latency` + 3 l + 2.
    depth : Out(word_bits)
        Lane l's depth holds for three clocks from time `latency` + 3 l.
    lateral : Out(word_bits)
        Its column, its row and its rise follow that by one, two and three clocks.
    """

    def __init__(self, core: Core, lanes: int) -> None:
        super().__init__(core, lanes, rise=In(SAMPLE_BITS))

    def elaborate(self, platform: object) -> Module:
        m = Module()
        phase, word = Phase(m, self.tick), self._formats.word
        place = self._first_knots(m, phase, strip_shift=0)[0][-word:]
        rise = self.rise.shift_left(word - 1 - SAMPLE_BITS)
        is_rise = phase.at(turns(self._lanes, self.latency + 2), "is_rise")
        m.d.comb += [
            self.depth.eq(phase.sample(place, turns(self._lanes, self.latency - 1), "held_depth")),
            self.lateral.eq(Pipeline(m).register(Mux(is_rise, rise, place), "numerator", word)),
        ]
        return m


class ConeFitter(wiring.Component):
    """Turns a lane's column, row and rise into its steps: `fanbeam.model.lookup.cone_steps`.

    Members
    -------
    index : In(signed(word_bits))
        A lane's column, row and rise arrive here from the lookup in three clocks.
    weight : In(word_bits - 4)
    rows : In(8)
        The lookup's weight, and the rows in each column of the lane's patch, come with its column.
    last : In(unsigned)
        The address of the patch's last word follows the column by `last_lag` clocks.
    o : Out(steps_layout)
        The index and its step show `latency` clocks after the column, and the weight `weight_lag`
        clocks later still. The weight is 0 if the span would leave the patch.
    """

    latency = 5
    """The operands, their product, the way from it, the sum, and the way to the lanes."""
    last_lag = 5

    def __init__(self, core: Core, weight_lag: int) -> None:
        self._formats, self._weight_lag = core.formats, weight_lag
        super().__init__(
            {
                "index": In(signed(core.formats.word)),
                "weight": In(core.formats.weight),
                "rows": In(PATCH_BITS),
                "last": In(core.formats.element),
                "o": Out(steps_layout(core.formats)),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        pipe, fraction = Pipeline(m), self._formats.patch_fraction
        size, is_negative = self.index[:-1], self.index[-1]

        # A lane has every other column, and its own lie at the odd places.
        nearest = pipe.register(size[fraction + 1 :], "nearest")
        nearness = pipe.register(size[:fraction] ^ size[fraction].replicate(fraction), "nearness")
        top = pipe.multiply(nearest, pipe.register(self.rows, "rows"), "top")
        row = pipe.delay(size[fraction - KNOT_FRACTION :], 2, "row")
        start = pipe.register(
            pipe.register(top, "far_top").shift_left(KNOT_FRACTION) + row, "start"
        )
        step = pipe.register(rounded(size, fraction + bits_for(SPAN) - INDEX_FRACTION), "step")
        m.d.comb += [
            self.o.index.eq(pipe.register(start, "index_out")),
            self.o.index_step.eq(
                pipe.delay(step, 2, "index_step").shift_left(STEP_FRACTION - INDEX_FRACTION)
            ),
        ]

        reach = pipe.register(step.shift_left(bits_for(SPAN)) - step, "reach").as_unsigned()
        end = (start.shift_left(INDEX_FRACTION - KNOT_FRACTION) + reach)[INDEX_FRACTION:]
        too_far = pipe.register(pipe.register(end, "end") >= self.last, "too_far")
        too_near = pipe.delay(pipe.register(is_negative, "left") | is_negative, 5, "too_near")

        # The bit below each operand stands for the half that was rounded off.
        weight = Cat(Const(1, 1), pipe.register(self.weight, "whole"))
        shared = pipe.multiply(weight, Cat(Const(1, 1), nearness), "shared")
        shared = rounded(pipe.register(shared, "far_shared"), fraction + 2)
        shared = pipe.delay(shared[: self._formats.weight], 3, "rounded")
        kept = pipe.register(Mux(too_far | too_near, 0, shared), "kept")
        # That has taken seven clocks.
        late = pipe.delay(kept, self.latency + self._weight_lag - 7, "weight_out")
        m.d.comb += self.o.weight.eq(late.shift_left(WEIGHT_FRACTION))
        return m
