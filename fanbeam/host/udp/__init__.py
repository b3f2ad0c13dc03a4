"""The driver of an Ethernet board. See docs/reference/udp.md."""

from fanbeam.host.udp.port import UdpPort, open_udp

__all__ = ["UdpPort", "open_udp"]
