"""Back-pressure without long paths: skid buffers, stalling pipelines and a queue."""

from amaranth import Cat, Module, Mux, Shape, Signal, Value, signed
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from fanbeam.gateware.parts.memory import ram
from fanbeam.gateware.parts.pipeline import Pipeline

_CLOCKS = 20
"""In a folded pipeline's step: one to clear a product, and one for each bit of its factor."""


def values(bits: int) -> stream.Signature:
    """A stream of signed numbers, with the last of each view or tile marked."""
    return stream.Signature(data.StructLayout({"value": signed(bits), "last": 1}))


def moves(source: stream.Interface) -> Value:
    return source.valid & source.ready


def link(m: Module, source: stream.Interface, sink: stream.Interface) -> None:
    """Join two streams, whichever side of their components they are seen from."""
    m.d.comb += [
        Value.cast(sink.payload).eq(source.payload),
        sink.valid.eq(source.valid),
        source.ready.eq(sink.ready),
    ]


class SkidBuffer(wiring.Component):
    """Passes a word each clock, with every output straight from a register."""

    def __init__(self, shape: Shape | data.Layout | int) -> None:
        super().__init__({"i": In(stream.Signature(shape)), "o": Out(stream.Signature(shape))})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        word = Value.cast(self.i.payload)
        spare = Signal(len(word), reset_less=True)
        held = Signal(len(word), reset_less=True)
        empty = Signal(init=1)
        m.d.comb += [self.i.ready.eq(empty), Value.cast(self.o.payload).eq(held)]
        with m.If(empty):
            m.d.sync += spare.eq(word)
        with m.If(self.o.ready | ~self.o.valid):
            m.d.sync += [self.o.valid.eq(self.i.valid | ~empty), empty.eq(1)]
            # Loading only real words keeps undefined memory contents off the outputs.
            with m.If(self.i.valid | ~empty):
                m.d.sync += held.eq(Mux(empty, word, spare))
        with m.Elif(self.i.valid):
            m.d.sync += empty.eq(0)
        return m


def decoupled(m: Module, source: stream.Interface, name: str, stages: int = 1) -> stream.Interface:
    """The same stream, with registers that cut every path from one side to the other."""
    for stage in range(stages):
        m.submodules[f"{name}{stage or ''}"] = skid = SkidBuffer(source.payload.shape())
        link(m, source, skid.i)
        source = skid.o
    return source


class StallingPipeline(Pipeline):
    """A pipeline from one stream to another that takes a word each clock."""

    product_steps = 1

    def __init__(self, m: Module, source: stream.Interface) -> None:
        super().__init__(m, Signal(name="advance"))
        self.source = source
        m.d.comb += source.ready.eq(self.advance)

    def valid_after(self, steps: int) -> Value:
        valid = Signal(steps, name="valid")
        with self.m.If(self.advance):
            self.m.d.sync += valid.eq(Cat(self.source.valid, valid))
        return Cat(self.source.valid, valid)

    def finish(self, sink: stream.Interface, latency: int, payload: Value) -> None:
        """Send `payload`, which is `latency` steps behind the source, to `sink`."""
        m = self.m
        m.submodules.skid = skid = SkidBuffer(len(payload))
        m.d.comb += [
            skid.i.payload.eq(payload),
            skid.i.valid.eq(self.valid_after(latency)[latency]),
            self.advance.eq(skid.i.ready),
        ]
        link(m, skid.o, sink)


class FoldedPipeline(StallingPipeline):
    """A pipeline that steps about every 20 clocks, and so multiplies with one adder."""

    product_steps = 0

    def __init__(self, m: Module, source: stream.Interface) -> None:
        super().__init__(m, source)
        self._bit = Signal(range(_CLOCKS + 1), name="factor_bit")

    def multiply(self, value: Value, factor: Value, name: str) -> Signal:
        m = self.m
        assert len(factor) < _CLOCKS
        partial = Signal(signed(len(value) + len(factor)), name=f"{name}_partial", reset_less=True)
        bit = Pipeline(m).register(factor.bit_select(self._bit, 1), f"{name}_bit")
        upper = partial.shift_right(len(factor)) + Mux(bit, value, 0)
        with m.If(self._bit == 0):
            m.d.sync += partial.eq(0)
        with m.Elif(self._bit <= len(factor)):
            m.d.sync += partial.eq(Cat(partial[1 : len(factor)], upper))
        return partial

    def finish(self, sink: stream.Interface, latency: int, payload: Value) -> None:
        m = self.m
        multiplied = self._bit == _CLOCKS
        arriving = self.valid_after(latency - 1)[latency - 1]
        m.d.comb += Value.cast(sink.payload).eq(payload)
        m.d.sync += self.advance.eq(multiplied & ~sink.valid & ~self.advance)
        with m.If(sink.ready):
            m.d.sync += sink.valid.eq(0)
        with m.If(self.advance):
            m.d.sync += [self._bit.eq(0), sink.valid.eq(arriving)]
        with m.Elif(~multiplied):
            m.d.sync += self._bit.eq(self._bit + 1)


def pipeline_from(m: Module, source: stream.Interface, *, folded: bool) -> StallingPipeline:
    """A pipeline that `source` feeds. Its first step must be plain registers."""
    return (FoldedPipeline if folded else StallingPipeline)(m, source)


class Queue(wiring.Component):
    """First in, first out, a word each clock. `depth` is a power of two.

    `i.ready` falls while `slack` words still fit, and a word is taken whenever `i.valid` is high:
    a free-running pipeline may go on writing that many. With `buffered`, no logic follows the
    memory in its own clock, which a block RAM at full speed needs.
    """

    def __init__(
        self, shape: Shape | data.Layout | int, depth: int, *, slack: int = 0, buffered: bool = True
    ) -> None:
        self._depth, self._slack, self._buffered = depth, slack, buffered
        super().__init__({"i": In(stream.Signature(shape)), "o": Out(stream.Signature(shape))})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        word = Value.cast(self.i.payload)
        memory = ram(m, "words", len(word), self._depth)
        write, read = memory.write_port(), memory.read_port()
        head = Signal(range(self._depth))
        tail = Signal(range(self._depth))
        stored = stream.Signature(0).create(path=("stored",))

        level = Signal(range(self._depth))
        m.d.sync += level.eq(level + self.i.valid - moves(stored))
        m.d.sync += stored.valid.eq(self.i.valid | level[1:].any() | (stored.valid & ~stored.ready))
        # The flag is two words late: one in its own register, one in `level`.
        m.d.sync += self.i.ready.eq(level < self._depth - self._slack - 2)
        m.d.comb += [write.addr.eq(head), write.data.eq(word), write.en.eq(self.i.valid)]
        m.d.comb += [read.addr.eq(tail), read.en.eq(stored.ready)]
        with m.If(self.i.valid):
            m.d.sync += head.eq(head + 1)
        with m.If(moves(stored)):
            m.d.sync += tail.eq(tail + 1)

        if self._buffered:
            pipe = StallingPipeline(m, stored)
            pipe.finish(self.o, 2, pipe.register(read.data, "word"))
        else:
            m.d.comb += stored.ready.eq(self.o.ready | ~self.o.valid)
            m.d.comb += Value.cast(self.o.payload).eq(Mux(self.o.valid, read.data, 0))
            with m.If(stored.ready):
                m.d.sync += self.o.valid.eq(stored.valid)
        return m
