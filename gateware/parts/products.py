"""Pipelines from one stream to another that multiply on the way."""

from amaranth import Cat, Module, Mux, Signal, Value, signed
from amaranth.lib import stream, wiring

from fanbeam.core.formats import bits_for
from fanbeam.gateware.parts.pipeline import Pipeline
from fanbeam.gateware.parts.queue import Queue
from fanbeam.gateware.parts.streams import StallingPipeline, moves

_CLOCKS = 20
"""In a folded pipeline's step: one to clear a product, and one for each bit of its factor."""


class FlowingPipeline(Pipeline):
    """Takes a word each clock and never stalls: it takes only what a queue at its end has room for.

    So no multiplier's register needs a clock enable. An ECP5's output registers share theirs with
    the other multipliers of the block.
    """

    product_steps = 1

    def __init__(self, m: Module, source: stream.Interface) -> None:
        super().__init__(m)
        self.source = source

    def finish(self, sink: stream.Interface, latency: int, payload: Value) -> None:
        """Send `payload`, which is `latency` clocks behind the source, to `sink`."""
        m = self.m
        depth = 1 << bits_for(latency + 6)
        m.submodules.results = results = Queue(len(payload), depth, slack=latency, buffered=False)
        valid = Signal(latency, name="valid")
        m.d.sync += valid.eq(Cat(moves(self.source), valid))
        m.d.comb += [
            self.source.ready.eq(results.room),
            results.i.payload.eq(payload),
            results.i.valid.eq(valid[-1]),
        ]
        wiring.connect(m, results.o, wiring.flipped(sink))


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

    multiply_words = multiply

    @staticmethod
    def word_product_steps(word_bits: int) -> int:
        return 0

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


ProductPipeline = FlowingPipeline | FoldedPipeline


def pipeline_from(m: Module, source: stream.Interface, *, folded: bool) -> ProductPipeline:
    """A pipeline that `source` feeds. Its first step must be plain registers."""
    return (FoldedPipeline if folded else FlowingPipeline)(m, source)
