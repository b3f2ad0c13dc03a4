"""Commands cut into datagrams, once, however many tiles they are sent for."""

from functools import cache
from weakref import WeakValueDictionary
from zlib import crc32

import numpy as np
from numpy.typing import NDArray

from fanbeam.common.arrays import Ints
from fanbeam.compiled.choice import compiled_module
from fanbeam.core import udp_protocol as protocol
from fanbeam.core.job import Words
from fanbeam.core.udp_protocol import CHECK_BYTES, DATA_WORDS, DATAGRAM_BYTES, Request
from fanbeam.host.udp.packing import Runs, pack

_HEADER = protocol.DATA_HEADER.size
_NUMBER = _HEADER // 4 - 1
"""Which of a datagram's 32-bit words is its sequence number."""
_CHECKED = DATAGRAM_BYTES - CHECK_BYTES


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


def _crcs(datagrams: NDArray[np.uint8]) -> NDArray[np.uint32]:
    """Of full ones, up to their checks."""
    if len(datagrams) and (loops := compiled_module("link")):
        return np.asarray(loops.crcs_of(datagrams, np.full(len(datagrams), _CHECKED, np.int64)))
    view, starts = datagrams.ravel().data, range(0, datagrams.size, DATAGRAM_BYTES)
    return np.array([crc32(view[start : start + _CHECKED]) for start in starts], np.uint32)


class Burst:
    """One array of commands as `count` datagrams, end to end in one buffer.

    All but the last are full.
    """

    def __init__(self, commands: Words, runs: Runs, session: int, *, is_packed: bool) -> None:
        self.commands = commands
        words, self.run_ends = pack(commands, runs) if is_packed else (commands, runs.ends)
        self._full, self._spare = divmod(len(words), DATA_WORDS)
        self.sizes = np.minimum(np.arange(len(words), 0, -DATA_WORDS), DATA_WORDS)
        """In words."""
        self.count = len(self.sizes)
        self._fill(words, session)
        self._first: int | None = None

    def datagrams(self, first: int, chosen: Ints) -> memoryview:
        """Those at these rising places, if the burst's own first has the sequence number `first`.

        They are valid until the next call. Only full ones may be chosen twice.
        """
        if self._first != first:
            self._number(first)
        start, stop = int(chosen[0]), int(chosen[-1]) + 1
        if stop - start == len(chosen):
            return self._bytes[start * DATAGRAM_BYTES : stop * DATAGRAM_BYTES]
        return self._rows.take(chosen, axis=0).view(np.uint8).ravel().data

    def _fill(self, words: Words, session: int) -> None:
        header = protocol.DATA_HEADER.pack(protocol.REQUEST_MAGIC, Request.DATA, session, 0)
        full, head = self._full, _HEADER // 2
        rows = np.empty((self.count, DATAGRAM_BYTES // 2), "<u2")
        rows[:, :head] = np.frombuffer(header, "<u2")
        rows[:full, head : head + DATA_WORDS] = words[: full * DATA_WORDS].reshape(-1, DATA_WORDS)
        rows[full:, head : head + self._spare] = words[full * DATA_WORDS :]
        unused = 2 * (-self._spare % DATA_WORDS)
        self._rows = rows.view("<u4")
        self._bytes = rows.view(np.uint8).ravel().data[: rows.nbytes - unused]
        self._crcs = _crcs(rows[:full].view(np.uint8))

    def _number(self, first: int) -> None:
        """A CRC is linear, so the number's share of it can be looked up."""
        if self._full:
            numbers = np.arange(first, first + self._full, dtype=np.int64).astype("<u4")
            changes = _crc_changes()[np.arange(4)[:, None], numbers.view(np.uint8).reshape(-1, 4).T]
            self._rows[: self._full, _NUMBER] = numbers
            self._rows[: self._full, -1] = self._crcs ^ np.bitwise_xor.reduce(changes)
        if self._spare:
            self._rows[-1, _NUMBER] = first + self._full & 0xFFFFFFFF
            crc = crc32(self._bytes[self._full * DATAGRAM_BYTES : -CHECK_BYTES])
            self._bytes[-CHECK_BYTES:] = crc.to_bytes(CHECK_BYTES, "little")
        self._first = first


class Bursts:
    """Gives orders that hold the same array the same burst, while any of them needs it."""

    def __init__(self, session: int, *, is_packed: bool) -> None:
        self._session, self._is_packed = session, is_packed
        self._shared: WeakValueDictionary[int, Burst] = WeakValueDictionary()

    def of(self, commands: Words, runs: Runs | None = None) -> Burst:
        if (burst := self._shared.get(id(commands))) is None:
            runs = runs or Runs.of_any(len(commands))
            burst = Burst(commands, runs, self._session, is_packed=self._is_packed)
            self._shared[id(commands)] = burst
        return burst
