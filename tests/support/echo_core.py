"""A stand-in with a core's ports, which shows exactly what the link delivers."""

import numpy as np
from amaranth import Cat, Module, Mux, Signal
from amaranth.lib import wiring

from fanbeam.core import registers
from fanbeam.gateware.bus.axi_core import PORTS

PAUSE = 0x40
"""Writing n here makes the stand-in refuse input for n clocks after each packet."""
LAST_ADDRESS = 0x44
"""Reads the address of the latest write. Any address but this and ID reads the latest word."""


def echoed(packets):
    """One pixel for each word: the word, its TLAST, and a count of the words before it."""
    words = np.concatenate(packets).astype(np.int64)
    last = np.concatenate([np.arange(len(packet)) == len(packet) - 1 for packet in packets])
    return (words | last << 16 | np.arange(len(words)) << 17).astype(np.uint32).view(np.int32)


class EchoCore(wiring.Component):
    """Stalls every channel at random."""

    def __init__(self):
        super().__init__(PORTS)

    def elaborate(self, platform):
        m = Module()
        dice = Signal(15, init=1)
        m.d.sync += dice.eq(Cat(dice[14] ^ dice[13], dice))

        pause, waiting, count = Signal(20), Signal(20), Signal(15)
        m.d.comb += self.busy.eq(waiting != 0)
        m.d.sync += self.s_axis_tready.eq(dice[0] & ~self.busy & ~self.m_axis_tvalid)
        with m.If(self.busy):
            m.d.sync += waiting.eq(waiting - 1)
        with m.If(self.m_axis_tready):
            m.d.sync += self.m_axis_tvalid.eq(0)
        with m.If(self.s_axis_tvalid & self.s_axis_tready):
            m.d.sync += [
                self.s_axis_tready.eq(0),
                self.m_axis_tvalid.eq(1),
                self.m_axis_tdata.eq(Cat(self.s_axis_tdata, self.s_axis_tlast, count)),
                count.eq(count + 1),
                waiting.eq(Mux(self.s_axis_tlast, pause, 0)),
            ]

        address, word = Signal(16), Signal(32)
        has_address, has_word = Signal(), Signal()
        m.d.comb += [
            self.s_axil_awready.eq(dice[3] & ~has_address),
            self.s_axil_wready.eq(dice[7] & ~has_word),
            self.s_axil_arready.eq(dice[11] & ~self.s_axil_rvalid),
        ]
        with m.If(self.s_axil_awvalid & self.s_axil_awready):
            m.d.sync += [address.eq(self.s_axil_awaddr), has_address.eq(1)]
        with m.If(self.s_axil_wvalid & self.s_axil_wready):
            m.d.sync += [word.eq(self.s_axil_wdata), has_word.eq(1)]
        with m.If(self.s_axil_bready):
            m.d.sync += self.s_axil_bvalid.eq(0)
        with m.If(has_address & has_word & dice[5]):
            m.d.sync += [has_address.eq(0), has_word.eq(0), self.s_axil_bvalid.eq(1)]
            with m.If(address == PAUSE):
                m.d.sync += pause.eq(word)

        with m.If(self.s_axil_rready):
            m.d.sync += self.s_axil_rvalid.eq(0)
        with m.If(self.s_axil_arvalid & self.s_axil_arready):
            other = Mux(self.s_axil_araddr == LAST_ADDRESS, address, word)
            is_id = self.s_axil_araddr == registers.ID.address
            m.d.sync += self.s_axil_rdata.eq(Mux(is_id, registers.MAGIC, other))
            m.d.sync += self.s_axil_rvalid.eq(1)
        return m
