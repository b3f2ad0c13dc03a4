"""The two buffers of the pipe. Positions have one bit more than an address."""

from amaranth import Module, Signal, Value
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out
from amaranth.utils import exact_log2

from fanbeam.core.serial_protocol import CHECK_BYTES, block_bytes
from fanbeam.gateware.parts.memory import ram
from fanbeam.gateware.serial.uart import ALWAYS_READY_BYTES, BYTES


def _ring(
    m: Module, size: int, *, write: Value, byte: Value, head: Value, limit: Value,
    cursor: Value, o: wiring.PureInterface,
) -> None:  # fmt: skip
    """Store `byte` at `head`, and give `o` the bytes from `cursor` up to `limit`."""
    # A byte is read anew on every clock, and is used only well after it was written.
    memory = ram(m, "memory", 8, size)
    writer, reader = memory.write_port(), memory.read_port()
    stored = Signal(8, reset_less=True)
    m.d.comb += [writer.addr.eq(head), writer.data.eq(byte), writer.en.eq(write)]
    m.d.comb += [reader.addr.eq(cursor), o.payload.eq(stored)]
    m.d.sync += stored.eq(reader.data)

    # The count moves a clock after the handshake, so that the reader's logic is not in its path.
    taken = Signal()
    waiting = Signal()
    m.d.sync += [
        taken.eq(o.valid & o.ready),
        waiting.eq((cursor != limit) & ~taken),
        o.valid.eq(waiting & ~taken & ~(o.valid & o.ready)),
    ]
    with m.If(taken):
        m.d.sync += cursor.eq(cursor + 1)
    with m.If(write):
        m.d.sync += head.eq(head + 1)


class Inbox(wiring.Component):
    """Holds a frame's bytes back until its check is known.

    Members
    -------
    i : In(stream of 8 bits, always ready)
        A frame's payload and check arrive here.
    commit : In(1)
        A pulse releases all that has arrived, but for the check.
    discard : In(1)
        A pulse forgets whatever is not released. It must come at least a clock after `commit`.
    full : Out(1)
        The writer must stop while this is high. It lags by two clocks.
    o : Out(stream of 8 bits)
        The released bytes leave here, one in four clocks.
    consumed : Out(range(2 * size))
        The bytes up to this position have left.
    """

    def __init__(self, size: int) -> None:
        self._size = size
        super().__init__({
            "i": In(ALWAYS_READY_BYTES), "commit": In(1), "discard": In(1), "full": Out(1),
            "o": Out(BYTES), "consumed": Out(range(2 * size)),
        })  # fmt: skip

    def elaborate(self, platform: object) -> Module:
        m = Module()
        head, released = Signal.like(self.consumed), Signal.like(self.consumed)
        _ring(
            m, self._size, write=self.i.valid, byte=self.i.payload, head=head, limit=released,
            cursor=self.consumed, o=self.o,
        )  # fmt: skip
        m.d.sync += self.full.eq(head == self.consumed ^ self._size)
        with m.If(self.commit):
            m.d.sync += released.eq(head - CHECK_BYTES)
        with m.If(self.discard):
            m.d.sync += head.eq(released)
        return m


class Outbox(wiring.Component):
    """Keeps bytes until the host has acknowledged them, so that they can be sent again.

    Members
    -------
    i : In(stream of 8 bits)
        Bytes arrive here, at most one in two clocks. They wait while the ring is full.
    acknowledged : In(8)
        The host has all bytes before this block.
    rewind : In(1)
        A pulse returns `position` to that block. `o` is right again three clocks later.
    o : Out(stream of 8 bits)
        The bytes to send leave here.
    position : Out(range(2 * size))
        This is the position of the next byte to leave.
    """

    def __init__(self, size: int) -> None:
        self._size = size
        super().__init__({
            "i": In(BYTES), "acknowledged": In(8), "rewind": In(1),
            "o": Out(BYTES), "position": Out(range(2 * size)),
        })  # fmt: skip

    def elaborate(self, platform: object) -> Module:
        m = Module()
        head = Signal.like(self.position)
        write = self.i.valid & self.i.ready
        _ring(
            m, self._size, write=write, byte=self.i.payload, head=head, limit=head,
            cursor=self.position, o=self.o,
        )  # fmt: skip
        block_bits = exact_log2(block_bytes(self._size))
        full = head[block_bits:] == self.acknowledged ^ 0x80
        m.d.sync += self.i.ready.eq(~full & ~write)
        with m.If(self.rewind):
            m.d.sync += self.position.eq(self.acknowledged << block_bits)
        return m
