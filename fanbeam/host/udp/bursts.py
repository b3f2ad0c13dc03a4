"""Commands cut into datagrams, once, however many tiles they are sent for."""

from collections.abc import Iterator, Sequence
from functools import cache
from weakref import WeakValueDictionary
from zlib import crc32

import numpy as np
from numpy.typing import NDArray

from fanbeam.core import udp_protocol as protocol
from fanbeam.core.job import Words
from fanbeam.core.udp_protocol import CHECK_BYTES, DATA_WORDS, DATAGRAM_BYTES, Request

_HEADER = protocol.DATA_HEADER.size
_NUMBER = _HEADER // 4 - 1
"""Which of a datagram's 32-bit words is its sequence number."""
_CHECKED = DATAGRAM_BYTES - CHECK_BYTES
_LEAST_SHARED = 16 * DATA_WORDS
"""A shorter array is joined to its neighbours, so that few datagrams are short."""


@cache
def _crc_changes() -> NDArray[np.uint32]:
    """[byte of the sequence number, its value]: what that flips in a full datagram's CRC."""
    blank, rest = crc32(bytes(_CHECKED)), bytes(_CHECKED - _HEADER)
    numbers = [[value << 8 * byte for value in range(256)] for byte in range(4)]
    crcs = [
        [crc32(rest, crc32(bytes(4 * _NUMBER) + n.to_bytes(4, "little"))) for n in row]
        for row in numbers
    ]
    return np.array(crcs, np.uint32) ^ np.uint32(blank)


class Burst:
    """`count` datagrams, end to end in one buffer. All but the last are full."""

    def __init__(self, arrays: Sequence[Words], session: int) -> None:
        self.arrays, self._session = arrays, session
        self._full, self._spare = divmod(sum(map(len, arrays)), DATA_WORDS)
        self.count = self._full + bool(self._spare)
        self._first: int | None = None

    def datagrams(self, first: int, start: int, stop: int) -> memoryview:
        """Those from `start` to `stop`, if the burst's own first has the sequence number `first`.

        They are valid until the next call.
        """
        if self._first is None:
            self._fill()
        if self._first != first:
            self._number(first)
        return self._bytes[start * DATAGRAM_BYTES : stop * DATAGRAM_BYTES]

    def _fill(self) -> None:
        words = self.arrays[0] if len(self.arrays) == 1 else np.concatenate(self.arrays)
        header = protocol.DATA_HEADER.pack(protocol.REQUEST_MAGIC, Request.DATA, self._session, 0)
        full, head = self._full, _HEADER // 2
        rows = np.empty((self.count, DATAGRAM_BYTES // 2), "<u2")
        rows[:, :head] = np.frombuffer(header, "<u2")
        rows[:full, head : head + DATA_WORDS] = words[: full * DATA_WORDS].reshape(-1, DATA_WORDS)
        rows[full:, head : head + self._spare] = words[full * DATA_WORDS :]
        unused = 2 * (-self._spare % DATA_WORDS)
        self._rows = rows.view("<u4")
        self._bytes = view = rows.view(np.uint8).ravel().data[: rows.nbytes - unused]
        starts = range(0, full * DATAGRAM_BYTES, DATAGRAM_BYTES)
        self._crcs = np.array([crc32(view[at : at + _CHECKED]) for at in starts], np.uint32)

    def _number(self, first: int) -> None:
        """A CRC is linear, so the number's share of it can be looked up."""
        numbers = (first + np.arange(self.count, dtype=np.int64)).astype("<u4")
        self._rows[:, _NUMBER] = numbers
        changes = _crc_changes()[np.arange(4), numbers[: self._full].view(np.uint8).reshape(-1, 4)]
        self._rows[: self._full, -1] = self._crcs ^ np.bitwise_xor.reduce(changes, axis=1)
        if self._spare:
            crc = crc32(self._bytes[self._full * DATAGRAM_BYTES : -CHECK_BYTES])
            self._bytes[-CHECK_BYTES:] = crc.to_bytes(CHECK_BYTES, "little")
        self._first = first


class Bursts:
    """Gives orders that hold the same long array the same burst, while any of them needs it."""

    def __init__(self, session: int) -> None:
        self._session = session
        self._shared: WeakValueDictionary[int, Burst] = WeakValueDictionary()

    def of(self, commands: Sequence[Words]) -> list[Burst]:
        return [burst for burst in self._cut(commands) if burst.count]

    def _cut(self, commands: Sequence[Words]) -> Iterator[Burst]:
        short: list[Words] = []
        for array in commands:
            if len(array) < _LEAST_SHARED:
                short.append(array)
                continue
            yield Burst(short, self._session)
            short = []
            yield self._shared.setdefault(id(array), Burst([array], self._session))
        yield Burst(short, self._session)
