"""What a run has settled before its first slice."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Self

from fanbeam.common.sliding import reading_order
from fanbeam.core import Core
from fanbeam.geometry import Grid
from fanbeam.geometry.cone import LAYER_SLICES, Volume
from fanbeam.prepare.framing import Framing
from fanbeam.prepare.preparation import Preparation
from fanbeam.reconstruction.engines.engine import EngineOptions


@dataclass(frozen=True, kw_only=True, eq=False)
class RunSettings:
    """All that was settled for the whole stack. It holds no file, so it can go to any worker."""

    preparation: Preparation
    grid: Grid
    indices: range
    """The slices that the run takes, of the stack or of a cone's volume."""
    engine: str
    options: EngineOptions
    volume: Volume | None = None

    @property
    def updates(self) -> int:
        """In each slice."""
        return self.grid.size**2 * self.preparation.framing.measured.views

    def on(self, *, core: Core | None = None, port: str | None = None) -> Self:
        options = replace(self.options, core=core or self.options.core, port=port)
        return replace(self, options=options)

    def rows(self, places: range) -> list[int]:
        """The upright rows of a cone that the slices at these places in the run see."""
        assert self.volume
        return reading_order(self.volume.rows_by_layer(self.indices[places.start : places.stop]))

    def stored(self, places: range) -> Sequence[int]:
        """The stack's slices, or a cone's rows, that are read for these places, in turn."""
        if panel := self.preparation.panel:
            return panel.stored_rows(self.rows(places))
        return self.indices[places.start : places.stop]

    def batches(self, length: int) -> list[range]:
        """The run's places, about `length` at a time. A volume's layers are never split."""
        count = len(self.indices)
        ends = [*range(0, count, length), count]
        if self.volume:
            parts = self.volume.by_layer(self.indices)
            ends = [*map(self.indices.index, (p[0] for p in parts[:: length // LAYER_SLICES or 1]))]
            ends.append(count)
        return [range(*pair) for pair in pairwise(ends)]

    def runs(self, places: range) -> Iterator[tuple[int, Framing]]:
        """How many of the slices at these places in the run share each framing, in turn."""
        start = 0
        for part, offset in self.preparation.runs:
            if (count := min(start + len(part), places.stop) - max(start, places.start)) > 0:
                yield count, self.preparation.framing.at_offset(offset)
            start += len(part)
