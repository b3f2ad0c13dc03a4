"""The two ends of the ring in which commands wait. Positions count words, modulo twice its size."""

from amaranth import Cat, Module, Signal
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from fanbeam.gateware.parts.memory import write_port
from fanbeam.gateware.parts.pipeline import Pipeline
from fanbeam.gateware.parts.queue import Queue
from fanbeam.gateware.parts.streams import decoupled

READ_CLOCKS = 2
"""From a block RAM's address to its output register."""


class RingWriter(wiring.Component):
    """Writes a datagram's words, at most one in two clocks, which count only after `commit`."""

    def __init__(self, address_bits: int) -> None:
        super().__init__(
            {
                "clear": In(1),
                "begin": In(1),
                "word": In(16),
                "word_valid": In(1),
                "commit": In(1),
                "tail": In(address_bits + 1),
                "head": Out(address_bits + 1),
                "room": Out(address_bits + 1),
                "fits": Out(1),
                "write": Out(write_port(address_bits, 16)),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        cursor, used = Signal.like(self.head), Signal.like(self.head)
        writes = self.word_valid & ~used[-1]
        m.d.sync += [
            used.eq(cursor - self.tail),
            self.room.eq(Cat(self.tail[:-1], ~self.tail[-1]) - self.head),
            self.write.enable.eq(writes),
            self.write.address.eq(cursor),
            self.write.data.eq(self.word),
        ]
        with m.If(self.begin):
            m.d.sync += [cursor.eq(self.head), self.fits.eq(1)]
        with m.Elif(writes):
            m.d.sync += cursor.eq(cursor + 1)
        with m.Elif(self.word_valid):
            m.d.sync += self.fits.eq(0)
        with m.If(self.commit):
            m.d.sync += self.head.eq(cursor)
        with m.If(self.clear):
            m.d.sync += [self.head.eq(0), self.fits.eq(0)]
        return m


class RingReader(wiring.Component):
    """A word each clock, up to `head`. `word` answers `address` after `READ_CLOCKS`.

    The memory is never stalled, so that its blocks may lie anywhere on the chip.
    """

    def __init__(self, address_bits: int) -> None:
        super().__init__(
            {
                "head": In(address_bits + 1),
                "tail": Out(address_bits + 1),
                "address": Out(address_bits),
                "word": In(16),
                "o": Out(stream.Signature(16)),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        pipe = Pipeline(m)
        m.submodules.queue = queue = Queue(16, 16, slack=READ_CLOCKS + 4, buffered=False)
        # What `waiting` says is three fetches old, so the last few words are fetched one by one.
        waiting = Signal.like(self.head)
        many, some, fetch = Signal(), Signal(), Signal()
        fetched = Signal(READ_CLOCKS + 2)
        m.d.sync += [
            waiting.eq(self.head - self.tail),
            many.eq(waiting[2:].any()),
            some.eq(waiting[:2].any() & ~fetch & ~fetched[0]),
            fetch.eq(queue.room & (many | (some & ~fetch))),
            fetched.eq(Cat(fetch, fetched)),
        ]
        with m.If(fetch):
            m.d.sync += self.tail.eq(self.tail + 1)
        m.d.comb += [
            self.address.eq(pipe.register(self.tail, "address")),
            queue.i.payload.eq(pipe.register(self.word, "arrived")),
            queue.i.valid.eq(fetched[-1]),
        ]
        wiring.connect(m, decoupled(m, queue.o, "skid"), wiring.flipped(self.o))
        return m
