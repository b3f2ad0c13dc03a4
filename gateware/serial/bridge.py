"""Turns the pipe's commands into AXI transfers, and what the core returns into bytes."""

from amaranth import Cat, Module, Mux, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from fanbeam.core.serial_protocol import Command
from fanbeam.gateware.serial.uart import BYTES

_TO_CORE = {
    "s_axis_tdata": 16, "s_axis_tvalid": 1, "s_axis_tlast": 1, "m_axis_tready": 1,
    "s_axil_awaddr": 16, "s_axil_awvalid": 1, "s_axil_wdata": 32, "s_axil_wstrb": 4,
    "s_axil_wvalid": 1, "s_axil_bready": 1, "s_axil_araddr": 16, "s_axil_arvalid": 1,
    "s_axil_rready": 1,
}  # fmt: skip
_FROM_CORE = {
    "s_axis_tready": 1, "m_axis_tdata": 32, "m_axis_tvalid": 1, "s_axil_awready": 1,
    "s_axil_wready": 1, "s_axil_bvalid": 1, "s_axil_arready": 1, "s_axil_rdata": 32,
    "s_axil_rvalid": 1,
}  # fmt: skip
CORE_PORTS = {
    **{name: In(width) for name, width in _TO_CORE.items()},
    **{name: Out(width) for name, width in _FROM_CORE.items()},
}
"""The members of a core that the bridge uses."""


class Bridge(wiring.Component):
    """Runs one command at a time on the core's ports, whose names its members share.

    The core's handshakes reach only a few flip-flops here, so the two can lie far apart.
    """

    def __init__(self) -> None:
        facing = {name: member.flip() for name, member in CORE_PORTS.items()}
        super().__init__({"i": In(BYTES), "o": Out(BYTES), **facing})

    def attach(self, m: Module, core: wiring.Component) -> None:
        m.d.comb += [getattr(core, name).eq(getattr(self, name)) for name in _TO_CORE]
        m.d.comb += [getattr(self, name).eq(getattr(core, name)) for name in _FROM_CORE]

    def elaborate(self, platform: object) -> Module:
        m = Module()
        self._run_commands(m)
        self._return_words(m)
        return m

    def _run_commands(self, m: Module) -> None:
        # Raising `i.ready` fetches a 16-bit word into the top of `data`; `fetched` says when.
        data = Signal(32, reset_less=True)
        word = data[16:]
        odd = Signal()
        fetched = Signal()
        fetch = self.i.ready.eq(1)
        m.d.sync += fetched.eq(0)
        with m.If(self.i.valid & self.i.ready):
            m.d.sync += [data.eq(Cat(data[8:], self.i.payload)), odd.eq(~odd)]
            m.d.sync += [self.i.ready.eq(~odd), fetched.eq(odd)]

        argument = Signal(14, reset_less=True)  # A word address, or the words left in a packet.
        is_last = Signal(reset_less=True)
        count_down = Signal(reset_less=True)
        m.d.sync += [is_last.eq(argument == 0), count_down.eq(0)]
        with m.If(count_down):
            m.d.sync += argument.eq(argument - 1)
        m.d.comb += [
            self.s_axis_tdata.eq(word),
            self.s_axis_tlast.eq(is_last),
            self.s_axil_awaddr.eq(argument << 2),
            self.s_axil_araddr.eq(argument << 2),
            self.s_axil_wdata.eq(data),
            self.s_axil_wstrb.eq(0b1111),
            self.s_axil_bready.eq(1),
        ]
        for channel in ("s_axis_t", "s_axil_aw", "s_axil_w", "s_axil_ar"):
            with m.If(getattr(self, f"{channel}ready")):
                m.d.sync += getattr(self, f"{channel}valid").eq(0)
        answered = Signal()
        m.d.sync += answered.eq(self.s_axil_bvalid | self.s_axil_rready)

        with m.FSM():
            with m.State("next"):
                m.d.sync += fetch
                m.next = "command"
            with m.State("command"):
                m.d.sync += argument.eq(word[2:])
                with m.If(fetched & (word[:2] == Command.READ)):
                    m.d.sync += self.s_axil_arvalid.eq(1)
                    m.next = "answer"
                with m.Elif(fetched & (word[:2] == Command.WRITE)):
                    m.d.sync += fetch
                    m.next = "low half"
                with m.Elif(fetched):
                    m.d.sync += fetch
                    m.next = "sample"
            with m.State("low half"), m.If(fetched):
                m.d.sync += fetch
                m.next = "high half"
            with m.State("high half"), m.If(fetched):
                m.d.sync += [self.s_axil_awvalid.eq(1), self.s_axil_wvalid.eq(1)]
                m.next = "answer"
            with m.State("answer"), m.If(answered):
                m.next = "next"
            with m.State("sample"), m.If(fetched):
                m.d.sync += self.s_axis_tvalid.eq(1)
                m.next = "offer"
            with m.State("offer"), m.If(~self.s_axis_tvalid):
                m.d.sync += fetch
                with m.If(is_last):
                    m.next = "command"
                with m.Else():
                    m.d.sync += count_down.eq(1)
                    m.next = "sample"

    def _return_words(self, m: Module) -> None:
        # AXI holds a word until it is taken, so its bytes are picked off where it stands.
        from_register = Signal(reset_less=True)
        index = Signal(2)
        byte = Signal(8, reset_less=True)
        word = Mux(from_register, self.s_axil_rdata, self.m_axis_tdata)
        m.d.sync += byte.eq(word.word_select(index, 8))
        m.d.comb += self.o.payload.eq(byte)
        m.d.sync += [self.s_axil_rready.eq(0), self.m_axis_tready.eq(0)]
        with m.FSM():
            with m.State("idle"):
                m.d.sync += from_register.eq(self.s_axil_rvalid)
                with m.If(self.s_axil_rvalid | self.m_axis_tvalid):
                    m.next = "pick"
            with m.State("pick"):
                m.d.sync += self.o.valid.eq(1)
                m.next = "offer"
            with m.State("offer"), m.If(self.o.ready):
                m.d.sync += [self.o.valid.eq(0), index.eq(index + 1)]
                with m.If(index.all()):
                    m.d.sync += self.s_axil_rready.eq(from_register)
                    m.d.sync += self.m_axis_tready.eq(~from_register)
                    m.next = "take"
                with m.Else():
                    m.next = "pick"
            with m.State("take"):
                m.next = "idle"
