"""Back-pressure without long paths: skid buffers and stalling pipelines."""

from amaranth import Cat, Module, Mux, Shape, Signal, Value, signed
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from fanbeam.gateware.parts.pipeline import Pipeline


def values(bits: int) -> stream.Signature:
    """A stream of signed numbers, with the last of each view or tile marked."""
    return stream.Signature(data.StructLayout({"value": signed(bits), "last": 1}))


def moves(source: stream.Interface) -> Value:
    return source.valid & source.ready


def split_flag(m: Module, source: stream.Interface, name: str) -> tuple[stream.Interface, Value]:
    """The stream without its payload's top bit, and that bit, which is low between words."""
    rest = stream.Signature(len(source.payload) - 1).create(path=(name,))
    m.d.comb += [
        rest.payload.eq(source.payload[:-1]),
        rest.valid.eq(source.valid),
        source.ready.eq(rest.ready),
    ]
    return rest, Mux(source.valid, source.payload[-1], 0)


class SkidBuffer(wiring.Component):
    """Passes a word each clock, with every output straight from a register.

    If `guarded` it loads only real words, which keeps undefined contents of a memory off the
    outputs. That puts `i.valid` on the enable of every bit.

    Members
    -------
    i : In(stream)
        Words arrive here.
    o : Out(stream)
        The same words leave here, at least one clock later.
    """

    def __init__(self, shape: Shape | data.Layout | int, *, guarded: bool = True) -> None:
        self._guarded = guarded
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
            with m.If(self.i.valid | ~empty if self._guarded else 1):
                m.d.sync += held.eq(Mux(empty, word, spare))
        with m.Elif(self.i.valid):
            m.d.sync += empty.eq(0)
        return m


def decoupled(m: Module, source: stream.Interface, name: str, stages: int = 1) -> stream.Interface:
    """The same stream, with registers that cut every path from one side to the other.

    As for `wiring.connect`, a component's own input is passed as `wiring.flipped(self.i)`.
    """
    for stage in range(stages):
        skid = SkidBuffer(source.payload.shape(), guarded=False)
        m.submodules[f"{name}{stage or ''}"] = skid
        wiring.connect(m, source, skid.i)
        source = skid.o
    return source


class StallingPipeline(Pipeline):
    """A pipeline from one stream to another that takes a word each clock."""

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
        wiring.connect(m, skid.o, wiring.flipped(sink))
