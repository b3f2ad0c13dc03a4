"""Requests and replies as bytes."""

from typing import NamedTuple
from zlib import crc32

from fanbeam.core import udp_protocol as protocol
from fanbeam.core.udp_protocol import CHECK_BYTES, REQUEST_MAGIC, Request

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
