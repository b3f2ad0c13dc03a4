"""The smooth term by which the filter of an arc, or of any smooth fan, differs from the flat one.

1/sin²x exceeds 1/x² by about 1/3, and by a little more at wide angles. That depends on the
detector's angular pitch, which is known only at run time, but it is so smooth that a convolution
of 16 block sums with 16 loaded coefficients gives it. For other fans it depends on both blocks'
places, and not just on their distance, so a `matrix` core loads all 16 × 16.
"""

from amaranth import Cat, Module, Mux, Signal, Value, signed
from amaranth.lib import stream, wiring
from amaranth.lib.memory import Memory
from amaranth.lib.wiring import In, Out

from fanbeam.core import Core
from fanbeam.core.formats import ARC_BLOCKS, BOOST_BITS, BOOST_STEP, GUARD_BITS, bits_for
from fanbeam.core.registers import MOST_BOOST
from fanbeam.gateware.filter.convolver import VIEWS_INSIDE
from fanbeam.gateware.parts.memory import ram, table, write_port
from fanbeam.gateware.parts.pipeline import Pipeline
from fanbeam.gateware.parts.streams import moves, values

BLOCK_BITS = bits_for(ARC_BLOCKS)


def term_ports(core: Core, table: str) -> dict[str, wiring.Member]:
    """What sets the term up: its coefficients under this name, and a matrix's boost."""
    if core.smooth_term == "arc":
        return {table: In(write_port(BLOCK_BITS, core.formats.factor))}
    return {
        table: In(write_port(2 * BLOCK_BITS, signed(core.formats.word))),
        "boost": In(BOOST_BITS),
    }


def block_ends(m: Module, elements: Value, moved: Value, last: Value, name: str) -> Value:
    """Whether the element on offer is the last of its block."""
    free = Pipeline(m)
    final = free.register((elements - 1)[BLOCK_BITS : len(elements)], f"{name}_final")
    count = Signal(len(final), name=f"{name}_count")
    penultimate = free.register(final - 1, f"{name}_penultimate", len(final))
    full = Signal(name=f"{name}_full")
    ends = full | last
    with m.If(moved):
        m.d.sync += count.eq(Mux(ends, 0, count + 1))
    m.d.sync += full.eq(Mux(moved, Mux(ends, final == 0, count == penultimate), count == final))
    return ends


class ArcTerm(wiring.Component):
    """Gives the smooth term of each of a view's blocks, of which there are up to 16.

    It takes a value each clock. The first term follows a view's last value by about 27 clocks, and
    each further one takes at most 25, or 28 if *w* is above 18. *w* is `core.word_bits`.

    Parameters
    ----------
    core : Core
        Its `smooth_term`, `word_bits` and `max_elements` count.

    Members
    -------
    coefficients : In(write port)
        This stores numbers with `core.formats.arc_fraction` fraction bits. An `arc` core's are
        unsigned, of *w* − 1 bits, and addressed by the distance between two blocks. A `matrix`
        core's are signed, of *w* bits, and lie at 16 × block out + block in. Write only while no
        view is inside.
    boost : In(2)
        Only a `matrix` core has this. The term is multiplied by 4 ** `boost`.
    elements : In(range(max_elements + 1))
        Each view has this many values. A block is a sixteenth of them, rounded up.
    i : In(stream)
        Each preweighted view arrives here as a signed `value` of *w* − 1 bits, and `last` ends it.
    o : Out(stream)
        Each block's term leaves here, signed and with 8 fraction bits. It is to be taken off the
        convolver's result.
    """

    def __init__(self, core: Core) -> None:
        self._core = core
        formats = core.formats
        self._shift = formats.arc_fraction - formats.block_shift - GUARD_BITS
        self._is_matrix = core.smooth_term == "matrix"
        self._shift -= BOOST_STEP * MOST_BOOST * self._is_matrix
        self._total_bits = formats.word + formats.factor + BLOCK_BITS + self._is_matrix
        super().__init__(
            {
                **term_ports(core, "coefficients"),
                "elements": In(range(core.max_elements + 1)),
                "i": In(values(formats.value)),
                "o": Out(stream.Signature(signed(self._total_bits - self._shift))),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        sums = ram(m, "sums", signed(self._core.formats.word), VIEWS_INSIDE * ARC_BLOCKS)
        written, finished = (
            Signal(bits_for(VIEWS_INSIDE) + 1, name=n) for n in ("written", "done")
        )
        last_block = Signal(BLOCK_BITS)
        self._sum_blocks(m, sums, written, finished, last_block)

        pipe = Pipeline(m)
        target = Signal(BLOCK_BITS)
        source = Signal(BLOCK_BITS)
        reading = Signal()
        busy = Signal()
        # A matrix lies in a block RAM, whose word needs a clock for the way to the multiplier.
        way = 1 + self._is_matrix
        multiplied = way + 1 + pipe.word_product_steps(self._core.word_bits)
        flowing = Signal(multiplied + 3)
        m.d.sync += flowing.eq(Cat(reading, flowing))
        block, coefficient = sums.read_port(), table(m, "table", self.coefficients).read_port()
        distance = Mux(target > source, target - source, source - target)
        entry = Cat(source, target) if self._is_matrix else distance
        m.d.comb += [
            block.addr.eq(pipe.register(Cat(source, finished[:-1]), "block_address")),
            coefficient.addr.eq(pipe.register(entry, "entry", len(coefficient.addr))),
        ]
        product = pipe.multiply_words(
            pipe.delay(block.data, way, "block"),
            pipe.delay(coefficient.data, way, "factor"),
            "product",
        )
        total = Signal(signed(self._total_bits), reset_less=True)
        with m.If(flowing[multiplied]):
            m.d.sync += total.eq(total + product)

        term = total[self._shift :].as_signed()
        if self._is_matrix:
            # The output has room for the most boost, and what is not wanted of it is shifted out.
            unwanted = pipe.register(~self.boost, "unwanted")
            term = pipe.register(term >> unwanted * BOOST_STEP, "boosted")
        summed = Signal()
        with m.If(~busy & (written != finished)):
            m.d.sync += [busy.eq(1), reading.eq(1), total.eq(0)]
        with m.If(reading):
            m.d.sync += source.eq(source + 1)
            with m.If(source == last_block):
                m.d.sync += [source.eq(0), reading.eq(0)]
        with m.If(flowing[multiplied + 1] & ~flowing[multiplied]):
            m.d.sync += summed.eq(1)
        with m.If(self.o.ready):
            m.d.sync += self.o.valid.eq(0)
        with m.If(summed & (self.o.ready | ~self.o.valid)):
            m.d.sync += [self.o.payload.eq(term), self.o.valid.eq(1)]
            m.d.sync += [summed.eq(0), busy.eq(0), target.eq(target + 1)]
            with m.If(target == last_block):
                m.d.sync += [target.eq(0), finished.eq(finished + 1)]
        return m

    def _sum_blocks(
        self, m: Module, sums: Memory, written: Signal, finished: Signal, last_block: Signal
    ) -> None:
        formats = self._core.formats
        begun = Signal.like(written, name="begun")
        in_view = Signal()
        taken = moves(self.i)
        blocked = Signal()
        with m.If((taken & self.i.payload.last) | blocked):
            m.d.sync += blocked.eq((begun - finished)[len(begun) - 1])
        m.d.comb += self.i.ready.eq(~blocked)
        with m.If(taken):
            m.d.sync += in_view.eq(~self.i.payload.last)
            with m.If(~in_view):
                m.d.sync += begun.eq(begun + 1)

        pipe = Pipeline(m)
        valid = Signal()
        closing = Signal()
        value = pipe.register(self.i.payload.value, "value")
        last = pipe.register(self.i.payload.last, "last")
        ends = block_ends(m, self.elements, valid, last, "summing")
        total = Signal(signed(formats.word + formats.block_shift), name="block_sum")
        m.d.sync += [valid.eq(taken), closing.eq(valid & ends)]
        with m.If(valid | closing):
            m.d.sync += total.eq(Mux(closing, 0, total) + Mux(valid, value, 0))

        write = sums.write_port()
        block = Signal(BLOCK_BITS, name="summed_block")
        closes_view = pipe.register(last, "closes_view")
        m.d.comb += [
            write.addr.eq(Cat(block, written[:-1])),
            write.data.eq(total[formats.block_shift :]),
            write.en.eq(closing),
        ]
        with m.If(closing & closes_view):
            m.d.sync += [block.eq(0), last_block.eq(block), written.eq(written + 1)]
        with m.Elif(closing):
            m.d.sync += block.eq(block + 1)
