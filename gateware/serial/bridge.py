"""Joins the pipe's bytes to the command decoder and the core."""

from amaranth import Cat, Module, Mux, Signal
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from fanbeam.gateware.bus.commands import CORE_PORT, CommandDecoder
from fanbeam.gateware.parts.states import StateMachine
from fanbeam.gateware.parts.streams import moves
from fanbeam.gateware.serial.uart import BYTES


class SerialBridge(wiring.Component):
    """Pairs bytes into command words, and splits the words that the core returns into bytes.

    The core's handshakes reach only a few flip-flops here, so the two can lie far apart.

    Members
    -------
    i : In(stream of 8 bits)
        The host's commands arrive here, each word with its low byte first.
    o : Out(stream of 8 bits)
        Pixels and the answers to reads leave here as four bytes each, the lowest first.
    core : Out(CORE_PORT)
        `attach_core` joins this to the core.
    """

    def __init__(self) -> None:
        super().__init__({"i": In(BYTES), "o": Out(BYTES), "core": Out(CORE_PORT)})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.decoder = decoder = CommandDecoder()
        wiring.connect(m, decoder.registers, wiring.flipped(self.core.registers))
        self._pair_bytes(m, decoder.i)

        # The line is slow, so one register serves where a skid buffer would take two.
        packets = self.core.packets
        word = Signal(packets.payload.shape(), reset_less=True)
        m.d.comb += [decoder.packets.ready.eq(~packets.valid), packets.payload.eq(word)]
        with m.If(~packets.valid):
            m.d.sync += [word.eq(decoder.packets.payload), packets.valid.eq(decoder.packets.valid)]
        with m.Elif(packets.ready):
            m.d.sync += packets.valid.eq(0)

        self._split_words(m, decoder.answers)
        return m

    def _pair_bytes(self, m: Module, words: stream.Interface) -> None:
        pair, odd = Signal(16, reset_less=True), Signal()
        m.d.comb += [self.i.ready.eq(~words.valid), words.payload.eq(pair)]
        with m.If(moves(self.i)):
            m.d.sync += [pair.eq(Cat(pair[8:], self.i.payload)), odd.eq(~odd), words.valid.eq(odd)]
        with m.Elif(words.ready):
            m.d.sync += words.valid.eq(0)

    def _split_words(self, m: Module, answers: stream.Interface) -> None:
        # AXI holds a word until it is taken, so its bytes are picked off where it stands.
        pixels = self.core.pixels
        from_register = Signal(reset_less=True)
        index = Signal(2)
        byte = Signal(8, reset_less=True)
        word = Mux(from_register, answers.payload, pixels.payload.value.as_unsigned())
        m.d.sync += [byte.eq(word.word_select(index, 8)), answers.ready.eq(0), pixels.ready.eq(0)]
        with StateMachine(m, init="idle") as fsm:
            with fsm.state("idle"):
                m.d.sync += from_register.eq(answers.valid)
                with m.If(answers.valid | pixels.valid):
                    fsm.next = "pick"
            with fsm.state("pick"):
                fsm.next = "offer"
            with fsm.state("offer"), m.If(self.o.ready):
                m.d.sync += index.eq(index + 1)
                with m.If(index.all()):
                    m.d.sync += [answers.ready.eq(from_register), pixels.ready.eq(~from_register)]
                    fsm.next = "take"
                with m.Else():
                    fsm.next = "pick"
            with fsm.state("take"):
                fsm.next = "idle"
        m.d.comb += [self.o.payload.eq(byte), self.o.valid.eq(fsm.ongoing("offer"))]
