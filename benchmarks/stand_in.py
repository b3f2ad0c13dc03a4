"""A stand-in for an Ethernet board that answers at once, so that only the host is timed.

    with running(board, core, [(packets, pixels), ...]) as url: ...

It has the board's identity, clock, ring and packing. It counts the packets that come, and answers
each tile's with that tile's pixels, in rotation. It does not look at the samples or at their CRCs,
and its other registers read as zero. One host after another may use it.

The host has all the work that it has with a real board: the system cuts every burst into datagrams
and queues the replies one by one. The stand-in shares the host's cores, so it is written in C++ and
takes and sends many datagrams in a call. That needs Linux.
"""

import hashlib
import os
import struct
import subprocess
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from fanbeam.boards import Board
from fanbeam.common.cache import cache_folder
from fanbeam.core import Core, registers
from fanbeam.core.job import Pixels
from fanbeam.core.udp_protocol import LEAST_PIXEL_BITS, UNIT_PIXELS
from fanbeam.host.udp.pixels import PackedPixels, WholePixels
from fanbeam.sim.compiler import keep, run_quietly

_SOURCE = Path(__file__).with_suffix(".cpp")
_NO_REGISTER = 1 << registers.ADDRESS_BITS


def replies_of(pixels: Pixels, form: WholePixels) -> list[bytes]:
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


@contextmanager
def running(board: Board, core: Core, tiles: Sequence[tuple[int, Pixels]]) -> Iterator[str]:
    """Gives its port on loopback. A tile is its count of packets, its own included, and pixels."""
    with tempfile.NamedTemporaryFile() as part:
        part.writelines(_part(board, core, tiles))
        part.flush()
        with serving([str(_program()), part.name]) as port:
            yield port


@contextmanager
def serving(command: list[str], stderr: int | None = None) -> Iterator[str]:
    """Runs a program that plays a board, and gives the port that it prints."""
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=stderr, text=True) as process:
        try:
            assert process.stdout is not None
            yield process.stdout.readline().strip()
        finally:
            process.terminate()


def _part(board: Board, core: Core, tiles: Sequence[tuple[int, Pixels]]) -> Iterator[bytes]:
    """What the program's `Part` reads."""
    assert board.ethernet
    kind = PackedPixels if board.ethernet.packing else WholePixels
    form = kind(max(core.pixel_bits, LEAST_PIXEL_BITS))
    constants = registers.identity(core) | {registers.CLOCK_HZ: round(board.pll.mhz * 10**6)}
    words = {register.address: word for register, word in constants.items()} | {_NO_REGISTER: 0}
    halves = [(address, np.array([word & 0xFFFF, word >> 16])) for address, word in words.items()]
    yield struct.pack("<3I", board.ethernet.packing, board.ring // 2, form.bits)
    for answers in (tiles, halves):
        yield struct.pack("<I", len(answers))
        for key, pixels in answers:
            replies = replies_of(pixels, form)
            yield struct.pack("<2I", key, len(replies))
            yield from (struct.pack("<I", len(reply)) + reply for reply in replies)


def _program() -> Path:
    program = cache_folder() / f"stand-in-{hashlib.sha256(_SOURCE.read_bytes()).hexdigest()[:24]}"
    if not program.exists():
        program.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory() as scratch:
            command = ["g++", "-std=c++17", "-O3", str(_SOURCE), "-o", "stand-in"]
            run_quietly(command, Path(scratch), dict(os.environ))
            keep(Path(scratch, "stand-in"), program)
    return program
