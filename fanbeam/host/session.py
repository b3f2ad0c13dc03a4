"""Runs a job on a core, whatever carries its registers and streams."""

from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import Future
from dataclasses import dataclass
from typing import Protocol, runtime_checkable

import numpy as np
from numpy.typing import NDArray

from fanbeam.common.arrays import Ints, Progress, no_progress
from fanbeam.compiled.choice import compiled_module
from fanbeam.core import Core, registers
from fanbeam.core.job import Job, Outcome, Tile, Words
from fanbeam.core.presets import PRESETS
from fanbeam.core.serial_protocol import Command
from fanbeam.errors import FanbeamError
from fanbeam.planning.schedule import Pace, pace_of


class CorePort(Protocol):
    """The AXI ports of one core."""

    def write(self, writes: Sequence[tuple[int, int]]) -> None:
        """Write each (byte address, word) in turn."""

    def read(self, addresses: Sequence[int]) -> list[int]:
        """Read the word at each byte address, after all earlier writes."""

    def stream(
        self, packets: Iterable[Words], words: int, pixels: int, progress: Progress
    ) -> NDArray[np.int32]:
        """Send the packets, `words` words in all, while collecting `pixels` pixels."""


@dataclass(frozen=True, kw_only=True, eq=False)
class TilePackets:
    """For commands in two arrays: the tile's own packet, and those of its views."""

    view_ends: Ints
    """Where each view's command ends in the second array."""
    head: int
    """The words of each of those before its samples."""
    pace: Pace


@dataclass(frozen=True, kw_only=True, eq=False)
class TileWork:
    """One tile, as a link carries it."""

    commands: Sequence[Words]
    """End to end, the tile's packet and its views', each behind its `Command.PACKET` word."""
    pixels: int
    clocks_per_word: float
    """The core's clocks for each of those words, while no tile is being read out."""
    packets: TilePackets | None = None
    """With this, a link can pack and pace the commands more closely."""


@runtime_checkable
class FlowingPort(CorePort, Protocol):
    """A port that keeps tiles flowing, with no round trip from one to the next."""

    def submit(self, work: TileWork) -> Future[NDArray[np.int32]]:
        """Queue a tile, and return at once. Any thread may call it."""


def identify(port: CorePort, expected: Core | None = None) -> Core:
    """The core behind `port`: `expected`, or else a named one. Any other is refused."""
    candidates = list(PRESETS.values()) if expected is None else [expected]
    names = list(registers.identity(candidates[0]))
    found = dict(zip(names, port.read([name.address for name in names]), strict=True))
    for core in candidates:
        if registers.identity(core) == found:
            return core
    if found[registers.ID] != registers.MAGIC:
        raise FanbeamError("the device is not a fanbeam core; load one with `fanbeam build`")
    wanted = "any named core" if expected is None else "the core that --core describes"
    raise FanbeamError(
        f"the device's core ({found[registers.LANES]} lanes, {found[registers.TILE_WIDTH]}×"
        f"{found[registers.TILE_HEIGHT]} tile, {found[registers.MAX_ELEMENTS]} elements, "
        f"fingerprint {found[registers.FINGERPRINT]:08x}) is not {wanted}; "
        "pass --core with the core.toml that its build wrote"
    )


def run_job(port: CorePort, job: Job, progress: Progress = no_progress) -> Outcome:
    port.write([(registers.CONTROL.address, registers.Control.RESET), *job.setup.writes()])
    pixels = port.stream(job.packets(), job.words, job.pixels, progress)
    errors, cycles = read_results(port)
    return Outcome(pixels=pixels, errors=errors, cycles=cycles)


def read_results(port: CorePort) -> tuple[registers.Errors, int]:
    """The flags and the cycles since the last reset."""
    results = (registers.ERRORS, registers.CYCLES_LOW, registers.CYCLES_HIGH)
    errors, low, high = port.read([register.address for register in results])
    return registers.Errors(errors), high << 32 | low


@dataclass(frozen=True, kw_only=True, eq=False)
class TileForm:
    """All of a tile's work but the samples."""

    own: Words
    """The tile's own packet, behind its command."""
    lengths: Ints
    """Of each view's packet."""
    heads: Words
    """A row for each view: its command and its header."""
    packets: TilePackets


def tile_work(job: Job, forms: dict[Tile, TileForm] | None = None) -> Iterator[TileWork]:
    """Each tile in turn. Those without windows share the words of their views.

    Jobs of one plan may share `forms`, which is filled as they go.
    """
    views: Words | None = None
    for tile in job.tiles:
        # No later job has a cone's brick again.
        kept = {} if forms is None or tile.patches else forms
        form = kept.get(tile) or kept.setdefault(tile, _form_of(job, tile))
        if views is None or tile.windows or tile.patches:
            views = _view_commands(job, tile, form)
        yield TileWork(
            commands=(form.own, views),
            pixels=tile.pixels,
            clocks_per_word=float(form.packets.pace.clocks.sum()) / len(views),
            packets=form.packets,
        )


def _form_of(job: Job, tile: Tile) -> TileForm:
    packet, lengths = tile.packet(), job.lengths_for(tile)
    heads = _behind_commands(job.headers_for(tile), lengths)
    pace = pace_of(job.core, job.setup, tile, lengths)
    return TileForm(
        own=_commands(packet[None], np.array([len(packet)])),
        lengths=lengths,
        heads=heads,
        packets=TilePackets(view_ends=np.cumsum(1 + lengths), head=heads.shape[1], pace=pace),
    )


def _view_commands(job: Job, tile: Tile, form: TileForm) -> Words:
    heads, ends = form.heads, form.packets.view_ends
    if tile.patches and (loops := compiled_module("patches")):
        words, starts = np.empty(ends[-1], np.uint16), ends - tile.patches.lengths
        words[starts[:, None] + np.arange(-heads.shape[1], 0)] = heads
        loops.cut_patches(job, tile.patches, starts, words.view(np.int16))
        return words
    if not (tile.windows and job.core.windows and (loops := compiled_module("link"))):
        return _commands(job.view_packets(tile), form.lengths)
    firsts, counts = tile.windows.firsts, form.lengths + (1 - heads.shape[1])
    if (
        len(job.samples) != len(heads)
        or firsts.min() < 0
        or (firsts + counts).max() > job.samples.shape[1]
    ):
        raise ValueError("the tile's windows do not lie within the job's samples")
    words = np.empty(ends[-1], np.uint16)
    samples = np.ascontiguousarray(job.samples)
    loops.cut_windows(heads, samples, firsts, counts, ends, job.rounds_windows, words)
    return words


def _commands(packets: Words, lengths: Ints) -> Words:
    """The first `lengths` words of each row, each behind its command."""
    rows = _behind_commands(packets, lengths)
    return rows[np.arange(rows.shape[1], dtype=np.int16) <= lengths.astype(np.int16)[:, None]]


def _behind_commands(packets: Words, lengths: Ints) -> Words:
    rows = np.empty((len(packets), 1 + packets.shape[1]), dtype=np.uint16)
    rows[:, 0], rows[:, 1:] = (lengths - 1) << 2 | Command.PACKET, packets
    return rows
