"""Frames on a stream of bytes: flags between them, escapes inside, and a CRC-32 at the end."""

from amaranth import Cat, Module, Mux, Signal
from amaranth.lib import wiring
from amaranth.lib.crc.catalog import CRC32_ETHERNET
from amaranth.lib.wiring import In, Out

from fanbeam.core.serial_protocol import CHECK_BYTES, ESCAPE, ESCAPE_FLIP, FLAG
from fanbeam.gateware.parts.states import StateMachine
from fanbeam.gateware.serial.uart import ALWAYS_READY_BYTES, BYTES

# A byte a clock would cost the decoder 58 more logic cells on an iCE40, and the line is far slower.
_CRC = CRC32_ETHERNET(data_width=1)


class FrameDecoder(wiring.Component):
    """Finds the frames in a stream of bytes, undoes their escapes, and checks their CRC.

    Members
    -------
    i : In(stream of 8 bits, always ready)
        The line's bytes arrive here, at most one in 12 clocks.
    o : Out(stream of 8 bits, always ready)
        Every byte of a frame leaves here, the check included.
    end : Out(1)
        This is high for one clock at each flag.
    intact : Out(1)
        While `end` is high, this says whether the frame's check was right.
    """

    def __init__(self) -> None:
        super().__init__(
            {
                "i": In(ALWAYS_READY_BYTES),
                "o": Out(ALWAYS_READY_BYTES),
                "end": Out(1),
                "intact": Out(1),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        byte = Signal(8, reset_less=True)
        escaped = Signal()
        is_flag, is_escape = self.i.payload == FLAG, self.i.payload == ESCAPE
        m.d.comb += self.o.payload.eq(byte)
        m.d.sync += [
            self.o.valid.eq(self.i.valid & ~is_flag & ~is_escape),
            self.end.eq(self.i.valid & is_flag),
        ]

        step = Signal(4)
        shifting = step[3]
        with m.If(self.o.valid):
            m.d.sync += step.eq(8)
        with m.Elif(shifting):
            m.d.sync += step.eq(step + 1)

        with m.If(self.i.valid):
            m.d.sync += byte.eq(self.i.payload ^ Mux(escaped, ESCAPE_FLIP, 0))
            m.d.sync += escaped.eq(is_escape)
        with m.Elif(shifting):
            m.d.sync += byte.eq(byte >> 1)

        m.submodules.check = check = _CRC.create()
        m.d.comb += [check.start.eq(self.end), check.valid.eq(shifting), check.data.eq(byte[0])]
        m.d.sync += self.intact.eq(check.match_detected)
        return m


class FrameEncoder(wiring.Component):
    """Opens a frame when `i` has a byte, and closes it when `i` is ready and has none.

    Members
    -------
    i : In(stream of 8 bits)
        A frame's contents arrive here. At least 10 clocks pass between two in which it is ready.
    o : Out(stream of 8 bits)
        The frame leaves here with its flags, escapes and check.
    """

    def __init__(self) -> None:
        super().__init__({"i": In(BYTES), "o": Out(BYTES)})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.check = check = _CRC.create()
        byte = Signal(8, reset_less=True)
        step = Signal(range(8 * CHECK_BYTES), reset_less=True)
        closing = Signal(reset_less=True)
        special = Signal(reset_less=True)
        frame_done = Signal(reset_less=True)
        sent = self.o.ready
        is_special = (byte == FLAG) | (byte == ESCAPE)
        m.d.sync += [special.eq(is_special), frame_done.eq(step == 0)]

        with StateMachine(m, init="idle") as fsm:
            with fsm.state("idle"), m.If(self.i.valid):
                fsm.next = "opening"
            with fsm.state("opening"), m.If(sent):
                fsm.next = "taking"
            with fsm.state("taking"):
                m.d.sync += [byte.eq(self.i.payload), closing.eq(~self.i.valid), step.eq(0)]
                fsm.next = "shifting"
            # A data byte turns once round its register. For the check, the CRC's own bits are fed
            # back to it, which shifts it out unchanged.
            with fsm.state("shifting"):
                m.d.sync += byte.eq(Cat(byte[1:], Mux(closing, check.crc[0], byte[0])))
                m.d.sync += step.eq(step + 1)
                with m.If(step[:3].all()):
                    fsm.next = "sorting"
            with fsm.state("sorting"):
                with m.If(is_special):
                    fsm.next = "escaping"
                with m.Else():
                    fsm.next = "sending"
            with fsm.state("escaping"), m.If(sent):
                fsm.next = "sending"
            with fsm.state("sending"), m.If(sent):
                with m.If(~closing):
                    fsm.next = "taking"
                with m.Elif(frame_done):
                    fsm.next = "ending"
                with m.Else():
                    fsm.next = "shifting"
            with fsm.state("ending"), m.If(sent):
                fsm.next = "idle"

        escaping, sending = fsm.ongoing("escaping"), fsm.ongoing("sending")
        plain = byte ^ Mux(special, ESCAPE_FLIP, 0)
        m.d.comb += [
            check.start.eq(fsm.ongoing("idle")),
            check.valid.eq(fsm.ongoing("shifting")),
            check.data.eq(Mux(closing, ~check.crc[0], byte[0])),
            self.i.ready.eq(fsm.ongoing("taking")),
            self.o.valid.eq(fsm.ongoing("opening") | escaping | sending | fsm.ongoing("ending")),
            self.o.payload.eq(Mux(sending, plain, Mux(escaping, ESCAPE, FLAG))),
        ]
        return m
