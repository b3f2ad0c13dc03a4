"""What a run has settled before its first slice."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

from fanbeam.core import Core
from fanbeam.geometry import Grid
from fanbeam.prepare.framing import Framing
from fanbeam.prepare.preparation import Preparation
from fanbeam.reconstruction.engines.engine import EngineOptions


@dataclass(frozen=True, kw_only=True, eq=False)
class RunSettings:
    """All that was settled for the whole stack. It holds no file, so it can go to any worker."""

    preparation: Preparation
    grid: Grid
    indices: range
    """The stack's slices that the run takes."""
    engine: str
    options: EngineOptions

    @property
    def updates(self) -> int:
        """In each slice."""
        return self.grid.size**2 * self.preparation.framing.measured.views

    def on(self, *, core: Core | None = None, port: str | None = None) -> Self:
        options = replace(self.options, core=core or self.options.core, port=port)
        return replace(self, options=options)

    def runs(self, places: range) -> Iterator[tuple[int, Framing]]:
        """How many of the slices at these places in the run share each framing, in turn."""
        start = 0
        for part, offset in self.preparation.runs:
            if (count := min(start + len(part), places.stop) - max(start, places.start)) > 0:
                yield count, self.preparation.framing.at_offset(offset)
            start += len(part)
