"""The Colorlight 5A-75B, version 8, with an LFE5U-25F. The pins are as chubby75 lists them."""

from amaranth.build import Attrs, Clock, Pins, PinsN, Resource, Subsignal
from amaranth.vendor import LatticePlatform

from fanbeam.boards.board import Board, Ethernet

_3V3 = Attrs(IO_TYPE="LVCMOS33")


class Colorlight5A75BPlatform(LatticePlatform):
    device = "LFE5U-25F"
    package = "BG256"
    speed = "6"
    default_clk = "clk25"
    connectors = ()
    resources = (
        Resource("clk25", 0, Pins("P6", dir="i"), Clock(25e6), _3V3),
        Resource("led", 0, PinsN("T6", dir="o"), _3V3),
        # A PHY makes the FPGA's clock, so their reset, R6, is left alone.
        Resource(
            "eth_rgmii",
            0,
            Subsignal("mdc", Pins("R5", dir="o")),
            Subsignal("tx_clk", Pins("L1", dir="o")),
            Subsignal("tx_ctl", Pins("L2", dir="o")),
            Subsignal("tx_data", Pins("M2 M1 P1 R1", dir="o")),
            Subsignal("rx_clk", Pins("J1", dir="i")),
            Subsignal("rx_ctl", Pins("J2", dir="i")),
            Subsignal("rx_data", Pins("K2 J3 K1 K3", dir="i")),
            _3V3,
        ),
    )


board = Board(
    platform=Colorlight5A75BPlatform,
    core="colorlight-5a-75b",
    clock_mhz=115,
    # With the packers, nextpnr finds no place for all the flip-flops.
    ethernet=Ethernet(tx_delay_ns=0, rx_delay_ns=2, ping_bytes=64, packing=False),
    ring_bytes=8192,
    seed=2,
    reroute=True,
    loader="colorlight",
)
