"""A stand-in for an Ethernet board that answers at once, so that only the host is timed.

    save_tiles(path, core, clock_hz, [(work, pixels), ...])
    with running(path) as url: ...

It has the core's identity, and answers each tile with the next saved one's pixels, in rotation.
It does not look at the samples or at their CRCs. Registers that were never written read as zero.

The host has all the work that it has with a real board: the session is packed, the ring is of the
boards' size, and the system cuts every burst into datagrams and hands over the replies one by one.
"""

import socket
import struct
import subprocess
import sys
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from fanbeam.core import Core, registers
from fanbeam.core import udp_protocol as protocol
from fanbeam.core.job import Words
from fanbeam.core.packing import BLOCK_HEADER, BLOCK_WORDS, header_shift
from fanbeam.core.serial_protocol import Command
from fanbeam.core.udp_protocol import CHECK_BYTES, SLOT_BYTES, UNIT_PIXELS, Reply, Request
from fanbeam.host.session import TileWork
from fanbeam.host.udp.bursts import Bursts
from fanbeam.host.udp.datagrams import sealed
from fanbeam.host.udp.orders import tile_order
from fanbeam.host.udp.packing import transposed_bits
from fanbeam.host.udp.pixels import PackedPixels, WholePixels

_IN_USE = int(Reply.OWNED | Reply.USED | Reply.PACKED)
_ROOM = 8192 // 2
_IDLE_SECONDS = 600
_HEADER = protocol.DATA_HEADER.size


def replies_of(pixels: NDArray[np.int32], form: WholePixels) -> list[bytes]:
    """What a board sends for a tile of these pixels."""
    bits, padded = form.bits, np.pad(pixels.astype(np.int64), (0, -len(pixels) % UNIT_PIXELS))
    values = padded.reshape(-1, UNIT_PIXELS)
    if is_packed := isinstance(form, PackedPixels):
        differences = np.diff(padded, prepend=0).reshape(values.shape) << 64 - bits >> 64 - bits
        values = differences << 1 ^ differences >> 63
    planes = np.packbits(values[:, None] >> np.arange(bits)[:, None] & 1, 2, "little")[..., 0]
    low = values.astype("<i4").view(np.uint8).reshape(len(values), -1, 4)[..., : bits // 8]
    counts = np.frexp(np.bitwise_or.reduce(values, axis=1))[1].astype(np.uint8)
    replies = []
    for first in range(0, len(values), form.slot_units):
        units = slice(first, first + form.slot_units)
        if is_packed:
            table = counts[units].tobytes().ljust(form.slot_units, b"\0")
            replies.append(table + planes[units][np.arange(bits) < counts[units, None]].tobytes())
        else:
            whole = low[units].reshape(len(low[units]), -1)
            replies.append(np.hstack([whole, planes[units, bits // 8 * 8 :]]).tobytes())
    return replies


def unpacked(packed: list[int]) -> tuple[list[int], int]:
    """The words of as many whole runs as there are, and how many packed words those take."""
    words: list[int] = []
    place = 0
    while place < len(packed):
        header, start = packed[place], place + 1
        field = {k: header >> header_shift(k) & (1 << n) - 1 for k, n in BLOCK_HEADER.items()}
        count = field["highest"] - field["lowest"] + 1 if field["is_block"] else header // 2 + 1
        if start + count > len(packed):
            break
        place = start + count
        if not field["is_block"]:
            words += packed[start:place]
            continue
        planes = [0] * field["lowest"] + packed[start:place]
        planes += planes[-1:] * (BLOCK_WORDS - len(planes))
        block: Words = transposed_bits(np.array(planes, np.uint16))
        if field["differences"]:
            block = np.cumsum([words[-1], *block], dtype=np.uint16)[1:]
        words += block[: field["count"] + 1 if field["final"] else None].tolist()
    return words, place


def save_tiles(
    path: Path, core: Core, clock_hz: int, tiles: Sequence[tuple[TileWork, NDArray[np.int32]]]
) -> None:
    """Only the number of datagrams in each tile's commands is kept, and its pixels."""
    constants = registers.identity(core) | {registers.CLOCK_HZ: clock_hz}
    bursts = Bursts(0, is_packed=True)
    with path.open("wb") as file:
        np.savez(
            file,
            *(pixels for _, pixels in tiles),
            datagrams=[len(tile_order(work, bursts).sizes) for work, _ in tiles],
            registers=[(register.address, value) for register, value in constants.items()],
            bits=max(core.pixel_bits, protocol.LEAST_PIXEL_BITS),
        )


@contextmanager
def running(path: Path) -> Iterator[str]:
    """A process that serves the saved tiles. Gives its port on loopback."""
    command = [sys.executable, __file__, str(path)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            assert process.stdout is not None
            yield process.stdout.readline().strip()
        finally:
            process.terminate()


class StandIn:
    def __init__(self, path: Path, link: socket.socket) -> None:
        self._link = link
        with np.load(path) as saved:
            self._form = PackedPixels(int(saved["bits"]))
            self._registers: dict[int, int] = dict(saved["registers"].tolist())
            self._tiles = [
                (datagrams, replies_of(saved[f"arr_{number}"], self._form))
                for number, datagrams in enumerate(saved["datagrams"].tolist())
            ]
        self._reset(None)

    def _reset(self, session: int | None) -> None:
        self._session = session
        self._accepted = self._position = self._ticket = self._grant = 0
        self._tiles_done = self._datagrams_due = 0
        self._packed: list[int] = []
        """The commands for registers so far, of which `_words_done` have been obeyed."""
        self._words_done = 0
        self._output: deque[bytes] = deque()

    def serve(self) -> None:
        buffer = bytearray(protocol.DATAGRAM_BYTES)
        receive, unpack = self._link.recv_into, protocol.DATA_HEADER.unpack_from
        self._link.connect(self._link.recvfrom(1, socket.MSG_PEEK)[1])
        while True:
            count = receive(buffer)
            _, kind, session, number = unpack(buffer)
            if kind:
                self._obey(kind, session, number)
            elif number != self._accepted or session != self._session:
                continue
            else:
                self._accepted += 1
                if not self._datagrams_due:
                    self._run(np.frombuffer(buffer[_HEADER : count - CHECK_BYTES], "<u2").tolist())
                if self._datagrams_due > 1:
                    self._datagrams_due -= 1
                    continue
                if self._datagrams_due:
                    self._output += self._tiles[self._tiles_done % len(self._tiles)][1]
                    self._datagrams_due, self._tiles_done = 0, self._tiles_done + 1
            self._send_pixels()
            if kind == Request.CLOSE:
                return

    def _obey(self, kind: int, session: int, number: int) -> None:
        if kind == Request.OPEN and session != self._session:
            self._reset(session)
        self._ticket, self._grant = number & 0xFFFF, number >> 16
        self._reply(int(Reply.REFUSED | Reply.USED) if kind == Request.CLOSE else _IN_USE)

    def _run(self, packed: list[int]) -> None:
        if not self._packed and packed[1] & 3 == Command.PACKET:
            self._datagrams_due = self._tiles[self._tiles_done % len(self._tiles)][0]
            return
        self._packed += packed
        words, used = unpacked(self._packed)
        rest = deque(words[self._words_done :])
        while rest and len(rest) >= (1 if rest[0] & 3 == Command.READ else 3):
            address = (command := rest.popleft()) & ~3
            if command & 3 == Command.READ:
                word = self._registers.get(address, 0)
                self._output += replies_of(np.array([word & 0xFFFF, word >> 16]), self._form)
            else:
                self._registers[address] = rest.popleft() | rest.popleft() << 16
        self._words_done = len(words) - len(rest)
        if used == len(self._packed) and not rest and len(packed) < protocol.DATA_WORDS:
            self._packed, self._words_done = [], 0

    def _reply(self, flags: int, pixels: bytes = b"") -> None:
        header = protocol.REPLY_HEADER.pack(
            protocol.REPLY_MAGIC, flags, self._session or 0, self._accepted,
            self._position & 0xFFFFFFFF, self._ticket, _ROOM, self._form.bits,
        )  # fmt: skip
        self._link.send(sealed(header + pixels))

    def _send_pixels(self) -> None:
        while self._output and (self._position >> protocol.GRANT_SHIFT) - self._grant & 0x8000:
            self._reply(_IN_USE, self._output.popleft())
            self._position += SLOT_BYTES


def main(path: Path) -> None:
    """It serves one host."""
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as link:
        with suppress(OSError):
            link.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4 << 20)
        link.bind(("127.0.0.1", 0))
        # Python's own timeout would cost a second system call for every datagram.
        link.setsockopt(socket.SOL_SOCKET, socket.SO_RCVTIMEO, struct.pack("ll", _IDLE_SECONDS, 0))
        stand_in = StandIn(path, link)
        print("udp://{}:{}".format(*link.getsockname()), flush=True)
        with suppress(BlockingIOError):
            stand_in.serve()


if __name__ == "__main__":
    main(Path(sys.argv[1]))
