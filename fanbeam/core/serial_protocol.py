"""The serial link's numbers, for the driver and the gateware. See docs/reference/link.md."""

import enum

BAUD_RATES = (12_000_000, 6_000_000, 3_000_000, 2_000_000, 1_000_000, 921_600, 460_800, 115_200)
"""The rates that a board may use, and that the driver tries."""
BITS_PER_BYTE = 10

FLAG = 0x7E
ESCAPE = 0x7D
ESCAPE_FLIP = 0x20
CHECK_BYTES = 4

REQUEST_HEADER_BYTES = 3
"""Ticket, sequence number with `Request` flags, acknowledgement."""
REPLY_HEADER_BYTES = 5
"""Echoed ticket, expected sequence number with `FRESH`, bytes consumed, offset with ring size."""
SEQUENCE_BITS = 5
FRESH = 0x80
OFFSET_BITS = 13

RING_SIZES = (512, 1024, 2048, 4096)
"""Bytes in each of a board's two rings. Positions in a ring are counted modulo twice its size."""


class Request(enum.IntFlag):
    DATA = 0x20
    REWIND = 0x40
    RESET = 0x80


class Command(enum.IntEnum):
    """The low two bits of a command's first 16-bit word."""

    PACKET = 0
    WRITE = 1
    READ = 2


def block_bytes(ring: int) -> int:
    """The unit in which one byte gives a position in the ring."""
    return 2 * ring // 256


def frame_bytes(ring: int) -> int:
    """The most payload in one frame."""
    return min(ring // 4, 256)
