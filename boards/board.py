"""What fanbeam must know of a board, beyond its Amaranth platform."""

import dataclasses
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from ipaddress import IPv4Address
from typing import Any

from amaranth.build import Platform, ResourceError

from fanbeam.boards.clocks import Pll
from fanbeam.boards.families import CHIPS, ECP5, Chip
from fanbeam.common import checks
from fanbeam.core import Core, load_core, udp_protocol
from fanbeam.core.serial_protocol import BAUD_RATES, RING_SIZES
from fanbeam.errors import FanbeamError
from fanbeam.gateware import AxiCore
from fanbeam.gateware.ethernet.ethernet_core import EthernetCore
from fanbeam.gateware.ethernet.rgmii import MOST_TAPS, TAP_NS, taps_for
from fanbeam.gateware.serial.serial_core import SerialCore
from fanbeam.gateware.serial.uart import MIN_CLOCKS_PER_BIT

MAX_SEED = 2**31 - 1
RGMII_RESOURCE = "eth_rgmii"
_USUAL_PING_BYTES = 64


def _check_delay(delay: object, name: str) -> None:
    most = round(MOST_TAPS * TAP_NS, 3)
    if not (isinstance(delay, int | float) and 0 <= delay <= most):
        raise FanbeamError(f"{name} must be from 0 to {most:g} ns, not {delay!r}")


@dataclass(frozen=True, kw_only=True)
class Ethernet:
    """A board's gigabit PHY. The delays are those that the FPGA must add for it."""

    tx_delay_ns: float
    rx_delay_ns: float
    ping_bytes: int = udp_protocol.DATAGRAM_BYTES
    """The longest ping that is answered. 64 serves the usual ones, and saves a block RAM."""
    packing: bool = True
    """Whether the link packs. A core that is slower than the wire gains little by that."""

    def __post_init__(self) -> None:
        for name in ("tx_delay_ns", "rx_delay_ns"):
            _check_delay(getattr(self, name), name)
        if type(self.packing) is not bool:
            raise FanbeamError(f"packing must be True or False, not {self.packing!r}")
        checks.whole(self.ping_bytes, "ping_bytes", _USUAL_PING_BYTES, udp_protocol.DATAGRAM_BYTES)


@dataclass(frozen=True, kw_only=True)
class Board:
    """One board. Its platform needs a default clock, and a `uart` or an `eth_rgmii`."""

    platform: type[Platform]
    core: Core | str
    """The core that is built unless another is asked for: a `Core`, or a core's name."""
    clock_mhz: float
    """The core's clock is the fastest that the PLL can make without passing this."""
    max_baud: int | None = None
    """The highest rate of a serial board's USB bridge."""
    ethernet: Ethernet | None = None
    ip: str | None = None
    """An Ethernet board's address, if not the usual one."""
    seed: int = 1
    """nextpnr's seed."""
    reroute: bool = False
    """Have the router try again on connections that miss the clock, for a design that is close."""
    loader: str | None = None
    """The board's name in openFPGALoader."""
    pll_on_pad: bool = False
    """On an iCE40, the oscillator comes in at the PLL's own pin."""
    hold_high: tuple[str, ...] = ()
    """Pins to drive high, each a resource's name or `resource.subsignal`."""
    ring_bytes: int | None = None
    """The size of each of a serial link's two buffers, or of an Ethernet link's one."""
    plain: bool = False
    """Leave the netlist as Yosys wrote it, and every site to nextpnr. That suits a slow clock."""

    def __post_init__(self) -> None:
        if not (isinstance(self.platform, type) and issubclass(self.platform, Platform)):
            raise FanbeamError(
                f"platform must be a class, such as ULX3S_45F_Platform, not {self.platform!r}"
            )
        if self.device not in CHIPS:
            raise FanbeamError(
                f"fanbeam cannot build for the {self.device}; it knows {', '.join(sorted(CHIPS))}"
            )
        checks.positive(self.clock_mhz, "the clock")
        checks.whole(self.seed, "the seed", 0, MAX_SEED)
        self._check_link()

    def _check_link(self) -> None:
        if (self.max_baud is None) == (self.ethernet is None):
            raise FanbeamError("a board has one link; set either max_baud or ethernet")
        if self.ethernet is None:
            checks.whole(self.max_baud, "max_baud", min(BAUD_RATES), 10**9)
            if self.ip is not None:
                raise FanbeamError("a serial board has no address; leave out --ip")
        elif not isinstance(self.ethernet, Ethernet):
            raise FanbeamError(f"ethernet must be Ethernet(...), not {self.ethernet!r}")
        elif self.chip.family is not ECP5:
            raise FanbeamError(f"Ethernet needs an ECP5; give the {self.device} a max_baud instead")
        elif self.ip is not None:
            udp_protocol.board_address(self.ip)
        sizes = udp_protocol.RING_SIZES if self.ethernet else RING_SIZES
        if self.ring_bytes not in (None, *sizes):
            raise FanbeamError(f"ring_bytes must be one of {sizes}, not {self.ring_bytes!r}")

    def at_baud(self, rate: int) -> "Board":
        """The same board with its serial link at this rate."""
        if self.ethernet:
            raise FanbeamError("an Ethernet board has no baud rate; leave out --baud")
        rates = [each for each in BAUD_RATES if each <= self.baud]
        if rate not in rates:
            raise FanbeamError(
                f"this board cannot run at {rate} baud; choose from {', '.join(map(str, rates))}"
            )
        return dataclasses.replace(self, max_baud=rate)

    def with_delays(self, *, rx_ns: float | None = None, tx_ns: float | None = None) -> "Board":
        """The same board with other delays at its PHY's pins. One that is None stays."""
        board = self
        for way, delay in (("rx", rx_ns), ("tx", tx_ns)):
            if delay is None:
                continue
            if board.ethernet is None:
                raise FanbeamError(f"a serial board has no PHY; leave out --{way}-delay")
            _check_delay(delay, f"--{way}-delay")
            change: dict[str, Any] = {f"{way}_delay_ns": delay}
            ethernet = dataclasses.replace(board.ethernet, **change)
            board = dataclasses.replace(board, ethernet=ethernet)
        return board

    def for_first_light(self) -> "Board":
        """The same pins and link around a small, slow core, which is quick to build."""
        family = self.chip.family
        return dataclasses.replace(
            self, core=family.first_light_core or self.core, plain=True, reroute=False,
            clock_mhz=min(self.clock_mhz, family.first_light_mhz),
        )  # fmt: skip

    @property
    def delay_taps(self) -> dict[str, int]:
        """Of `rx` and `tx`. A serial board has none."""
        if (phy := self.ethernet) is None:
            return {}
        return {"rx": taps_for(phy.rx_delay_ns), "tx": taps_for(phy.tx_delay_ns)}

    @property
    def device(self) -> str:
        return str(getattr(self.platform, "device", self.platform.__name__))

    @property
    def chip(self) -> Chip:
        return CHIPS[self.device]

    @property
    def ring(self) -> int:
        usual = max(udp_protocol.RING_SIZES) if self.ethernet else self.chip.family.ring_bytes
        return self.ring_bytes or usual

    @property
    def address(self) -> IPv4Address:
        return udp_protocol.board_address(self.ip or udp_protocol.DEFAULT_IP)

    @property
    def link_report(self) -> dict[str, object]:
        """What a build's report says of the link."""
        if self.ethernet is None:
            return {"baud": self.baud}
        mac = udp_protocol.mac_address(self.address).hex(":")
        delays = {f"{way}_delay_ns": round(n * TAP_NS, 3) for way, n in self.delay_taps.items()}
        return {"ip": str(self.address), "udp_port": udp_protocol.PORT, "mac": mac, **delays}

    @cached_property
    def pll(self) -> Pll:
        try:
            platform = self.platform()
            for name in (RGMII_RESOURCE if self.ethernet else "uart", *self.hold_high):
                platform.lookup(name.partition(".")[0])
            reference = Fraction(round(platform.default_clk_frequency), 10**6)
        except (AttributeError, ResourceError, TypeError) as error:
            raise FanbeamError(
                f"{self.platform.__name__} cannot be used ({error}); subclass it to give it a "
                "default clock, that resource and a constructor without arguments"
            ) from None
        settings = list(self.chip.family.pll.settings(reference))
        if not settings:
            raise FanbeamError(
                f"the PLL cannot run from {float(reference):g} MHz; give the platform a "
                "default clock of at least 10 MHz"
            )
        # A frequency that was printed with three decimals gives the same setting again.
        allowed = [pll for pll in settings if pll.mhz <= self.clock_mhz + 0.001]
        fastest = max(pll.mhz for pll in settings)
        if not allowed or self.clock_mhz > 1.05 * fastest:
            raise FanbeamError(
                f"the PLL cannot make {self.clock_mhz:g} MHz; choose a clock from "
                f"{float(min(pll.mhz for pll in settings)):g} to {float(fastest):g} MHz"
            )
        return max(allowed, key=lambda pll: (pll.mhz, pll.comparison, pll.multiplier))

    @property
    def baud(self) -> int:
        """The highest rate that both the bridge and the clock allow."""
        if self.max_baud is None:
            raise FanbeamError("an Ethernet board has no baud rate")
        limit = min(self.max_baud, self.pll.mhz * 10**6 // MIN_CLOCKS_PER_BIT)
        return max(rate for rate in BAUD_RATES if rate <= limit)

    @property
    def clocks_per_bit(self) -> Fraction:
        return self.pll.mhz * 10**6 / self.baud

    def design(self) -> SerialCore | EthernetCore:
        """Everything on the chip but the PLL."""
        core = load_core(self.core)
        clock_hz = round(self.pll.mhz * 10**6)
        axi = AxiCore(core, clock_hz=clock_hz)
        if self.ethernet is None:
            return SerialCore(axi, clocks_per_bit=self.clocks_per_bit, ring_bytes=self.ring)
        return EthernetCore(
            axi, pixel_bits=core.pixel_bits, ip=self.address, ring_bytes=self.ring,
            clock_hz=clock_hz, **dataclasses.asdict(self.ethernet),
        )  # fmt: skip
