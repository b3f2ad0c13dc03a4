"""A core's ports, reached by commands down a pipe. See docs/reference/link.md."""

import struct
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fanbeam.common.arrays import Progress
from fanbeam.core import registers
from fanbeam.core import serial_protocol as protocol
from fanbeam.core.job import Job, Words
from fanbeam.core.serial_protocol import Command
from fanbeam.errors import FanbeamError
from fanbeam.host.framing import encode_frame
from fanbeam.host.pipe import Pipe, pieces

_MOST_PACKET_WORDS = 1 << 14


def _addressed(command: Command, address: int) -> int:
    if address % 4 or not 0 <= address < 1 << registers.ADDRESS_BITS:
        raise FanbeamError(f"{address:#x} is not the address of a 32-bit register")
    return address | command


def write_commands(writes: Sequence[tuple[int, int]]) -> list[bytes]:
    return [
        struct.pack("<HI", _addressed(Command.WRITE, address), word & 0xFFFFFFFF)
        for address, word in writes
    ]


def read_commands(addresses: Sequence[int]) -> list[bytes]:
    return [struct.pack("<H", _addressed(Command.READ, address)) for address in addresses]


def packet_commands(packets: Iterable[Words]) -> Iterator[bytes]:
    for packet in packets:
        if not 1 <= len(packet) <= _MOST_PACKET_WORDS:
            raise FanbeamError(f"a packet holds 1 to {_MOST_PACKET_WORDS} words, not {len(packet)}")
        command = struct.pack("<H", (len(packet) - 1) << 2 | Command.PACKET)
        yield command + packet.astype("<u2").tobytes()


class LinkPort:
    """The `CorePort` of a board."""

    def __init__(self, pipe: Pipe) -> None:
        self.pipe = pipe

    def write(self, writes: Sequence[tuple[int, int]]) -> None:
        self.pipe.exchange(write_commands(writes))

    def read(self, addresses: Sequence[int]) -> list[int]:
        words = self.pipe.exchange(read_commands(addresses), 4 * len(addresses))
        return list(struct.unpack(f"<{len(addresses)}I", words))

    def stream(
        self, packets: Iterable[Words], words: int, pixels: int, progress: Progress
    ) -> NDArray[np.int32]:
        total = 2 * words + 4 * pixels
        data = self.pipe.exchange(
            packet_commands(packets), 4 * pixels, lambda count: progress(min(count, total), total)
        )
        # Pixels and registers share one stream, so a pixel too many would pass for a register.
        if self.read([registers.ID.address]) != [registers.MAGIC]:
            raise FanbeamError(
                "the board sent more pixels than the job has; build and load it again"
            )
        return np.frombuffer(data, dtype="<i4").astype(np.int32)


class WireTime(NamedTuple):
    """Seconds for which each wire is busy. The two overlap only between one tile and the next."""

    to_board: float
    from_board: float


def wire_time(job: Job, pixels: NDArray[np.int32], baud: int, ring: int = 4096) -> WireTime:
    """How long the job and its `pixels` take on a clean line, framing and escapes included."""

    def seconds(chunks: Iterable[bytes], header_bytes: int) -> float:
        payloads = pieces(chunks, protocol.frame_bytes(ring))
        count = sum(len(encode_frame(bytes(header_bytes) + payload)) for payload in payloads)
        return count * protocol.BITS_PER_BYTE / baud

    header = protocol.REQUEST_HEADER_BYTES
    setup = seconds(write_commands(job.setup.writes()), header)
    return WireTime(
        to_board=setup + seconds(packet_commands(job.packets()), header),
        from_board=seconds([pixels.astype("<i4").tobytes()], protocol.REPLY_HEADER_BYTES),
    )
