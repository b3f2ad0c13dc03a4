"""Ethernet boards around a core that only echoes, and a host that moves in step with them."""

import random
from functools import cache
from ipaddress import IPv4Address

import numpy as np
from amaranth import Module, Mux, Signal
from amaranth.lib import wiring

from fanbeam.core import registers
from fanbeam.core.udp_protocol import ASKS_FOR_PACKING, DATAGRAM_BYTES, Reply, Request
from fanbeam.gateware.bus.axi_core import PORTS
from fanbeam.gateware.ethernet.ethernet_core import EthernetCore
from fanbeam.host.link import packet_commands
from fanbeam.host.session import TileWork
from fanbeam.host.udp.datagrams import control, status_of
from fanbeam.host.udp.flow import Flow
from fanbeam.host.udp.inbox import Inbox
from fanbeam.sim.ethernet.network import Network
from fanbeam.sim.ethernet.pins import RgmiiPins, board_verilog

IP = IPv4Address("192.0.2.50")
CLOCK_HZ = 165_000_000
REST = 0x40
"""Writing n here makes the core rest for n clocks after each word."""


class SummingCore(wiring.Component):
    """A tile is a packet of one word, n, and then any other packet, which may be long.

    Its n pixels follow from every word and its place, and no word is taken while they leave.
    A read gives the word that was written last.
    """

    def __init__(self):
        super().__init__(PORTS)

    def elaborate(self, platform):
        m = Module()
        total, left, sized, rest, resting = Signal(32), Signal(16), Signal(), Signal(8), Signal(8)
        m.d.comb += [
            self.s_axis_tready.eq(~self.m_axis_tvalid & (resting == 0)),
            self.m_axis_tdata.eq(total),
            self.m_axis_tlast.eq(left == 1),
            self.busy.eq(sized | self.m_axis_tvalid),
        ]
        with m.If(resting != 0):
            m.d.sync += resting.eq(resting - 1)
        with m.If(self.s_axis_tvalid & self.s_axis_tready):
            m.d.sync += [resting.eq(rest), total.eq(Mux(sized, 3 * total + self.s_axis_tdata, 0))]
            with m.If(~sized):
                m.d.sync += [left.eq(self.s_axis_tdata), sized.eq(1)]
            with m.Elif(self.s_axis_tlast & (self.s_axis_tdata == 0xFFFF)):
                m.d.sync += [sized.eq(0), self.m_axis_tvalid.eq(1)]
        with m.If(self.m_axis_tvalid & self.m_axis_tready):
            m.d.sync += [total.eq(total + 0x9E3779B1), left.eq(left - 1)]
            m.d.sync += self.m_axis_tvalid.eq(~self.m_axis_tlast)

        word = Signal(32)
        writes = self.s_axil_awvalid & self.s_axil_wvalid
        m.d.comb += [self.s_axil_awready.eq(writes), self.s_axil_wready.eq(writes)]
        m.d.comb += self.s_axil_arready.eq(~self.s_axil_rvalid)
        m.d.sync += self.s_axil_bvalid.eq(writes)
        with m.If(writes):
            m.d.sync += word.eq(self.s_axil_wdata)
            with m.If(self.s_axil_awaddr == REST):
                m.d.sync += rest.eq(self.s_axil_wdata)
        with m.If(self.s_axil_rready):
            m.d.sync += self.s_axil_rvalid.eq(0)
        with m.If(self.s_axil_arvalid & self.s_axil_arready):
            m.d.sync += [self.s_axil_rvalid.eq(1), self.s_axil_rdata.eq(word)]
            for register, value in {
                registers.ID: registers.MAGIC,
                registers.CLOCK_HZ: CLOCK_HZ,
            }.items():
                with m.If(self.s_axil_araddr == register.address):
                    m.d.sync += self.s_axil_rdata.eq(value)
        return m


def summed_tile(seed, words, pixels, bits=18, clocks_per_word=1.0, noise_bits=16):
    """Work for a `SummingCore`, and its pixels. A packet that ends in 0xFFFF ends the tile."""
    samples = np.random.default_rng(seed).integers(0, (1 << noise_bits) - 1, words, dtype=np.uint16)
    samples[-1] = 0xFFFF
    packets = [np.array([pixels], np.uint16), *np.array_split(samples, -(-words // 573))]
    powers = np.cumprod(np.r_[1, np.full(words - 1, 3)].astype(np.uint64))[::-1]
    total = int((samples * powers).sum()) & 0xFFFFFFFF
    values = (total + 0x9E3779B1 * np.arange(pixels)).astype(np.uint32).view(np.int32)
    commands = [np.frombuffer(command, "<u2") for command in packet_commands(packets)]
    work = TileWork(commands=commands, pixels=pixels, clocks_per_word=clocks_per_word)
    return work, values << 32 - bits >> 32 - bits


@cache
def summing_verilog(pixel_bits=18, **options):
    return board_verilog(EthernetCore(SummingCore(), pixel_bits=pixel_bits, ip=IP, **options))


def summing_network(clock_hz=CLOCK_HZ, design=None, **conditions):
    return Network(RgmiiPins(summing_verilog(**design or {}), clock_hz), IP, **conditions)


def meddler(seed, chance=0.05):
    """Loses, repeats, delays, alters and cuts datagrams, behind the back of Ethernet's checks."""
    dice, held = random.Random(seed), []

    def meddle(datagram):
        place = dice.randrange(len(datagram))
        altered = datagram[:place] + bytes([datagram[place] ^ 0x10]) + datagram[place + 1 :]
        fates = [[], [datagram] * 2, [altered], [datagram[:place]], [datagram]]
        passed = fates[min(int(dice.random() / chance), len(fates) - 1)]
        if passed and dice.random() < 2 * chance:
            held.append(passed.pop())
        if held and dice.random() < 2 * chance:
            passed.append(held.pop(dice.randrange(len(held))))
        return passed

    return meddle


class SteppedHost:
    """The driver's `Flow` on simulated time, so that a test's timing is the same in every run."""

    def __init__(self, network, session=0x600DF00D, capacity=1 << 20, meddle=None, packed=True):
        self.network, self.session = network, session
        self._there, self._back = meddle or [lambda datagram: [datagram]] * 2
        opening = None
        for _ in range(50):
            opening = opening or self.ask(Request.OPEN, granted=ASKS_FOR_PACKING * packed)
        assert bool(opening.flags & Reply.PACKED) == packed
        self.flow = Flow(opening, self._send, capacity=capacity, keep_alive=0.002)
        self.flow.pacer.clock_hz = CLOCK_HZ

    def ask(self, kind, ticket=0, granted=0):
        """The reply to one request, if any comes."""
        self.network.send(self.session, control(kind, self.session, ticket, granted))
        for _ in range(300):
            for host, datagram in self.network.run(512):
                if host == self.session:
                    return status_of(datagram, self.session)
        return None

    def _send(self, *parts):
        for part in parts:
            for start in range(0, len(part), DATAGRAM_BYTES):
                for datagram in self._there(bytes(part[start : start + DATAGRAM_BYTES])):
                    self.network.send(self.session, datagram)

    def step(self):
        self.flow.pump(self.network.seconds)
        sent = [datagram for host, datagram in self.network.run(512) if host == self.session]
        if replies := [reply for datagram in sent for reply in self._back(datagram)]:
            self.flow.take(Inbox.holding(replies), self.network.seconds)

    def finish(self, orders, within=0.5):
        """The orders' results, and the simulated seconds that they took."""
        started = self.network.seconds
        for order in orders:
            self.flow.add(order)
        while not all(order.future.done() for order in orders):
            assert self.network.seconds - started < within, "the link hangs"
            self.step()
        return [order.future.result() for order in orders], self.network.seconds - started
