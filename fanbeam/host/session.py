"""Runs a job on a core, whatever carries its registers and streams."""

from collections.abc import Iterable, Sequence
from concurrent.futures import Future
from dataclasses import dataclass
from typing import Protocol, runtime_checkable

import numpy as np
from numpy.typing import NDArray

from fanbeam.arrays import Progress, no_progress
from fanbeam.core import Core, registers
from fanbeam.core.job import Job, Outcome, Words
from fanbeam.core.presets import PRESETS
from fanbeam.errors import FanbeamError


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
class TileWork:
    """One tile, as a link carries it."""

    commands: Sequence[Words]
    """End to end, the tile's packet and its views', each behind its `Command.PACKET` word."""
    pixels: int
    clocks_per_word: float
    """The core's clocks for each of those words, while no tile is being read out."""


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
    view_words = job.setup.views * (registers.VIEW_HEADER_WORDS + job.setup.elements)
    words = len(job.tiles) * (registers.tile_packet_words(job.core) + view_words)
    pixels = port.stream(job.packets(), words, job.pixels, progress)
    results = (registers.ERRORS, registers.CYCLES_LOW, registers.CYCLES_HIGH)
    errors, low, high = port.read([register.address for register in results])
    return Outcome(pixels=pixels, errors=registers.Errors(errors), cycles=high << 32 | low)
