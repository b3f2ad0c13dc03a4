"""How a run's slices become images, wherever they are computed."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from itertools import islice
from typing import Self

from fanbeam.arrays import Floats, Progress, no_progress
from fanbeam.core import Core
from fanbeam.engines import EngineOptions, Run, open_engine
from fanbeam.engines.account import Account
from fanbeam.engines.choice import Helpers
from fanbeam.geometry import Grid
from fanbeam.prepare.framing import Framing
from fanbeam.prepare.preparation import Preparation, framed
from fanbeam.prepare.tally import Tally

Cleaned = tuple[Floats, Tally]


@dataclass(frozen=True, kw_only=True, eq=False)
class Recipe:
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


@dataclass
class Results:
    """All but the images, of the slices so far."""

    tally: Tally = field(default_factory=Tally)
    account: Account = field(default_factory=Account)

    def add(self, later: "Results") -> None:
        self.tally = self.tally.merged(later.tally)
        self.account = self.account.merged(later.account)


@contextmanager
def open_maker(
    recipe: Recipe,
    places: range,
    results: Results,
    warn: Callable[[str], None],
    progress: Progress = no_progress,
    *,
    helpers: Helpers | None = None,
    is_board_proven: bool = False,
) -> Iterator[Callable[[Iterable[Cleaned]], Iterator[Floats]]]:
    """Yields what makes the images at these `places` in the run, from their cleaned slices."""
    slices = len(recipe.indices)
    run = Run(
        recipe.grid, slices, progress, warn,
        first=places.start, is_board_proven=is_board_proven, is_batch=len(places) < slices,
    )  # fmt: skip

    def sinograms(cleaned: Iterable[Cleaned], framing: Framing) -> Iterator[Floats]:
        for each in cleaned:
            sinogram, tally = framed(*each, framing)
            results.tally = results.tally.merged(tally)
            yield sinogram

    def images(cleaned: Iterable[Cleaned]) -> Iterator[Floats]:
        rest = iter(cleaned)
        for count, framing in recipe.runs(places):
            outside = ~recipe.grid.within(framing.imaged.fov_radius)
            for image in engine.images(framing.geometry, sinograms(islice(rest, count), framing)):
                # Padding widens the engine's field of view over data that were only guessed.
                image[outside] = 0
                yield image
        results.account = engine.account()

    with open_engine(recipe.engine, recipe.options, run, helpers) as engine:
        yield images
