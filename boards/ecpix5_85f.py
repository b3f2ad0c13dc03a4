"""The ECPIX-5 with an LFE5UM5G-85F."""

import copy

from amaranth.build import Resource
from amaranth_boards.ecpix5 import ECPIX585Platform

from fanbeam.boards.board import RGMII_RESOURCE, Board, Ethernet


def _strapped(resource: Resource) -> Resource:
    """The PHY reads its mode from `rx_data` as it leaves reset. High selects RGMII."""
    if resource.name == RGMII_RESOURCE:
        resource = copy.deepcopy(resource)
        next(pins for pins in resource.ios if pins.name == "rx_data").attrs["PULLMODE"] = "UP"
    return resource


class Ecpix5Platform(ECPIX585Platform):
    resources = tuple(map(_strapped, ECPIX585Platform.resources))


board = Board(
    platform=Ecpix5Platform,
    core="ecpix5-85f",
    clock_mhz=157.5,
    ethernet=Ethernet(tx_delay_ns=2, rx_delay_ns=0),
    ring_bytes=8192,
    seed=1,
    reroute=True,
    loader="ecpix5",
)
