"""Memory for the datagrams that a socket holds, which Linux fills in one call."""

import ctypes
import errno
import os
import socket
from collections.abc import Iterator

import numpy as np

ROW_BYTES = 1536
"""More than any datagram of a board has."""


class _Piece(ctypes.Structure):
    """`struct iovec`."""

    _fields_ = (("start", ctypes.c_void_p), ("size", ctypes.c_size_t))


class _Header(ctypes.Structure):
    """`struct msghdr`."""

    _fields_ = (
        ("name", ctypes.c_void_p), ("name_size", ctypes.c_uint),
        ("pieces", ctypes.POINTER(_Piece)), ("piece_count", ctypes.c_size_t),
        ("control", ctypes.c_void_p), ("control_size", ctypes.c_size_t), ("flags", ctypes.c_int),
    )  # fmt: skip


class _Message(ctypes.Structure):
    """`struct mmsghdr`."""

    _fields_ = (("header", _Header), ("size", ctypes.c_uint))


class Inbox:
    """Up to `most` datagrams, each at the start of one of the `rows`."""

    def __init__(self, most: int) -> None:
        self.rows = np.empty((most, ROW_BYTES), np.uint8)
        self.sizes = np.empty(0, np.int64)

    @classmethod
    def holding(cls, datagrams: list[bytes]) -> "Inbox":
        inbox = cls(len(datagrams))
        for row, datagram in zip(inbox.rows, datagrams, strict=True):
            row.data[: len(datagram)] = datagram
        inbox.sizes = np.array([len(datagram) for datagram in datagrams], np.int64)
        return inbox

    def __iter__(self) -> Iterator[bytes]:
        return (row[:size].tobytes() for row, size in zip(self.rows, self.sizes, strict=False))

    def fill(self, source: socket.socket) -> None:
        """Replace the datagrams by those that wait in a socket that does not block."""
        sizes = []
        try:
            for row in self.rows:
                sizes.append(source.recv_into(row.data))
        except BlockingIOError:
            pass
        finally:
            self.sizes = np.array(sizes, np.int64)


class LinuxInbox(Inbox):
    """It is filled by recvmmsg(2)."""

    def __init__(self, most: int) -> None:
        super().__init__(most)
        self._messages = (_Message * most)()
        for message, row in zip(self._messages, self.rows, strict=True):
            message.header.pieces = ctypes.pointer(_Piece(row.ctypes.data, ROW_BYTES))
            message.header.piece_count = 1
        numbers = np.frombuffer(memoryview(self._messages).cast("B"), np.uintc).reshape(most, -1)
        self._sizes = numbers[:, _Message.size.offset // numbers.itemsize]
        self._receive = ctypes.CDLL(None, use_errno=True).recvmmsg

    def fill(self, source: socket.socket) -> None:
        count = self._receive(source.fileno(), self._messages, len(self.rows), 0, None)
        self.sizes = self._sizes[: max(count, 0)].astype(np.int64)
        if count < 0 and (number := ctypes.get_errno()) not in (errno.EAGAIN, errno.EINTR):
            raise OSError(number, os.strerror(number))
