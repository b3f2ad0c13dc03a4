"""A core behind an RGMII PHY: all of a board's design but its clock."""

from ipaddress import IPv4Address

from amaranth import Cat, ClockDomain, ClockSignal, DomainRenamer, Module, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from fanbeam.core import udp_protocol as protocol
from fanbeam.gateware.bus.commands import attach_core
from fanbeam.gateware.ethernet.blinker import BEAT_CLOCKS, FLASH_SECONDS, Blinker
from fanbeam.gateware.ethernet.bridge import EthernetBridge
from fanbeam.gateware.ethernet.crossing import synchronized
from fanbeam.gateware.ethernet.packer import Packer
from fanbeam.gateware.ethernet.pixel_slots import PixelSlots
from fanbeam.gateware.ethernet.rgmii import PINS, Rgmii
from fanbeam.gateware.ethernet.ring import RingReader
from fanbeam.gateware.ethernet.station import Station
from fanbeam.gateware.ethernet.unpacker import Unpacker
from fanbeam.gateware.parts.memory import ram
from fanbeam.gateware.parts.pipeline import Pipeline
from fanbeam.gateware.serial.serial_core import BUSY_LED, ERROR_LED, LINKED_LED

BLINK_LED = 3


class EthernetCore(wiring.Component):
    """Puts a core on a gigabit network. The core runs on `sync`, and the network on `rx_clk`.

    Pings of more than `ping_bytes` are ignored; 64 or fewer take no block RAM. The blink codes
    take their time from `clock_hz`, the rate of `sync`. Without `packing` no session is packed,
    which saves some 1000 flip-flops.

    Members
    -------
    rx_clk, rx_ctl, rx_data : In
        These come from the PHY's RGMII pins.
    tx_clk, tx_ctl, tx_data : Out
        These go to the PHY's RGMII pins.
    leds : Out(4)
        The bits show that the core has flagged an error, that it is busy, and that a host owns it.
        The last gives the codes of `Blinker`.
    """

    def __init__(
        self,
        core: wiring.Component,
        *,
        pixel_bits: int,
        ip: IPv4Address,
        ring_bytes: int = max(protocol.RING_SIZES),
        ping_bytes: int = protocol.DATAGRAM_BYTES,
        packing: bool = True,
        tx_delay_ns: float = 2.0,
        rx_delay_ns: float = 0.0,
        clock_hz: int = protocol.WIRE_HZ,
        flash_seconds: float = FLASH_SECONDS,
    ) -> None:
        self._core, self._packing = core, packing
        self._pixel_bits = max(pixel_bits, protocol.LEAST_PIXEL_BITS)
        self._rgmii = Rgmii(tx_delay_ns=tx_delay_ns, rx_delay_ns=rx_delay_ns)
        self._station = Station(
            ip=ip, pixel_bits=self._pixel_bits, ring_bytes=ring_bytes, ping_bytes=ping_bytes,
            packing=packing,
        )  # fmt: skip
        self._blinker = Blinker(clock_hz, flash_seconds)
        super().__init__({"rx_clk": In(1), **PINS, "leds": Out(4)})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.domains.eth = eth = ClockDomain(local=True, reset_less=True)
        m.d.comb += eth.clk.eq(self.rx_clk)
        rgmii, station = self._rgmii, self._station
        m.submodules.rgmii = DomainRenamer("eth")(rgmii)
        m.submodules.station = DomainRenamer("eth")(station)
        for name, member in PINS.items():
            inner, outer = getattr(rgmii, name), getattr(self, name)
            m.d.comb += inner.eq(outer) if member.flow == In else outer.eq(inner)
        wiring.connect(m, rgmii.rx, station.rx)
        wiring.connect(m, station.tx, rgmii.tx)

        reader, bridge = RingReader(len(station.ring.address)), EthernetBridge(self._pixel_bits)
        packer = (PixelSlots if self._packing else Packer)(self._pixel_bits)
        link, packed = {"reader": reader, "bridge": bridge, "packer": packer}, Signal()
        if isinstance(packer, PixelSlots):
            link["unpacker"] = unpacker = Unpacker()
            wiring.connect(m, reader.o, unpacker.i)
            wiring.connect(m, unpacker.o, bridge.i)
            m.d.comb += unpacker.enabled.eq(Pipeline(m).register(packed, "unpacks"))
            m.d.comb += packer.packed.eq(Pipeline(m).register(packed, "packs"))
        else:
            wiring.connect(m, reader.o, bridge.i)
        wiring.connect(m, bridge.o, packer.i)
        attach_core(m, bridge.core, self._core)

        # After a reset of its own the core's side has lost its place, and waits for a new owner.
        halted = Signal(init=1)
        clear, cleared = Signal(), Signal(5)
        to_core = Cat(station.clear, station.packed, station.head, station.freed)
        to_network = Cat(halted, cleared[-1], reader.tail, packer.filled)
        m.d.comb += [
            Cat(clear, packed, reader.head, packer.freed).eq(
                synchronized(m, "to_core", to_core, source="eth", target="sync")
            ),
            Cat(station.halted, station.cleared, station.tail, station.filled).eq(
                synchronized(m, "to_network", to_network, source="sync", target="eth")
            ),
            station.sizes.eq(packer.sizes),
        ]
        m.d.sync += [cleared.eq(Cat(clear, cleared)), halted.eq(halted & ~clear)]
        regions = {"link": link, "job": {"core": self._core}}
        resets = halted | clear
        for region, parts in regions.items():
            m.domains += (domain := ClockDomain(region, local=True))
            copy = Signal(name=f"resets_{region}", init=1, reset_less=True)
            m.d.sync += copy.eq(resets)
            m.d.comb += [domain.clk.eq(ClockSignal()), domain.rst.eq(resets := copy)]
            for name, part in parts.items():
                m.submodules[name] = DomainRenamer(region)(part)

        for name, port, writer, address, word, domain_name in (
            ("ring", station.ring, "eth", reader.address, reader.word, "sync"),
            ("slots", packer.write, "sync", station.slot_address, station.slot_byte, "eth"),
        ):
            memory = ram(m, name, len(word), 1 << len(address))
            write, read = memory.write_port(domain=writer), memory.read_port(domain=domain_name)
            held = Signal(len(word), name=f"{name}_out", reset_less=True)
            m.d[domain_name] += held.eq(read.data)
            m.d.comb += [write.en.eq(port.enable), write.addr.eq(port.address)]
            m.d.comb += [write.data.eq(port.data), read.addr.eq(address), word.eq(held)]

        m.submodules.blinker = blinker = self._blinker
        beats = Signal(range(2 * BEAT_CLOCKS))
        m.d.eth += beats.eq(beats + 1)
        m.d.comb += [
            blinker.beat.eq(beats[-1]),
            blinker.good.eq(station.good_frames[0]),
            blinker.bad.eq(station.bad_frames[0]),
        ]

        pipe = Pipeline(m)
        m.d.comb += [
            self.leds[ERROR_LED].eq(pipe.delay(self._core.error, 2, "error")),
            self.leds[BUSY_LED].eq(pipe.delay(self._core.busy, 2, "busy")),
            self.leds[LINKED_LED].eq(station.owned),
            self.leds[BLINK_LED].eq(blinker.lit),
        ]
        return m
