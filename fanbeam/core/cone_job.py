"""The integers that go into a cone's core, whose views are patches of the filtered pictures."""

from dataclasses import dataclass, field

import numpy as np

from fanbeam.common.arrays import Ints
from fanbeam.core import registers
from fanbeam.core.job import Job, Patches, Samples, Setup, Tile, Words
from fanbeam.core.packing import to_leading_bits


def _nothing() -> Ints:
    return np.zeros(0, np.int64)


@dataclass(frozen=True, kw_only=True, eq=False)
class ConeSetup(Setup):
    """It has two views for each picture, and no table but the reciprocal's."""

    preweights: Ints = field(default_factory=_nothing)
    detector_map: Ints = field(default_factory=_nothing)
    prefiltered: bool = True

    def writes(self) -> list[tuple[int, int]]:
        unused = registers.ELEMENTS.address, registers.MODE.address
        return [write for write in super().writes() if write[0] not in unused]


@dataclass(frozen=True, kw_only=True, eq=False)
class ConeJob(Job):
    """Bricks of one layer. Its `samples` are the filtered pictures, as [picture, column, row]."""

    coordinates: Ints = field(default_factory=_nothing)
    gains: Ints = field(default_factory=_nothing)

    def coordinates_for(self, tile: Tile) -> Ints:
        return patches_of(tile).coordinates

    def samples_for(self, tile: Tile) -> Samples:
        """Each view's patch, and then zeros up to the longest."""
        patches, (_, width, height) = patches_of(tile), self.samples.shape
        word = np.arange(patches.lengths.max(), dtype=np.int32)
        column, row = np.divmod(word, patches.rows.clip(1).astype(np.int32)[:, None])
        column *= 2
        column += patches.first_columns[:, None]
        row += patches.first_rows[:, None]
        is_held = word < patches.lengths[:, None]
        is_held &= (column >= 0) & (column < width) & (row >= 0) & (row < height)
        picture = np.arange(len(is_held))[:, None] // 2
        cut = self.samples.take((picture * width + column) * height + row, mode="clip") * is_held
        return to_leading_bits(cut) if self.rounds_windows else cut

    def lengths_for(self, tile: Tile) -> Ints:
        return registers.view_header_words(self.core) + patches_of(tile).lengths

    def headers_for(self, tile: Tile) -> Words:
        patches = patches_of(tile)
        numbers = np.ascontiguousarray(patches.coordinates, dtype="<u4").view("<u2")
        ends = np.column_stack([patches.rises, patches.rows, patches.lengths - 1])
        return np.dstack([numbers, ends.astype(np.uint16)]).reshape(len(ends), -1)


def patches_of(tile: Tile) -> Patches:
    if tile.patches is None:
        raise ValueError("a cone's brick needs its patches")
    return tile.patches
