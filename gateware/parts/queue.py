"""A queue that a pipeline which cannot stall may write to."""

from amaranth import Cat, Module, Mux, Shape, Signal, Value
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from fanbeam.gateware.parts.memory import ram
from fanbeam.gateware.parts.streams import StallingPipeline, moves


# Not `lib.fifo.SyncFIFOBuffered`, whose flags are logic behind its counter, and whose memory Yosys
# gives a bypass for a read that meets a write. Alone on a chip, at the median of three seeds:
#                                      this queue               the library's
#     ECP5, 512 × 33 bits, buffered    157 LUTs, 236 MHz        204 LUTs, 138 MHz
#     ECP5, 16 × 24 bits                98 LUTs, 308 MHz        127 LUTs, 248 MHz
#     iCE40, 256 × 32 bits             166 cells, 94 MHz        261 cells, 59 MHz
class Queue(wiring.Component):
    """Keeps words first in, first out, and moves one each clock.

    `depth` is a power of two, and at least 8. With `buffered`, no logic follows the memory in its
    own clock, which a block RAM at full speed needs.

    Members
    -------
    i : In(stream)
        Words arrive here.
    room : Out(1)
        This is an early warning. If a writer starts a word only while `room` is high, and delivers
        it within `slack` clocks, then `i.ready` never falls.
    o : Out(stream)
        The oldest word is offered here.
    """

    def __init__(
        self, shape: Shape | data.Layout | int, depth: int, *, slack: int = 0, buffered: bool = True
    ) -> None:
        assert depth >= slack + 5 and depth.bit_count() == 1
        self._depth, self._slack, self._buffered = depth, slack, buffered
        words = stream.Signature(shape)
        super().__init__({"i": In(words), "room": Out(1), "o": Out(words)})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        word, taken = Value.cast(self.i.payload), moves(self.i)
        memory = ram(m, "words", len(word), self._depth)
        write, read = memory.write_port(), memory.read_port()
        head = Signal(range(self._depth))
        tail = Signal(range(self._depth))
        stored = stream.Signature(0).create(path=("stored",))

        level = Signal(range(self._depth))
        shrinks = moves(stored) & ~taken
        m.d.sync += level.eq(level + Cat(taken ^ moves(stored), shrinks.replicate(len(level))))
        m.d.sync += stored.valid.eq(taken | level[1:].any() | (stored.valid & ~stored.ready))
        # Each flag is two words late: one in its own register, one in `level`.
        m.d.sync += self.i.ready.eq(level < self._depth - 2)
        m.d.sync += self.room.eq(level < self._depth - 2 - self._slack)
        m.d.comb += [write.addr.eq(head), write.data.eq(word), write.en.eq(taken)]
        m.d.comb += [read.addr.eq(tail), read.en.eq(stored.ready)]
        with m.If(taken):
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
