"""Requests and replies as bytes."""

from collections.abc import Iterator
from typing import Any, NamedTuple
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
    sizes: list[int]
    """The bytes of pixels in each row."""


def sealed(contents: bytes) -> bytes:
    return contents + crc32(contents).to_bytes(CHECK_BYTES, "little")


def crcs_of(rows: NDArray[np.uint8], sizes: Ints) -> NDArray[np.uint32]:
    """Of the first so many bytes of each row, whose length is a multiple of 32."""
    if loops := compiled_module("link"):
        return np.asarray(loops.crcs_of(rows, sizes))
    view, starts = rows.ravel().data, range(0, rows.size, rows.shape[1])
    places = zip(starts, sizes.tolist(), strict=False)
    return np.array([crc32(view[start : start + size]) for start, size in places], np.uint32)


def control(kind: Request, session: int, ticket: int, granted: int = 0) -> bytes:
    """A request that lets the board send up to position `granted`."""
    grant = granted >> protocol.GRANT_SHIFT & 0xFFFF
    return sealed(
        protocol.CONTROL_HEADER.pack(REQUEST_MAGIC, kind, session, ticket & 0xFFFF, grant)
    )


def status_of(datagram: bytes, session: int) -> Status | None:
    """None unless this is an intact reply to `session`."""
    return next((each.status for each in stretches(Inbox.holding([datagram]), session, 0)), None)


def stretches(inbox: Inbox, session: int, extent: int) -> Iterator[Stretch]:
    """The intact replies to `session`. Pixels move the position by `extent`, or else their size."""
    view, unpack = inbox.rows.ravel().data, protocol.REPLY_HEADER.unpack_from
    found: list[tuple[int, int, list[int]]] = []
    headers: list[tuple[Any, ...]] = []
    following = None
    crcs = crcs_of(inbox.rows, np.array(inbox.sizes, np.int64)).tolist()
    for row, size in enumerate(inbox.sizes):
        if size < _LEAST_REPLY or crcs[row] != CRC_RESIDUE:
            continue
        header = unpack(view, row * ROW_BYTES)
        if header[0] != REPLY_MAGIC or header[2] != session:
            continue
        size -= _LEAST_REPLY
        step = size and (extent or size)
        if (row, header[1], header[4], step) != following or not size:
            found.append((row, step, sizes := []))
            headers.append(header)
        if size:
            headers[-1] = header
            sizes.append(size)
        following = row + 1, header[1], header[4] + step, step
    for header, (row, step, sizes) in zip(headers, found, strict=True):
        contents = inbox.rows[row : row + len(sizes), _HEADER : _HEADER + step]
        yield Stretch(Status._make(header), contents, sizes)
