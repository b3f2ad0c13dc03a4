"""A reliable stream of bytes each way, over a transport that may lose and corrupt them.

A serial line has no handshake wires here, so the board cannot make the host pause, and a damaged
frame is dropped whole. The pipe repairs both with one ring for each direction. It has no timer: it
only reports its counts, and the host decides what to send again. docs/reference/link.md gives the
frames.

A request's payload goes into the inbox as it arrives, and is released only if the frame proves
intact, has the expected sequence number and fits. Every reply states the sequence number that is
expected next, and echoes the latest request's ticket. From those two the host learns that a frame
was lost, and sends again from there. Every reply also states how far the inbox has been consumed,
and the host never sends more than the ring holds beyond that. The pipe replies by itself whenever
another full payload has been consumed, so a host that waits for room need not ask.

Bytes for the host stay in the outbox until a request acknowledges them. Each reply states the
position of its payload, so the host sees any gap, and its REWIND makes the outbox start again at
the acknowledged block. If the host stops acknowledging, the outbox fills and stalls the core, so no
pixel is lost.
"""

from amaranth import Cat, Const, Module, Mux, ResetInserter, Signal, Value
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out
from amaranth.utils import exact_log2

from fanbeam.core import serial_protocol as protocol
from fanbeam.core.serial_protocol import Request
from fanbeam.gateware.serial.buffers import Inbox, Outbox
from fanbeam.gateware.serial.framing import FrameDecoder, FrameEncoder
from fanbeam.gateware.serial.uart import ALWAYS_READY_BYTES, BYTES

CLEAR_CLOCKS = 256


class Pipe(wiring.Component):
    """Takes the host's requests and sends the replies, with a ring of `ring_bytes` each way.

    Members
    -------
    rx : In(stream of 8 bits, always ready)
        The transport's bytes arrive here, at most one in 12 clocks.
    tx : Out(stream of 8 bits)
        The bytes for the transport leave here.
    o : Out(stream of 8 bits)
        The host's bytes leave here, each once and in order.
    i : In(stream of 8 bits)
        The bytes for the host arrive here.
    clear : Out(1)
        This is high for `CLEAR_CLOCKS` after a reset and after the host's RESET. It must reset
        whatever uses `o` and `i`.
    linked : Out(1)
        This rises with the host's first RESET.
    """

    def __init__(self, ring_bytes: int) -> None:
        self._ring_bytes = ring_bytes
        super().__init__(
            {
                "rx": In(ALWAYS_READY_BYTES),
                "tx": Out(BYTES),
                "o": Out(BYTES),
                "i": In(BYTES),
                "clear": Out(1, init=1),
                "linked": Out(1),
            }
        )
        self._inbox, self._outbox = Inbox(ring_bytes), Outbox(ring_bytes)
        self._echo = Signal(8, reset_less=True, name="echo")
        self._expected = Signal(protocol.SEQUENCE_BITS, reset_less=True, name="expected")
        self._fresh = Signal(reset_less=True, name="fresh")
        self._heard = Signal(name="heard")
        self._asked_to_rewind = Signal(name="asked_to_rewind")

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.inbox = ResetInserter(self.clear)(self._inbox)
        m.submodules.outbox = ResetInserter(self.clear)(self._outbox)
        wiring.connect(m, self._inbox.o, wiring.flipped(self.o))
        wiring.connect(m, wiring.flipped(self.i), self._outbox.i)
        self._take_requests(m)
        self._send_replies(m)
        return m

    def _take_requests(self, m: Module) -> None:
        inbox = self._inbox
        m.submodules.decoder = decoder = FrameDecoder()
        wiring.connect(m, wiring.flipped(self.rx), decoder.i)
        byte, arrived = decoder.o.payload, decoder.o.valid

        def has(flag: Request) -> Value:
            return byte[exact_log2(flag)]

        # Bit n says that more than n bytes came. Four zeros alone would pass the check.
        seen = Signal(protocol.REQUEST_HEADER_BYTES + protocol.CHECK_BYTES)
        with m.If(decoder.end):
            m.d.sync += seen.eq(0)
        with m.Elif(arrived):
            m.d.sync += seen.eq(Cat(1, seen))

        ticket = Signal(8, reset_less=True)
        acknowledged = Signal(8, reset_less=True)
        in_turn, wanted, rewind, reset = (Signal(reset_less=True) for _ in range(4))
        m.d.sync += in_turn.eq(has(Request.DATA) & (byte[: len(self._expected)] == self._expected))
        after_control = Signal(reset_less=True)
        m.d.sync += after_control.eq(arrived & ~seen[1])
        with m.If(arrived & ~seen[0]):
            m.d.sync += ticket.eq(byte)
        with m.If(arrived & ~seen[1]):
            m.d.sync += [rewind.eq(has(Request.REWIND)), reset.eq(has(Request.RESET))]
        with m.If(arrived & ~seen[2]):
            m.d.sync += acknowledged.eq(byte)

        in_payload = arrived & seen[2]
        with m.If(self.clear | ~self.linked | in_payload & inbox.full):
            m.d.sync += wanted.eq(0)
        with m.Elif(after_control):
            m.d.sync += wanted.eq(in_turn)
        # The decoder's byte holds still for this one more clock.
        m.d.comb += inbox.i.payload.eq(byte)
        m.d.sync += inbox.i.valid.eq(in_payload & wanted & ~inbox.full)

        good = Signal()
        restart = Signal()
        ends_well = decoder.end & decoder.intact & seen[-1]
        m.d.sync += [
            good.eq(ends_well),
            inbox.commit.eq(ends_well & wanted),
            self._heard.eq(decoder.end & seen[0]),
            inbox.discard.eq(self._heard),
            restart.eq(ends_well & reset),
        ]
        m.d.comb += self._asked_to_rewind.eq(good & rewind)
        with m.If(good):
            m.d.sync += [self._echo.eq(ticket), self._outbox.acknowledged.eq(acknowledged)]
        with m.If(self.clear):
            m.d.sync += [self._expected.eq(0), self._fresh.eq(1)]
        with m.Elif(inbox.commit):
            m.d.sync += [self._expected.eq(self._expected + 1), self._fresh.eq(0)]

        held = Signal(range(CLEAR_CLOCKS + 1))
        m.d.sync += self.clear.eq(~held[-1])
        with m.If(restart):
            m.d.sync += [held.eq(0), self.linked.eq(1)]
        with m.Elif(~held[-1]):
            m.d.sync += held.eq(held + 1)

    def _send_replies(self, m: Module) -> None:
        inbox, outbox = self._inbox, self._outbox
        m.submodules.encoder = encoder = FrameEncoder()
        wiring.connect(m, encoder.o, wiring.flipped(self.tx))
        frame_bits = exact_log2(protocol.frame_bytes(self._ring_bytes))
        ring_code = protocol.RING_SIZES.index(self._ring_bytes)
        offset = outbox.position | Const(ring_code << protocol.OFFSET_BITS, 16)
        fields = [
            self._echo,
            self._expected | Mux(self._fresh, protocol.FRESH, 0),
            inbox.consumed[-8:],
            offset[:8],
            offset[8:],
            outbox.o.payload,
        ]
        # One bit for each field, and none between frames.
        field = Signal(len(fields))
        in_header, in_payload = field[:-1].any(), field[-1]
        idle = Signal(init=1)

        # A host that waits for room hears of it without asking.
        lap = Signal(reset_less=True)
        due = Signal()
        m.d.sync += lap.eq(inbox.consumed[frame_bits])
        with m.If(self._heard | (lap != inbox.consumed[frame_bits])):
            m.d.sync += due.eq(1)
        with m.Elif(idle):
            m.d.sync += due.eq(0)

        with m.If(idle):
            m.d.sync += [field.eq(due | outbox.o.valid), idle.eq(~due & ~outbox.o.valid)]
        with m.Elif(encoder.i.ready & ~encoder.i.valid):
            m.d.sync += [field.eq(0), idle.eq(1)]
        with m.Elif(encoder.i.ready & ~in_payload):
            m.d.sync += field.eq(field << 1)

        at_boundary = Signal(reset_less=True)
        with m.If(idle):
            m.d.sync += at_boundary.eq(0)
        with m.Elif(outbox.o.ready):
            m.d.sync += at_boundary.eq(outbox.position[:frame_bits].all())

        chosen: Value = Const(0, 8)
        for active, value in zip(field, fields, strict=True):
            chosen |= Mux(active, value, 0)
        byte = Signal(8, reset_less=True)
        m.d.comb += encoder.i.payload.eq(byte)
        m.d.sync += [
            byte.eq(chosen),
            encoder.i.valid.eq(in_header | in_payload & outbox.o.valid & ~at_boundary),
            outbox.o.ready.eq(in_payload & encoder.i.valid & encoder.i.ready),
        ]

        # The position may jump only before a frame has stated it.
        must_rewind = Signal()
        m.d.sync += outbox.rewind.eq(must_rewind & field[1])
        with m.If(self._asked_to_rewind):
            m.d.sync += must_rewind.eq(1)
        with m.Elif(field[1]):
            m.d.sync += must_rewind.eq(0)
