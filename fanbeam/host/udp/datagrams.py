"""Requests and replies as bytes, and the pixels inside them."""

from typing import NamedTuple
from zlib import crc32

import numpy as np
from numpy.typing import NDArray

from fanbeam.core import udp_protocol as protocol
from fanbeam.core.udp_protocol import CHECK_BYTES, REQUEST_MAGIC, UNIT_PIXELS, Request

LEAST_REPLY = protocol.REPLY_HEADER.size + CHECK_BYTES


class Status(NamedTuple):
    """A reply's header."""

    magic: bytes
    flags: int
    session: int
    accepted: int
    position: int
    ticket: int
    room: int
    pixel_bits: int


def sealed(contents: bytes) -> bytes:
    return contents + crc32(contents).to_bytes(CHECK_BYTES, "little")


def control(kind: Request, session: int, ticket: int, granted: int = 0) -> bytes:
    """A request that lets the board send up to position `granted`."""
    grant = granted >> protocol.GRANT_SHIFT & 0xFFFF
    return sealed(
        protocol.CONTROL_HEADER.pack(REQUEST_MAGIC, kind, session, ticket & 0xFFFF, grant)
    )


def status_of(datagram: bytes, session: int) -> Status | None:
    """None unless this is an intact reply to `session`."""
    if len(datagram) < LEAST_REPLY or crc32(datagram) != protocol.CRC_RESIDUE:
        return None
    status = Status(*protocol.REPLY_HEADER.unpack_from(datagram))
    return status if status.magic == protocol.REPLY_MAGIC and status.session == session else None


def packed_bytes(pixels: int, bits: int) -> int:
    return -(-pixels // UNIT_PIXELS) * bits


def unpack_pixels(packed: bytes, bits: int) -> NDArray[np.int32]:
    whole, spare = divmod(bits, 8)
    units = np.frombuffer(packed, np.uint8).reshape(-1, bits)
    low = np.ascontiguousarray(units[:, : UNIT_PIXELS * whole]).reshape(-1, whole)
    if whole == 2:
        words = low.view("<u2").astype("<u4").view(np.uint8)
    else:
        words = np.zeros((len(low), 4), np.uint8)
        for byte in range(whole):
            words[:, byte] = low[:, byte]
    if spare:
        planes = np.ascontiguousarray(units[:, UNIT_PIXELS * whole :].T)
        top = np.zeros(len(low), np.uint8)
        for plane in planes[::-1]:
            top += top + np.unpackbits(plane, bitorder="little")
        words[:, whole] = top
    pixels: NDArray[np.int32] = words.view("<i4").ravel().astype(np.int32, copy=False)
    pixels <<= 32 - bits
    pixels >>= 32 - bits
    return pixels
