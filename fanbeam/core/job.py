"""The integers that go into a core, and those that come out."""

from collections.abc import Iterator
from dataclasses import astuple, dataclass, field, replace
from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from fanbeam.common.arrays import Ints
from fanbeam.core import Core, registers
from fanbeam.core.formats import SPACING_FRACTION, SPAN
from fanbeam.core.packing import to_leading_bits

Words = NDArray[np.uint16]
Samples = NDArray[np.int16]
Pixels = NDArray[np.int32]


@dataclass(frozen=True, kw_only=True, eq=False)
class ArcTables:
    """What turns the flat detector's filter into that of an arc, or of any smooth fan."""

    coefficients: Ints
    """By the distance between two blocks; or a signed matrix, by block out and block in."""
    taper: Ints
    boost: int = 0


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
        }
        if self.arc is not None:
            is_matrix = self.arc.coefficients.ndim == 2
            if is_matrix:
                contents[registers.BOOST] = [self.arc.boost]
            table = registers.MATRIX if is_matrix else registers.ARC
            contents[table] = self.arc.coefficients.ravel().tolist()
            contents[registers.TAPER] = self.arc.taper.tolist()
        contents[registers.RECIPROCAL] = self.reciprocal.tolist()
        contents[registers.DETECTOR_MAP] = self.detector_map.tolist()
        contents[registers.PREWEIGHT] = self.preweights.tolist()
        return [
            (register.address + 4 * index, int(word) & 0xFFFFFFFF)
            for register, words in contents.items()
            for index, word in enumerate(words)
        ]


@dataclass(frozen=True)
class Schedule:
    """How a scheduled core works through a tile. Only `shift` changes more than the rounding."""

    skip: int = 0
    """Spans that the raster passes over before the first view joins."""
    spacing: int = 0
    """From one join to the next: one span, and this many sixteenths."""
    shift: int = 0
    """Bits dropped from each sweep's sum, in a core with `sum_shift`."""

    def joins(self, count: int, units: int, spans: int) -> Ints:
        """The raster's steps before each of `count` joins.

        A unit is free again one sweep after it joined. The last join waits for the tile's first
        span, because its sweep also reads the tile out.
        """
        steps = np.arange(count) + (np.arange(count) * self.spacing >> SPACING_FRACTION)
        if (steps[units:] - steps[:-units] < spans).any():
            gaps = np.diff(steps)
            for join in range(units, count):
                steps[join] = max(steps[join - 1] + gaps[join - 1], steps[join - units] + spans)
        steps[-1] = max(steps[-1], spans)
        steps[-1] += -(self.skip + steps[-1]) % spans
        return steps


@dataclass(frozen=True, kw_only=True, eq=False)
class Windows:
    """The part of each filtered view that one tile sees, with that tile's own view headers."""

    coordinates: Ints
    firsts: Ints
    """Where each window begins in `Job.samples`."""
    lengths: Ints
    offsets: Ints
    """The index at which each window begins."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Patches:
    """The part of each filtered picture that one brick sees, with the brick's own view headers.

    A picture makes two of the core's views, of its even columns and of its odd ones. A patch is
    every other column from its first, one after another.
    """

    coordinates: Ints
    """[view, depth or column or row, origin or row step or strip step], 32 bits, unsigned."""
    rises: Ints
    """The rows that a span would pass at a reciprocal of 1, with 8 fraction bits."""
    rows: Ints
    """In each column."""
    lengths: Ints
    first_columns: Ints
    first_rows: Ints
    """Where each patch begins in its picture. What lies outside the picture is zero."""
    top: int = 0
    """The volume's slice at which the brick begins. The core has no need of it."""


@dataclass(frozen=True, kw_only=True)
class Tile:
    """The spans that the core holds at once. A strip is a column of spans."""

    first_row: int
    first_strip: int
    outline: tuple[tuple[int, int], ...]
    """For each of the core's strips, the tile's rows that are visited: first, and past the last."""
    schedule: Schedule | None = None
    windows: Windows | None = field(default=None, repr=False)
    patches: Patches | None = field(default=None, repr=False)

    @property
    def rows(self) -> int:
        return max(end for _, end in self.outline)

    @property
    def pixels(self) -> int:
        return SPAN * sum(end - start for start, end in self.outline)

    @property
    def shift(self) -> int:
        return self.schedule.shift if self.schedule else 0

    def shifted(self, shift: int) -> "Tile":
        assert self.schedule is not None
        return replace(self, schedule=replace(self.schedule, shift=shift))

    def spans(self) -> tuple[Ints, Ints]:
        """Row and strip, within the tile, of each span in the order of the core's output."""
        return _spans(self.outline)

    def packet(self) -> Words:
        schedule = astuple(self.schedule) if self.schedule else ()
        header = [*schedule, self.first_row, self.first_strip, self.rows]
        return np.array([*header, *np.ravel(self.outline)], dtype=np.uint16)


@lru_cache(maxsize=64)
def _spans(outline: tuple[tuple[int, int], ...]) -> tuple[Ints, Ints]:
    starts, ends = np.array(outline).T
    row = np.arange(ends.max())[:, None]
    places = np.array(np.nonzero((starts <= row) & (row < ends)), dtype=np.int64)
    places.flags.writeable = False
    return places[0], places[1]


def split_into_tiles(
    packets: list[Words], views: int, pixels: int
) -> list[tuple[list[Words], int]]:
    """Each tile's packets and its count of pixels. What is not whole tiles stays in one piece."""

    def pixels_of(packet: Words) -> int:
        # A schedule has an odd number of words, as has the rest of the header.
        is_scheduled = len(packet) % 2 == 0
        header = registers.TILE_HEADER_WORDS + registers.SCHEDULE_WORDS * is_scheduled
        outline = packet[header:].astype(np.int64)
        return SPAN * int((outline[1::2] - outline[::2]).clip(0).sum())

    tiles = [packets[first : first + views + 1] for first in range(0, len(packets), views + 1)]
    counts = [pixels_of(tile[0]) for tile in tiles]
    if len(packets) % (views + 1) or sum(counts) != pixels or not pixels:
        return [(packets, pixels)]
    return list(zip(tiles, counts, strict=True))


def view_headers(core: Core, coordinates: Ints, gains: Ints, offsets: Ints | int = 0) -> Words:
    """The words before each view's samples."""
    headers = np.empty((len(gains), registers.view_header_words(core)), dtype=np.uint16)
    numbers = np.ascontiguousarray(coordinates.reshape(len(gains), -1), dtype="<u4")
    headers[:, : registers.GEOMETRY_WORDS] = numbers.view("<u2")
    if core.windows:
        headers[:, -2] = offsets
    headers[:, -1] = gains
    return headers


@dataclass(frozen=True, kw_only=True, eq=False)
class Job:
    """One slice, ready for the model, the simulator or a board."""

    core: Core
    setup: Setup
    tiles: tuple[Tile, ...]
    coordinates: Ints
    """[view, depth or lateral, origin or row step or half-span step], 32 bits, unsigned."""
    gains: Ints
    samples: Samples
    """A row for each view. Tiles with windows take only a part of each."""
    rounds_windows: bool = False
    """Whether each window is rounded `to_leading_bits` once it has been cut."""

    @property
    def pixels(self) -> int:
        return sum(tile.pixels for tile in self.tiles)

    def coordinates_for(self, tile: Tile) -> Ints:
        return tile.windows.coordinates if tile.windows else self.coordinates

    def samples_for(self, tile: Tile) -> Samples:
        """Each view as the core takes it for this tile, `setup.elements` long."""
        if tile.windows is None:
            return self.samples
        windows, width = tile.windows, self.setup.elements
        views = np.arange(len(self.samples))
        cut: Samples = sliding_window_view(self.samples, width, axis=1)[views, windows.firsts]
        cut *= np.arange(width, dtype=np.int16) < windows.lengths.astype(np.int16)[:, None]
        if self.rounds_windows:
            cut = to_leading_bits(cut)
        if self.core.windows or not windows.offsets.any():
            return cut
        # A core that takes no offset gets a whole lane's worth, since its index wraps round.
        twice = sliding_window_view(np.hstack([cut, cut]), width, axis=1)
        return np.asarray(twice[views, -windows.offsets % width])

    def lengths_for(self, tile: Tile) -> Ints:
        """The words of each view's packet. A view with no gain needs no samples in a newer core."""
        samples = np.full(len(self.gains), self.setup.elements)
        if tile.windows and self.core.windows:
            samples = tile.windows.lengths
        if self.core.scheduled:
            samples = np.where(self.gains == 0, 0, samples)
        return registers.view_header_words(self.core) + samples

    def headers_for(self, tile: Tile) -> Words:
        offsets = tile.windows.offsets if tile.windows else 0
        return view_headers(self.core, self.coordinates_for(tile), self.gains, offsets)

    def view_packets(self, tile: Tile) -> Words:
        """A row for each view, of which `lengths_for` words are sent."""
        return np.hstack([self.headers_for(tile), self.samples_for(tile).view(np.uint16)])

    def packets(self) -> Iterator[Words]:
        """The whole input stream. TLAST marks the last word of each packet."""
        for tile in self.tiles:
            yield tile.packet()
            for row, length in zip(self.view_packets(tile), self.lengths_for(tile), strict=True):
                yield row[:length]

    @property
    def words(self) -> int:
        """In the whole input stream."""
        return sum(len(tile.packet()) + int(self.lengths_for(tile).sum()) for tile in self.tiles)


@dataclass(frozen=True, kw_only=True, eq=False)
class Outcome:
    pixels: Pixels
    """Tile after tile, span after span."""
    errors: registers.Errors
    cycles: int | None = None
