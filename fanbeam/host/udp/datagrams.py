"""Requests and replies as bytes."""

from collections.abc import Iterator
from typing import NamedTuple
from zlib import crc32

import numpy as np
from numpy.typing import NDArray

from fanbeam.common.arrays import Ints
from fanbeam.compiled.choice import compiled_module
from fanbeam.core import udp_protocol as protocol
from fanbeam.core.udp_protocol import CHECK_BYTES, CRC_RESIDUE, REPLY_MAGIC, REQUEST_MAGIC, Request
from fanbeam.host.udp.inbox import ROW_BYTES, Inbox

_HEADER = protocol.REPLY_HEADER.size
_LEAST_REPLY = _HEADER + CHECK_BYTES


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


class Stretch(NamedTuple):
    """A reply without pixels, or replies whose pixels follow each other."""

    status: Status
    """Of the last, which tells all that the others do."""
    contents: NDArray[np.uint8]
    """A row for each reply with pixels, as long as that reply moves the position."""
    sizes: Ints
    """The bytes of pixels in each row."""


def sealed(contents: bytes) -> bytes:
    return contents + crc32(contents).to_bytes(CHECK_BYTES, "little")


def control(kind: Request, session: int, ticket: int, granted: int = 0) -> bytes:
    """A request that lets the board send up to position `granted`."""
    grant = granted >> protocol.GRANT_SHIFT & 0xFFFF
    return sealed(
        protocol.CONTROL_HEADER.pack(REQUEST_MAGIC, kind, session, ticket & 0xFFFF, grant)
    )


def status_of(datagram: bytes | memoryview, session: int) -> Status | None:
    """None unless this is an intact reply to `session`."""
    if len(datagram) < _LEAST_REPLY or crc32(datagram) != CRC_RESIDUE:
        return None
    status = Status._make(protocol.REPLY_HEADER.unpack_from(datagram))
    return status if status.magic == REPLY_MAGIC and status.session == session else None


def stretches(inbox: Inbox, session: int, extent: int) -> Iterator[Stretch]:
    """The intact replies to `session`. Pixels move the position by `extent`, or else their size."""
    rows, sizes = inbox.rows, inbox.sizes
    if len(sizes) and (loops := compiled_module("link")):
        found = loops.find_stretches(rows, sizes, session, extent).tolist()
    else:
        found = _find_stretches(rows, sizes, session, extent)
    view, pixel_bytes = rows.data, sizes - _LEAST_REPLY
    for first, last, step in found:
        status = Status._make(protocol.REPLY_HEADER.unpack_from(view, last * ROW_BYTES))
        own = slice(first, last + bool(step))
        yield Stretch(status, rows[own, _HEADER : _HEADER + step], pixel_bytes[own])


def _find_stretches(
    rows: NDArray[np.uint8], sizes: Ints, session: int, extent: int
) -> list[list[int]]:
    """The first and the last row of each, and by how much each of its rows moves the position."""
    found: list[list[int]] = []
    view, following = rows.ravel().data, None
    for row, size in enumerate(sizes.tolist()):
        if status := status_of(view[row * ROW_BYTES : row * ROW_BYTES + size], session):
            step = size - _LEAST_REPLY and (extent or size - _LEAST_REPLY)
            if step and (row, status.flags, status.position, step) == following:
                found[-1][1] = row
            else:
                found.append([row, row, step])
            following = row + 1, status.flags, status.position + step, step
    return found
