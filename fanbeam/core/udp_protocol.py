"""The Ethernet link's numbers, for the driver and the gateware. See docs/reference/udp.md."""

import enum
import ipaddress
import struct

from fanbeam.errors import FanbeamError

PORT = 17986
"""The letters "FB" as a number."""
DEFAULT_IP = "192.168.1.50"
MAC_PREFIX = b"\x02\xfb"

REQUEST_MAGIC = b"FB\x01"
REPLY_MAGIC = b"fb\x01"
"""The last byte of each is the protocol's version."""
DATA_HEADER = struct.Struct("<3sBII")
"""Magic, `Request.DATA`, session, sequence number."""
CONTROL_HEADER = struct.Struct("<3sBIHH")
"""Magic, any other `Request`, session, ticket, grant."""
REPLY_HEADER = struct.Struct("<3sBIIIHHH")
"""Magic, `Reply` flags, session, datagrams accepted, position, ticket, room, bits in a pixel."""
CHECK_BYTES = 4
CRC_RESIDUE = 0x2144DF1C
"""The CRC-32 of anything that ends in its own CRC-32."""

DATAGRAM_BYTES = 1472
"""The most that UDP carries in one Ethernet frame."""
DATA_WORDS = (DATAGRAM_BYTES - DATA_HEADER.size - CHECK_BYTES) // 2
FRAMING_BYTES = 66
"""What a datagram gains on the wire: preamble, three headers, the frame's check, and the gap."""
WIRE_HZ = 125_000_000
"""Bytes in a second, and the rate of the Ethernet clock."""

UNIT_PIXELS = 8
"""So many pixels make a whole number of bytes, whatever their width."""
LEAST_PIXEL_BITS = 16
SLOT_BYTES = 1024
GRANT_SHIFT = 8
"""A grant is bits 8 to 23 of a position."""
ASKS_FOR_PACKING = 1 << GRANT_SHIFT
"""The position that a request to open grants if it wants a packed session."""
LEAST_PACKED_UNIT_CLOCKS = 13
RING_SIZES = (4096, 8192, 16384)
"""Bytes in a board's ring of commands."""


class Request(enum.IntEnum):
    DATA = 0
    POLL = 1
    WATCH = 2
    OPEN = 3
    TAKE_OVER = 4
    CLOSE = 5


class Reply(enum.IntFlag):
    REFUSED = 1
    """The session that asked does not own the board."""
    OWNED = 2
    USED = 4
    """Some session has owned the board since it was loaded."""
    PACKED = 8
    """The owner's commands and pixels are packed."""
    COUNTED = 16
    """In a refusal, `accepted` and `position` count the good and the bad frames since loading."""


def slot_units(pixel_bits: int) -> int:
    """The most units of pixels in one reply."""
    return (SLOT_BYTES - 1) // pixel_bits


def packed_slot_units(pixel_bits: int) -> int:
    """The units in each reply of a packed session, but for a tile's last."""
    return slot_units(pixel_bits + 1)


def watch_words(ring_bytes: int) -> int:
    """A watched board reports each time that it has consumed so many more words."""
    return min(ring_bytes // 8, 1024)


def board_address(text: str) -> ipaddress.IPv4Address:
    """`text` as an address that a board may have."""
    advice = f"give the board a free address of your network, such as {DEFAULT_IP}"
    try:
        address = ipaddress.IPv4Address(str(text).strip())
    except ValueError:
        raise FanbeamError(f"{text!r} is not an IPv4 address; {advice}") from None
    unfit = {
        "a multicast address": address.is_multicast,
        "a loopback address": address.is_loopback,
        "a broadcast address on most networks": address.packed[3] == 255,
        "a network's own address on most networks": address.packed[3] == 0,
        "a reserved address": address.is_reserved or address.packed[0] == 0,
    }
    for kind, applies in unfit.items():
        if applies:
            raise FanbeamError(f"{address} is {kind}; {advice}")
    return address


def mac_address(ip: ipaddress.IPv4Address) -> bytes:
    """Locally administered, and unique wherever the IP address is."""
    return MAC_PREFIX + ip.packed
