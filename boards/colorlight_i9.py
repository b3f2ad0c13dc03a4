"""The Colorlight i9, version 7.2, with an LFE5U-45F. The pins are as litex-boards lists them."""

from amaranth.build import Attrs, Clock, Pins, PinsN, Resource, Subsignal
from amaranth.vendor import LatticePlatform

from fanbeam.boards.board import Board, Ethernet

_3V3 = Attrs(IO_TYPE="LVCMOS33")


class ColorlightI9Platform(LatticePlatform):
    device = "LFE5U-45F"
    package = "BG381"
    speed = "6"
    default_clk = "clk25"
    connectors = ()
    resources = (
        Resource("clk25", 0, Pins("P3", dir="i"), Clock(25e6), _3V3),
        Resource("led", 0, PinsN("L2", dir="o"), _3V3),
        Resource(
            "eth_rgmii",
            0,
            Subsignal("rst", PinsN("P4", dir="o")),
            Subsignal("mdc", Pins("N5", dir="o")),
            Subsignal("tx_clk", Pins("G1", dir="o")),
            Subsignal("tx_ctl", Pins("K1", dir="o")),
            Subsignal("tx_data", Pins("G2 H1 J1 J3", dir="o")),
            Subsignal("rx_clk", Pins("H2", dir="i")),
            Subsignal("rx_ctl", Pins("P2", dir="i")),
            Subsignal("rx_data", Pins("K2 L1 N1 P1", dir="i")),
            _3V3,
        ),
    )


board = Board(
    platform=ColorlightI9Platform,
    core="colorlight-i9",
    clock_mhz=102,
    ethernet=Ethernet(tx_delay_ns=0, rx_delay_ns=2),
    ring_bytes=8192,
    seed=2,
    reroute=True,
    loader="colorlight-i9",
)
