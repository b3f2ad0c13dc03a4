"""The two ends of the ring in which the host's commands wait for the core.

A datagram's words arrive before its checksums, and the board has no other buffer for them. So the
writer stores them at once, beyond `head`, and moves `head` past them only when the station has
accepted the datagram. The words of a damaged or unwanted datagram are overwritten by the next. The
writer never passes the reader's `tail`, so a host that sends too much loses a datagram and damages
nothing.

The writer runs on the Ethernet clock and the reader on the core's, so each sees the other's
position some clocks late. That is safe, because an old position only understates the room, or the
words that wait. Positions count words modulo twice the ring's size, which tells a full ring from an
empty one.
"""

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
    """Writes a datagram's words into the ring, where they count only once they are committed.

    Members
    -------
    clear : In(1)
        This returns `head` to zero.
    begin : In(1)
        A pulse starts a datagram at `head`, and forgets any words that were not committed.
    word : In(16), word_valid : In(1)
        The datagram's words arrive here, at most one in two clocks.
    commit : In(1)
        A pulse moves `head` past the words since `begin`.
    tail : In(address_bits + 1)
        The reader has fetched the words up to this position.
    head : Out(address_bits + 1)
        The committed words end at this position.
    room : Out(address_bits + 1)
        This many more words would fit.
    fits : Out(1)
        This is high if every word since `begin` has found room.
    write : Out(write port)
        This writes the ring's memory.
    """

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
    """Reads the committed words from the ring, one each clock.

    The memory is never stalled, so that its blocks may lie anywhere on the chip. A word is fetched
    only if a short queue behind the memory has room for it.

    Members
    -------
    head : In(address_bits + 1)
        The committed words end at this position.
    tail : Out(address_bits + 1)
        The words up to this position have been fetched, and may be overwritten.
    address : Out(address_bits)
        This chooses a word of the ring's memory.
    word : In(16)
        That word is due here after `READ_CLOCKS`.
    o : Out(stream of 16 bits)
        The words leave here in order.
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
