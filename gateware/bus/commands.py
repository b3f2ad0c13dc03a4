"""The commands that both links carry, and the port by which a link reaches its core."""

from amaranth import Module, Mux, Signal
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from fanbeam.core.formats import SAMPLE_BITS
from fanbeam.core.serial_protocol import Command
from fanbeam.core.spec import PIXEL_BITS
from fanbeam.gateware.backprojection.raster import WORDS
from fanbeam.gateware.bus.register_file import AXI_LITE, expose
from fanbeam.gateware.parts.states import StateMachine
from fanbeam.gateware.parts.streams import moves, values

COMMAND_WORDS = stream.Signature(SAMPLE_BITS)
_OPCODE_BITS = 2
_REGISTERS = wiring.Signature(AXI_LITE)

CORE_PORT = wiring.Signature(
    {"packets": Out(WORDS), "pixels": In(values(PIXEL_BITS)), "registers": In(_REGISTERS)}
)
"""A core's `s_axis`, `m_axis` and `s_axil`, as a link sees them."""


def attach_core(m: Module, port: wiring.PureInterface, core: wiring.Component) -> None:
    """Join a `CORE_PORT` to an `AxiCore`, or to anything else with its members."""
    packets, pixels = port.packets, port.pixels
    m.d.comb += [
        core.s_axis_tdata.eq(packets.payload.word),
        core.s_axis_tlast.eq(packets.payload.last),
        core.s_axis_tvalid.eq(packets.valid),
        packets.ready.eq(core.s_axis_tready),
        pixels.payload.value.eq(core.m_axis_tdata),
        pixels.payload.last.eq(core.m_axis_tlast),
        pixels.valid.eq(core.m_axis_tvalid),
        core.m_axis_tready.eq(pixels.ready),
    ]
    # The link is the master, so each signal flows against its direction at the core.
    expose(m, core, "s_axil", port.registers, _REGISTERS.flip().members)


class CommandDecoder(wiring.Component):
    """Runs the commands of docs/reference/link.md in order, and passes a word in each clock.

    After a read or a write it takes no further word until the core has answered.

    Members
    -------
    i : In(stream of 16 bits)
        The commands arrive here. No word of any command is taken while `packets` is not ready, so
        `packets.ready` must not wait for `packets.valid`.
    packets : Out(stream)
        Each packet's words leave here as `word`, and `last` marks its final one.
    registers : Out(AXI4-Lite)
        This master makes the reads and writes. It ignores their response codes.
    answers : Out(stream of 32 bits)
        The result of each read is offered here.
    """

    def __init__(self) -> None:
        super().__init__(
            {
                "i": In(COMMAND_WORDS),
                "packets": Out(WORDS),
                "registers": In(_REGISTERS),
                "answers": Out(stream.Signature(32)),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        bus, word = self.registers, self.i.payload
        opcode, argument = word[:_OPCODE_BITS], word[_OPCODE_BITS:]
        address, data = Signal(len(argument), reset_less=True), Signal(32, reset_less=True)
        # It falls below zero for a packet's last word.
        left = Signal(len(argument) + 1, reset_less=True)
        reads, writes, answered = Signal(), Signal(), Signal()
        m.d.sync += [reads.eq(0), writes.eq(0), answered.eq(bus.bvalid | moves(self.answers))]
        arrives = self.i.valid & self.packets.ready

        with StateMachine(m, init="command") as fsm:
            with fsm.state("command"):
                m.d.sync += address.eq(argument)
                with m.If(arrives), m.Switch(opcode):
                    with m.Case(Command.READ):
                        m.d.sync += reads.eq(1)
                        fsm.next = "answer"
                    with m.Case(Command.WRITE):
                        fsm.next = "low_half"
                    with m.Default():
                        fsm.next = "packet"
            with fsm.state("packet"):
                m.d.comb += self.packets.valid.eq(self.i.valid)
                with m.If(arrives & left[-1]):
                    fsm.next = "command"
            with fsm.state("low_half"):
                m.d.sync += data[:16].eq(word)
                with m.If(arrives):
                    fsm.next = "high_half"
            with fsm.state("high_half"):
                m.d.sync += data[16:].eq(word)
                with m.If(arrives):
                    m.d.sync += writes.eq(1)
                    fsm.next = "answer"
            with fsm.state("answer"), m.If(answered):
                fsm.next = "command"

        with m.If(arrives):
            m.d.sync += left.eq(Mux(fsm.ongoing("command"), argument, left) - 1)
        m.d.comb += [
            self.i.ready.eq(self.packets.ready & ~fsm.ongoing("answer")),
            self.packets.payload.word.eq(word),
            self.packets.payload.last.eq(left[-1]),
            bus.awaddr.eq(address << 2),
            bus.araddr.eq(address << 2),
            bus.wdata.eq(data),
            bus.wstrb.eq(0b1111),
            bus.bready.eq(1),
            self.answers.payload.eq(bus.rdata),
            self.answers.valid.eq(bus.rvalid),
            bus.rready.eq(self.answers.ready),
        ]
        m.d.sync += [
            bus.awvalid.eq(writes | bus.awvalid & ~bus.awready),
            bus.wvalid.eq(writes | bus.wvalid & ~bus.wready),
            bus.arvalid.eq(reads | bus.arvalid & ~bus.arready),
        ]
        return m
