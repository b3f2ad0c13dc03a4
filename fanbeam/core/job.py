"""The integers that go into a core, and those that come out."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fanbeam.arrays import Ints
from fanbeam.core import Core, registers
from fanbeam.core.formats import SPAN

Words = NDArray[np.uint16]


@dataclass(frozen=True, kw_only=True, eq=False)
class ArcTables:
    """What turns the flat detector's filter into the arc's."""

    coefficients: Ints
    taper: Ints


@dataclass(frozen=True, kw_only=True, eq=False)
class Setup:
    """What a scan loads into the registers and tables."""

    views: int
    preweights: Ints
    reciprocal: Ints
    detector_map: Ints
    arc: ArcTables | None = None
    prefiltered: bool = False

    @property
    def elements(self) -> int:
        return len(self.preweights)

    def writes(self) -> list[tuple[int, int]]:
        """(byte address, word) of every write."""
        mode = registers.Mode.PREFILTERED * self.prefiltered
        mode |= registers.Mode.ARC * (self.arc is not None)
        contents = {
            registers.ELEMENTS: [self.elements],
            registers.VIEWS: [self.views],
            registers.MODE: [mode],
            registers.ARC: [] if self.arc is None else self.arc.coefficients.tolist(),
            registers.TAPER: [] if self.arc is None else self.arc.taper.tolist(),
            registers.RECIPROCAL: self.reciprocal.tolist(),
            registers.DETECTOR_MAP: self.detector_map.tolist(),
            registers.PREWEIGHT: self.preweights.tolist(),
        }
        return [
            (register.address + 4 * index, int(word))
            for register, words in contents.items()
            for index, word in enumerate(words)
        ]


@dataclass(frozen=True, kw_only=True)
class Tile:
    """The spans that the core holds at once. A strip is a column of spans."""

    first_row: int
    first_strip: int
    outline: tuple[tuple[int, int], ...]
    """For each of the core's strips, the tile's rows that are visited: first, and past the last."""

    @property
    def rows(self) -> int:
        return max(end for _, end in self.outline)

    @property
    def pixels(self) -> int:
        return SPAN * sum(end - start for start, end in self.outline)

    def spans(self) -> tuple[Ints, Ints]:
        """Row and strip, within the tile, of each span in the order of the core's output."""
        starts, ends = np.array(self.outline).T
        row = np.arange(self.rows)[:, None]
        rows, strips = np.nonzero((starts <= row) & (row < ends))
        return rows.astype(np.int64), strips.astype(np.int64)

    def packet(self) -> Words:
        header = [self.first_row, self.first_strip, self.rows]
        return np.array([*header, *np.ravel(self.outline)], dtype=np.uint16)


def view_headers(coordinates: Ints, gains: Ints) -> Words:
    """The words before each view's samples."""
    halves = np.ascontiguousarray(coordinates.reshape(len(gains), -1), dtype="<u4").view("<u2")
    return np.column_stack([halves, gains]).astype(np.uint16)


@dataclass(frozen=True, kw_only=True, eq=False)
class Job:
    """One slice, ready for the model, the simulator or a board."""

    core: Core
    setup: Setup
    tiles: tuple[Tile, ...]
    coordinates: Ints
    """[view, depth or lateral, origin or row step or half-span step], 32 bits, unsigned."""
    gains: Ints
    samples: NDArray[np.int16]

    @property
    def pixels(self) -> int:
        return sum(tile.pixels for tile in self.tiles)

    def view_packets(self) -> Words:
        """One row for each view. They are the same for every tile."""
        headers = view_headers(self.coordinates, self.gains)
        return np.hstack([headers, self.samples.view(np.uint16)])

    def packets(self) -> Iterator[Words]:
        """The whole input stream. TLAST marks the last word of each packet."""
        views = self.view_packets()
        for tile in self.tiles:
            yield tile.packet()
            yield from views


@dataclass(frozen=True, kw_only=True, eq=False)
class Outcome:
    pixels: NDArray[np.int32]
    """Tile after tile, span after span."""
    errors: registers.Errors
    cycles: int | None = None
