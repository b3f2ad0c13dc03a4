"""Where the knots of each span lie, as seen by each lane's view."""

import enum

from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from fanbeam.core import Core
from fanbeam.core.formats import KNOTS, bits_for
from fanbeam.gateware.backprojection.phase import Phase
from fanbeam.gateware.parts.memory import ram, write_port
from fanbeam.gateware.parts.pipeline import Pipeline, Term, adder_levels


class Number(enum.IntEnum):
    """What describes depth, or lateral position, across a tile."""

    ORIGIN = 0
    ROW_STEP = 1
    KNOT_STEP = 2


NUMBER_BITS = 2
WINDOW_OFFSET = len(Number)
"""The number's address that is left: for the index at which a lane's window begins, or for the
word that ends each axis of a cone's header."""


def number_address_bits(core: Core) -> int:
    """Within a lane: the `Number`, and above it the axis."""
    return NUMBER_BITS + bits_for(core.axes)


def turns(lanes: int, first: int) -> range:
    """The times of something that each lane does in its turn."""
    return range(first, first + KNOTS * lanes, KNOTS)


def lane_in_turn(m: Module, phase: Phase, lanes: int, first: int, name: str) -> Signal:
    """Counts the lanes, each for its three knots, from time `first`."""
    lane = Signal(bits_for(lanes), name=name, reset_less=True)
    following = phase.at(turns(lanes - 1, first + KNOTS - 1), f"next_{name}")
    m.d.sync += lane.eq(Mux(phase.at(first - 1, "rewind"), 0, lane + following))
    return lane


def walker_ports(core: Core, lanes: int) -> dict[str, wiring.Member]:
    """`numbers` is addressed by `Number`, then by the axis, of which depth is 0, then by lane."""
    address_bits = number_address_bits(core) + bits_for(lanes)
    return {
        "numbers": In(write_port(address_bits, core.formats.coordinate)),
        "tick": In(1),
        "row": In(bits_for(core.tile_height)),
        "strip": In(bits_for(core.strips)),
        "depth": Out(core.formats.word),
        "lateral": Out(core.formats.word),
    }


class KnotWalker(wiring.Component):
    """Gives each lane's three knots in turn, one a clock.

    It keeps no state but the views' numbers, so a view can join at any span and spans can be
    skipped.

    Members
    -------
    numbers : In(write port)
        This stores the numbers that place each lane's view in the tile; see `walker_ports`.
    tick : In(1)
        This is high in the clock before a span's time 0.
    row, strip : In(unsigned)
        These give the span's place in the tile, and hold from time 0.
    depth : Out(word_bits)
        The depth of lane l's first knot shows at time `latency` + 3 l.
    lateral : Out(word_bits)
        Each knot's lateral position follows its depth by one clock.
    """

    lateral_lag = 1

    def __init__(self, core: Core, lanes: int, **ports: wiring.Member) -> None:
        self._axis_bits = bits_for(core.axes)
        self._formats, self._lanes = core.formats, lanes
        row_bits, strip_bits = bits_for(core.tile_height), bits_for(core.strips)
        self._levels = adder_levels(1 + row_bits + strip_bits)
        # The numbers are read in one clock, and the knot is loaded in another.
        self.latency = self._levels + 2
        super().__init__(walker_ports(core, lanes) | ports)

    def elaborate(self, platform: object) -> Module:
        m = Module()
        pipe, phase = Pipeline(m), Phase(m, self.tick)
        bits = self._formats.coordinate
        first_knot, knot_step = self._first_knots(m, phase, strip_shift=1)
        knot_step = pipe.delay(knot_step, self._levels, "knot_step")

        for lag, (name, port) in enumerate({"depth": self.depth, "lateral": self.lateral}.items()):
            load = phase.at(turns(self._lanes, self.latency - 1 + lag), f"load_{name}")
            knot = Signal(bits, name=f"{name}_knot", reset_less=True)
            step = Signal(bits, name=f"{name}_step", reset_less=True)
            m.d.sync += knot.eq(Mux(load, first_knot, knot + step))
            with m.If(load):
                m.d.sync += step.eq(knot_step)
            m.d.comb += port.eq(knot[-len(port) :])
        return m

    def _first_knots(self, m: Module, phase: Phase, strip_shift: int) -> tuple[Value, Value]:
        """Each lane's axes in turn from time `latency` − 1, and their steps as they are read."""
        bits = self._formats.coordinate
        lane = lane_in_turn(m, phase, self._lanes, 0, "lane")
        names = enumerate(("second_axis", "third_axis")[: self._axis_bits], 1)
        address = Cat(*(phase.at(turns(self._lanes, time), name) for time, name in names), lane)
        origin, row_step, knot_step = (self._read(m, number, address) for number in Number)

        terms = [Term(origin)]
        for count, step, first in ((self.row, row_step, 0), (self.strip, knot_step, strip_shift)):
            for shift, bit in enumerate(count, first):
                terms.append(Term(Mux(bit, step[: bits - shift], 0), shift))
        return Pipeline(m).add(terms, bits, "first_knot"), knot_step

    def _read(self, m: Module, number: Number, address: Value) -> Value:
        depth = self._lanes << self._axis_bits
        memory = ram(m, f"{number.name.lower()}s", self._formats.coordinate, depth)
        write, read = memory.write_port(), memory.read_port()
        m.d.comb += [
            write.en.eq(self.numbers.enable & (self.numbers.address[:NUMBER_BITS] == number)),
            write.addr.eq(self.numbers.address[NUMBER_BITS:]),
            write.data.eq(self.numbers.data),
            read.addr.eq(address),
        ]
        return read.data
