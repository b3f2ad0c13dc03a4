"""Joins a board's design to its oscillator and pins."""

import math
from fractions import Fraction

from amaranth import ClockDomain, Elaboratable, Module, Signal, Value
from amaranth.build import Platform
from amaranth.lib import io
from amaranth.lib.cdc import FFSynchronizer

from fanbeam.boards.board import RGMII_RESOURCE, Board
from fanbeam.core.udp_protocol import WIRE_HZ
from fanbeam.errors import FanbeamError
from fanbeam.gateware.ethernet.ethernet_core import BLINK_LED, EthernetCore
from fanbeam.gateware.serial.serial_core import ERROR_LED

_PHY_RESET_SECONDS = Fraction(1, 100)
"""What an RTL8211F asks for. It also gives weak pull-ups time to set a PHY's straps."""
_LED_COLOURS = "rgbg"


class Top(Elaboratable):
    def __init__(self, board: Board) -> None:
        self._board = board

    def elaborate(self, platform: Platform) -> Module:
        m = Module()
        m.domains.sync = domain = ClockDomain()
        oscillator = platform.request(platform.default_clk, dir="-")
        if self._board.pll_on_pad:
            source = oscillator.io
        else:
            m.submodules.oscillator = buffer = io.Buffer("i", oscillator)
            source = buffer.i
        locked = Signal()
        self._board.pll.instantiate(m, source, domain.clk, locked)
        m.submodules.reset = FFSynchronizer(~locked, domain.rst, init=1, stages=3)

        m.submodules.design = design = self._board.design()
        if isinstance(design, EthernetCore):
            _join_phy(m, platform, design, self._board.pll.mhz * 10**6)
        else:
            uart = platform.request("uart", dir="-")
            m.submodules.rx = rx = io.Buffer("i", uart.rx)
            m.submodules.tx = tx = io.Buffer("o", uart.tx)
            m.d.comb += [design.rx.eq(rx.i), tx.o.eq(design.tx)]
        has_spare = any((kind, BLINK_LED) in platform.resources for kind in ("led", "rgb_led"))
        for number, state in enumerate(shown_leds(design.leds, has_spare)):
            if ("led", number) in platform.resources:
                _drive(m, f"led{number}", platform.request("led", number, dir="-"), state)
            elif ("rgb_led", number) in platform.resources:
                led = platform.request("rgb_led", number, dir="-")
                for colour in "rgb":
                    lit = state if colour == _LED_COLOURS[number] else 0
                    _drive(m, f"led{number}{colour}", getattr(led, colour), lit)
        ports = {}
        for number, name in enumerate(self._board.hold_high):
            resource, _, subsignal = name.partition(".")
            if resource not in ports:
                ports[resource] = platform.request(resource, dir="-")
            port = ports[resource]
            _drive(m, f"held{number}", getattr(port, subsignal) if subsignal else port, -1)
        return m


def shown_leds(leds: Value, has_spare: bool) -> list[Value]:
    """Without an LED of their own, the blink codes take the error's, and an error inverts them."""
    states = list(leds)
    if len(states) > BLINK_LED and not has_spare:
        states[ERROR_LED] ^= states.pop(BLINK_LED)
    return states


def _drive(m: Module, name: str, port: io.PortLike, value: Value | int) -> None:
    m.submodules[name] = buffer = io.Buffer("o", port)
    m.d.comb += buffer.o.eq(value)


def _join_phy(m: Module, platform: Platform, design: EthernetCore, clock_hz: Fraction) -> None:
    phy = platform.request(RGMII_RESOURCE, dir="-")

    def pin(name: str) -> io.PortLike:
        for spelling in (name, name.replace("_ctl", "_ctrl")):
            if hasattr(phy, spelling):
                return getattr(phy, spelling)
        raise FanbeamError(f"the platform's {RGMII_RESOURCE} has no {name}; add that subsignal")

    platform.add_clock_constraint(pin("rx_clk").io, WIRE_HZ)
    for name in ("rx_clk", "rx_ctl", "rx_data"):
        m.submodules[name] = buffer = io.Buffer("i", pin(name))
        m.d.comb += getattr(design, name).eq(buffer.i)
    for name in ("tx_clk", "tx_ctl", "tx_data"):
        _drive(m, name, pin(name), getattr(design, name))
    if hasattr(phy, "mdc"):
        _drive(m, "mdc", phy.mdc, 0)
    if hasattr(phy, "rst"):
        _drive(m, "phy_reset", phy.rst, phy_reset(m, clock_hz))


def phy_reset(m: Module, clock_hz: Fraction) -> Value:
    """High until the clock has run for 10 to 20 ms: a power of two needs no comparison."""
    age = Signal(math.ceil(_PHY_RESET_SECONDS * clock_hz).bit_length() + 1, name="phy_age")
    with m.If(~age[-1]):
        m.d.sync += age.eq(age + 1)
    return ~age[-1]
