"""Turns command words into AXI transfers, and what the core returns into one stream."""

from amaranth import Cat, Module, Mux, Signal
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from fanbeam.core.serial_protocol import Command
from fanbeam.gateware.parts.pipeline import Pipeline
from fanbeam.gateware.parts.streams import decoupled, values
from fanbeam.gateware.serial.bridge import CORE_PORTS as SERIAL_PORTS

CORE_PORTS = {**SERIAL_PORTS, "m_axis_tlast": Out(1)}
"""The members of a core that the bridge uses."""
_STAGES_TO_CORE = 2


class Bridge(wiring.Component):
    """Runs the serial link's commands, a packet's words at one each clock.

    A register's answer goes out like a tile of two pixels, its low half first.
    """

    def __init__(self, pixel_bits: int) -> None:
        self._pixel_bits = pixel_bits
        facing = {name: member.flip() for name, member in CORE_PORTS.items()}
        super().__init__({"i": In(stream.Signature(16)), "o": Out(values(pixel_bits)), **facing})

    def attach(self, m: Module, core: wiring.Component) -> None:
        for name, member in CORE_PORTS.items():
            ours, theirs = getattr(self, name), getattr(core, name)
            m.d.comb += theirs.eq(ours) if member.flow == In else ours.eq(theirs)

    def elaborate(self, platform: object) -> Module:
        m = Module()
        self._run_commands(m)
        self._return_words(m)
        return m

    def _run_commands(self, m: Module) -> None:
        word = self.i.payload
        samples = stream.Signature(17).create(path=("samples",))
        far = decoupled(m, samples, "to_core", _STAGES_TO_CORE)
        m.d.comb += [
            Cat(self.s_axis_tdata, self.s_axis_tlast).eq(far.payload),
            self.s_axis_tvalid.eq(far.valid),
            far.ready.eq(self.s_axis_tready),
        ]

        in_command, in_packet, in_low, in_high = Signal(init=1), Signal(), Signal(), Signal()
        running, asks, tells = Signal(init=1), Signal(), Signal()
        left = Signal(15, reset_less=True)  # It falls below zero for a packet's last word.
        address, data = Signal(14, reset_less=True), Signal(32, reset_less=True)
        m.d.comb += [
            self.i.ready.eq(samples.ready & running),
            samples.valid.eq(self.i.valid & in_packet),
            samples.payload.eq(Cat(word, left[-1])),
            self.s_axil_awaddr.eq(address << 2),
            self.s_axil_araddr.eq(address << 2),
            self.s_axil_wdata.eq(data),
            self.s_axil_wstrb.eq(0b1111),
            self.s_axil_bready.eq(1),
        ]
        for state, register, value in (
            (in_command, address, word[2:]), (in_low, data[:16], word), (in_high, data[16:], word),
        ):  # fmt: skip
            with m.If(state):
                m.d.sync += register.eq(value)

        is_read, is_write = word[:2] == Command.READ, word[:2] == Command.WRITE
        m.d.sync += [asks.eq(0), tells.eq(0)]
        with m.If(self.i.valid & self.i.ready):
            m.d.sync += [
                left.eq(Mux(in_command, word[2:], left) - 1),
                in_command.eq(in_packet & left[-1]),
                in_packet.eq(Mux(in_command, ~is_read & ~is_write, in_packet & ~left[-1])),
                in_low.eq(in_command & is_write),
                in_high.eq(in_low),
                asks.eq(in_command & is_read),
                tells.eq(in_high),
                running.eq(~in_high & ~(in_command & is_read)),
            ]
        answered = Signal()
        m.d.sync += answered.eq(self.s_axil_bvalid | self.s_axil_rready)
        with m.If(answered):
            m.d.sync += [in_command.eq(1), running.eq(1)]
        for channel, begins in (("aw", tells), ("w", tells), ("ar", asks)):
            valid, ready = (getattr(self, f"s_axil_{channel}{end}") for end in ("valid", "ready"))
            m.d.sync += valid.eq(begins | (valid & ~ready))

    def _return_words(self, m: Module) -> None:
        near, merged = (values(self._pixel_bits).create(path=(n,)) for n in ("pixels", "merged"))
        m.d.comb += [
            near.payload.value.eq(self.m_axis_tdata),
            near.payload.last.eq(self.m_axis_tlast),
            near.valid.eq(self.m_axis_tvalid),
            self.m_axis_tready.eq(near.ready),
        ]
        pixels = decoupled(m, near, "from_core", _STAGES_TO_CORE)
        wiring.connect(m, decoupled(m, merged, "skid"), wiring.flipped(self.o))

        # AXI holds an answer until it is taken, so its halves are picked off where it stands.
        offering, high, came = Signal(), Signal(), Signal()
        answer = Pipeline(m).register(self.s_axil_rdata, "answer")
        half = Pipeline(m).register(answer.word_select(high, 16), "half")
        m.d.comb += [
            merged.payload.value.eq(Cat(half, pixels.payload.value[16:])),
            merged.payload.last.eq(high),
            merged.valid.eq(offering | pixels.valid),
            pixels.ready.eq(merged.ready & ~offering),
        ]
        with m.If(~offering):
            m.d.comb += merged.payload.eq(pixels.payload)
        m.d.sync += [came.eq(self.s_axil_rvalid), self.s_axil_rready.eq(0)]
        with m.FSM():
            with m.State("idle"), m.If(came):
                m.d.sync += offering.eq(1)
                m.next = "low half"
            with m.State("low half"), m.If(merged.ready):
                m.d.sync += [offering.eq(0), high.eq(1)]
                m.next = "pick"
            with m.State("pick"):
                m.d.sync += offering.eq(1)
                m.next = "high half"
            with m.State("high half"), m.If(merged.ready):
                m.d.sync += [offering.eq(0), high.eq(0), self.s_axil_rready.eq(1)]
                m.next = "taken"
            with m.State("taken"), m.If(~came):
                m.next = "idle"
