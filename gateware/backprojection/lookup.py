"""The ray index and weight of one point each clock.

To backproject a view into a point, a lane must know which detector element the ray through that
point meets, and how much the value there counts. Both follow from the point's place as the source
sees it: its depth along the central ray, and its lateral position across it. The ray's slope is the
lateral position divided by the depth, and the weight is one over the depth squared.

A divider would be large and slow, so the lookup reads the depth's reciprocal from a table. One
product with the lateral position gives the slope, and the reciprocal's square gives the weight. A
second table, the detector map, turns the slope into an element's index. The host fills both tables
for each scan, so the same hardware serves flat, arc and uneven detectors. Each entry holds a value
and the rise to the next entry, so one read and one product interpolate between entries, and the
tables stay short.

That takes two tables and four multipliers, which is too much to give every lane. But the index and
the weight change smoothly along a row. So the lookup finds them only at three knots of each span,
and the lane steps between the knots with adders. A span lasts 32 clocks, in which one lookup serves
ten lanes.

A cone's panel is flat, and the host scales its coordinates so that a slope is a column or a row as
it stands. So a cone's lookup has no detector map.
"""

from amaranth import Cat, Module, Value, signed
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from fanbeam.core import Core
from fanbeam.core.formats import TABLE_SLOPE_BITS, TABLE_VALUE_BITS
from fanbeam.gateware.parts.memory import table, write_port
from fanbeam.gateware.parts.pipeline import Pipeline

TABLE_WORD_BITS = TABLE_VALUE_BITS + TABLE_SLOPE_BITS
_TABLE_LATENCY = 4
"""The read, the slope's register, its product, and the sum."""


def table_ports(core: Core) -> dict[str, wiring.Member]:
    names = ("reciprocal",) if core.cone else ("reciprocal", "detector_map")
    return dict.fromkeys(names, In(write_port(core.formats.table, TABLE_WORD_BITS)))


def _read_table(
    pipe: Pipeline,
    port: wiring.PureInterface,
    position: Value,
    bits: int,
    wire_stages: int,
    name: str,
) -> Value:
    """The table's value at `position`, along its slope, after `_TABLE_LATENCY` + `wire_stages`."""
    fraction_bits = len(position) - len(port.address)
    read = table(pipe.m, f"{name}_table", port).read_port()
    pipe.m.d.comb += read.addr.eq(position[fraction_bits:])
    value = pipe.delay(read.data[:bits], 2 + wire_stages, f"{name}_value")
    slope = pipe.delay(read.data[TABLE_VALUE_BITS:].as_signed(), 1 + wire_stages, f"{name}_slope")
    fraction = pipe.delay(position[:fraction_bits], 2 + wire_stages, f"{name}_fraction")
    rise = pipe.multiply(slope, fraction, f"{name}_rise")
    return pipe.register(value + rise.shift_right(fraction_bits), name, bits)


class Lookup(wiring.Component):
    """Gives the ray index and the weight of a new point each clock: `fanbeam.model.look_up`.

    It finds the point's ray from the reciprocal of its depth, and that ray's element from the map.
    The weight is the reciprocal squared. *w* is `core.word_bits`.

    Parameters
    ----------
    core : Core
        Its `word_bits`, `max_elements` and `cone` count.
    lateral_lag, weight_lag : int
        Clocks by which `lateral` follows `depth`, and `weight` follows `index`. A caller whose own
        timing is so saves the registers.

    Members
    -------
    reciprocal, detector_map : In(write port)
        These load the tables. An entry has a signed rise of 13 bits to the next entry, above a
        value of 19. A reciprocal has *w* − 1 fraction bits, and an element 7. Write only while no
        result is wanted. A cone's lookup has no `detector_map`.
    depth : In(w)
        This unsigned fraction runs from the near side of the image to the far one.
    lateral : In(signed(w))
        This runs from −1 to 1 across the image.
    index : Out(unsigned)
        This is the element that the ray meets, with 7 fraction bits. It wraps. In a cone's
        lookup it is `lateral` times the reciprocal, as a signed word.
    weight : Out(w - 4)
        This is the point's weight, as an unsigned fraction.

    Attributes
    ----------
    latency : int
        Clocks from `depth` to `index`: 13, or 9 in a folded core, and 8 in a cone's. It is 3 more
        if *w* is above 18.
    """

    @staticmethod
    def latency_of(core: Core) -> int:
        """Two tables, each with a long wire in and out, and the product between them."""
        table = _TABLE_LATENCY + 2 * core.wire_stages
        product = Pipeline.word_product_steps(core.word_bits)
        return table + product + (core.wire_stages if core.cone else table)

    def __init__(self, core: Core, *, lateral_lag: int = 0, weight_lag: int = 0) -> None:
        self._formats = formats = core.formats
        self._wire_stages, self.latency = core.wire_stages, self.latency_of(core)
        self._lateral_lag, self._weight_lag = lateral_lag, weight_lag
        super().__init__(
            {
                **table_ports(core),
                "depth": In(formats.word),
                "lateral": In(signed(formats.word)),
                "index": Out(signed(formats.word) if core.cone else formats.knot),
                "weight": Out(formats.weight),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        formats, wire_stages = self._formats, self._wire_stages
        pipe = Pipeline(m)
        found = _read_table(
            pipe, self.reciprocal, self.depth, formats.factor, wire_stages, "inverse"
        )
        inverse = pipe.delay(found, wire_stages, "inverse_operand")
        ready = _TABLE_LATENCY + 2 * wire_stages
        lateral = pipe.long_delay(self.lateral, ready - self._lateral_lag, "lateral")
        slope = pipe.multiply_words(lateral, inverse, "slope")[formats.factor :][: formats.word]
        if formats.cone:
            index = pipe.delay(slope, wire_stages, "ray")
        else:
            ray = pipe.delay(Cat(slope[:-1], ~slope[-1]), wire_stages, "ray")
            index = _read_table(pipe, self.detector_map, ray, formats.knot, wire_stages, "element")
        m.d.comb += self.index.eq(index)

        weight = pipe.multiply_words(inverse, inverse, "square")[-formats.weight :]
        wait = self.latency + self._weight_lag - ready - pipe.word_product_steps(formats.word)
        m.d.comb += self.weight.eq(pipe.long_delay(weight, wait, "weight_delay"))
        return m
