"""A stand-in for an Ethernet board that answers at once, so that only the host is timed.

    save_tiles(path, core, clock_hz, [(work, pixels), ...])
    with running(path) as url: ...

It has the core's identity, and answers each tile with the next saved one's pixels, in rotation.
It does not look at the samples or at their CRCs. Registers that were never written read as zero.
"""

import socket
import struct
import subprocess
import sys
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from fanbeam.core import Core, registers
from fanbeam.core import udp_protocol as protocol
from fanbeam.core.serial_protocol import Command
from fanbeam.core.udp_protocol import CHECK_BYTES, DATAGRAM_BYTES, UNIT_PIXELS, Reply, Request
from fanbeam.host.session import TileWork
from fanbeam.host.udp.datagrams import sealed

_UDP_SEGMENT, _UDP_GRO = 103, 104
_MOST_SEGMENTS = 48 if sys.platform == "linux" else 1
_IN_USE = int(Reply.OWNED | Reply.USED)
_ROOM = max(protocol.RING_SIZES) // 2
_IDLE_SECONDS = 600
_HEADER = protocol.DATA_HEADER.size


def pack_pixels(pixels: NDArray[np.int32], bits: int) -> bytes:
    """What a board sends for these pixels."""
    whole, spare = divmod(bits, 8)
    units = np.pad(pixels.astype("<i4"), (0, -len(pixels) % UNIT_PIXELS)).reshape(-1, UNIT_PIXELS)
    low = units.view(np.uint8).reshape(-1, 4)[:, :whole].reshape(len(units), -1)
    planes = [
        np.packbits(units >> 8 * whole + bit & 1, axis=1, bitorder="little") for bit in range(spare)
    ]
    return np.hstack([low, *planes]).tobytes()


def save_tiles(
    path: Path, core: Core, clock_hz: int, tiles: Sequence[tuple[TileWork, NDArray[np.int32]]]
) -> None:
    """Only the number of words in each tile's commands is kept, and its pixels."""
    constants = registers.identity(core) | {registers.CLOCK_HZ: clock_hz}
    with path.open("wb") as file:
        np.savez(
            file,
            *(pixels for _, pixels in tiles),
            words=[sum(map(len, work.commands)) for work, _ in tiles],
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
            self._bits = int(saved["bits"])
            self._registers: dict[int, int] = dict(saved["registers"].tolist())
            self._tiles = [
                (2 * words, self._batches(saved[f"arr_{number}"]))
                for number, words in enumerate(saved["words"].tolist())
            ]
        self._reset(None)

    def _reset(self, session: int | None) -> None:
        self._session = session
        self._accepted = self._position = self._ticket = self._grant = 0
        self._tiles_done = self._bytes_due = 0
        self._partial = b""
        self._output: deque[list[bytes]] = deque()

    def _batches(self, pixels: NDArray[np.int32]) -> list[list[bytes]]:
        packed, size = pack_pixels(pixels, self._bits), protocol.slot_units(self._bits) * self._bits
        *full, last = (packed[start : start + size] for start in range(0, len(packed), size))
        starts = range(0, len(full), _MOST_SEGMENTS)
        return [*(full[start : start + _MOST_SEGMENTS] for start in starts), [last]]

    def serve(self) -> None:
        buffer = memoryview(bytearray(1 << 16))
        while True:
            count, host = self._link.recvfrom_into(buffer)
            for start in range(self._skip_samples(buffer, count), count, DATAGRAM_BYTES):
                end = min(start + DATAGRAM_BYTES, count)
                _, kind, session, number = protocol.DATA_HEADER.unpack_from(buffer, start)
                if kind:
                    self._obey(kind, session, number, host)
                elif number == self._accepted and session == self._session:
                    self._accepted += 1
                    self._run(bytes(buffer[start + _HEADER : end - CHECK_BYTES]))
            self._send_pixels(host)

    def _skip_samples(self, batch: memoryview, count: int) -> int:
        """Accept at once those first datagrams that lie inside a tile. Returns their bytes."""
        payload = DATAGRAM_BYTES - _HEADER - CHECK_BYTES
        if protocol.DATA_HEADER.unpack_from(batch)[1:] != (0, self._session, self._accepted):
            return 0
        whole = max(min(count // DATAGRAM_BYTES, (self._bytes_due - 1) // payload), 0)
        self._accepted += whole
        self._bytes_due -= whole * payload
        return whole * DATAGRAM_BYTES

    def _obey(self, kind: int, session: int, number: int, host: tuple[str, int]) -> None:
        if kind == Request.OPEN and session != self._session:
            self._reset(session)
        self._ticket, self._grant = number & 0xFFFF, number >> 16
        flags = int(Reply.REFUSED | Reply.USED) if kind == Request.CLOSE else _IN_USE
        self._link.sendto(self._replies(flags, [b""])[0], host)

    def _run(self, commands: bytes) -> None:
        rest = self._partial + commands
        while rest:
            if self._bytes_due:
                taken = min(self._bytes_due, len(rest))
                self._bytes_due, rest = self._bytes_due - taken, rest[taken:]
                if not self._bytes_due:
                    self._output += self._tiles[self._tiles_done % len(self._tiles)][1]
                    self._tiles_done += 1
            elif (command := rest[0] & 3) == Command.PACKET:
                self._bytes_due = self._tiles[self._tiles_done % len(self._tiles)][0]
            elif command == Command.READ:
                word = self._registers.get(int.from_bytes(rest[:2], "little") & ~3, 0)
                self._output += self._batches(np.array([word & 0xFFFF, word >> 16], np.int32))
                rest = rest[2:]
            elif len(rest) >= 6:
                address, word = struct.unpack_from("<HI", rest)
                self._registers[address & ~3], rest = word, rest[6:]
            else:
                break
        self._partial = rest

    def _replies(self, flags: int, slots: Sequence[bytes]) -> list[bytes]:
        """The slots are of one size."""
        header = partial(
            protocol.REPLY_HEADER.pack, protocol.REPLY_MAGIC, flags, self._session or 0,
            self._accepted,
        )  # fmt: skip
        first, size, ticket, bits = self._position, len(slots[0]), self._ticket, self._bits
        self._position += size * len(slots)
        return [
            sealed(header(first + size * number & 0xFFFFFFFF, ticket, _ROOM, bits) + slot)
            for number, slot in enumerate(slots)
        ]

    def _send_pixels(self, host: tuple[str, int]) -> None:
        while self._output and (self._position >> protocol.GRANT_SHIFT) - self._grant & 0x8000:
            batch = self._replies(_IN_USE, self._output.popleft())
            cut = socket.IPPROTO_UDP, _UDP_SEGMENT, struct.pack("H", len(batch[0]))
            self._link.sendmsg([b"".join(batch)], [cut] * (len(batch) > 1), 0, host)


def main(path: Path) -> None:
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as link:
        with suppress(OSError):
            link.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4 << 20)
        if sys.platform == "linux":
            # A batch then arrives whole, as it would reach a network card that cuts it up itself.
            link.setsockopt(socket.IPPROTO_UDP, _UDP_GRO, 1)
        link.bind(("127.0.0.1", 0))
        # Python's own timeout would cost a second system call for every datagram.
        link.setsockopt(socket.SOL_SOCKET, socket.SO_RCVTIMEO, struct.pack("ll", _IDLE_SECONDS, 0))
        stand_in = StandIn(path, link)
        print("udp://{}:{}".format(*link.getsockname()), flush=True)
        with suppress(BlockingIOError):
            stand_in.serve()


if __name__ == "__main__":
    main(Path(sys.argv[1]))
