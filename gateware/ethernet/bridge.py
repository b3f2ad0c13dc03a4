"""Joins the ring's words to the command decoder and the core, at one each clock."""

from amaranth import Cat, Module, Signal
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from fanbeam.gateware.bus.commands import COMMAND_WORDS, CORE_PORT, CommandDecoder
from fanbeam.gateware.parts.pipeline import Pipeline
from fanbeam.gateware.parts.states import StateMachine
from fanbeam.gateware.parts.streams import decoupled, values

_STAGES_TO_CORE = 2


class EthernetBridge(wiring.Component):
    """Runs the host's commands, and merges the answers to reads into the stream of pixels.

    Members
    -------
    i : In(stream of 16 bits)
        The host's commands arrive here.
    o : Out(stream)
        Pixels leave here as a `value` of `pixel_bits` bits, and `last` marks a tile's final one.
        The answer to a read leaves like a tile of two pixels, with its low half first.
    core : Out(CORE_PORT)
        `attach_core` joins this to the core.
    """

    def __init__(self, pixel_bits: int) -> None:
        self._pixels = values(pixel_bits)
        super().__init__({"i": In(COMMAND_WORDS), "o": Out(self._pixels), "core": Out(CORE_PORT)})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.decoder = decoder = CommandDecoder()
        wiring.connect(m, wiring.flipped(self.i), decoder.i)
        wiring.connect(m, decoder.registers, wiring.flipped(self.core.registers))
        packets = decoupled(m, decoder.packets, "to_core", _STAGES_TO_CORE)
        wiring.connect(m, packets, wiring.flipped(self.core.packets))

        wide, narrow = self.core.pixels, self._pixels.create(path=("pixels",))
        m.d.comb += [
            narrow.payload.value.eq(wide.payload.value),
            narrow.payload.last.eq(wide.payload.last),
            narrow.valid.eq(wide.valid),
            wide.ready.eq(narrow.ready),
        ]
        merged = self._merge(m, decoupled(m, narrow, "from_core", _STAGES_TO_CORE), decoder.answers)
        wiring.connect(m, decoupled(m, merged, "skid"), wiring.flipped(self.o))
        return m

    def _merge(
        self, m: Module, pixels: stream.Interface, answers: stream.Interface
    ) -> stream.Interface:
        # AXI holds an answer until it is taken, so its halves are picked off where it stands.
        merged = self._pixels.create(path=("merged",))
        offering, high, came = Signal(), Signal(), Signal()
        answer = Pipeline(m).register(answers.payload, "answer")
        half = Pipeline(m).register(answer.word_select(high, 16), "half")
        m.d.comb += [
            merged.payload.value.eq(Cat(half, pixels.payload.value[16:])),
            merged.payload.last.eq(high),
            merged.valid.eq(offering | pixels.valid),
            pixels.ready.eq(merged.ready & ~offering),
        ]
        with m.If(~offering):
            m.d.comb += merged.payload.eq(pixels.payload)
        m.d.sync += [came.eq(answers.valid), answers.ready.eq(0)]
        with StateMachine(m, init="idle") as fsm:
            with fsm.state("idle"), m.If(came):
                m.d.sync += offering.eq(1)
                fsm.next = "low_half"
            with fsm.state("low_half"), m.If(merged.ready):
                m.d.sync += [offering.eq(0), high.eq(1)]
                fsm.next = "pick"
            with fsm.state("pick"):
                m.d.sync += offering.eq(1)
                fsm.next = "high_half"
            with fsm.state("high_half"), m.If(merged.ready):
                m.d.sync += [offering.eq(0), high.eq(0), answers.ready.eq(1)]
                fsm.next = "taken"
            with fsm.state("taken"), m.If(~came):
                fsm.next = "idle"
        return merged
