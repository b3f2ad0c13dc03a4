"""How a run's slices become images, wherever they are computed."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import islice

from fanbeam.common.arrays import Floats, Progress, no_progress
from fanbeam.geometry.cone import Volume
from fanbeam.prepare.framing import Framing
from fanbeam.prepare.panel import Panel
from fanbeam.prepare.preparation import framed
from fanbeam.prepare.tally import Tally
from fanbeam.reconstruction.engines.account import Account
from fanbeam.reconstruction.engines.choice import Helpers, open_engine
from fanbeam.reconstruction.engines.engine import Run
from fanbeam.reconstruction.settings import RunSettings

Cleaned = tuple[Floats, Tally]


@dataclass
class Totals:
    """All but the images, of the slices so far."""

    tally: Tally = field(default_factory=Tally)
    account: Account = field(default_factory=Account)

    def add(self, later: "Totals") -> None:
        self.tally = self.tally.merged(later.tally)
        self.account = self.account.merged(later.account)


@contextmanager
def open_slice_loop(
    settings: RunSettings,
    places: range,
    totals: Totals,
    warn: Callable[[str], None],
    progress: Progress = no_progress,
    *,
    helpers: Helpers | None = None,
    is_board_proven: bool = False,
) -> Iterator[Callable[[Iterable[Cleaned]], Iterator[Floats]]]:
    """Yields what makes the images at these `places` in the run.

    That takes the slices or rows that `settings.stored` names for them, once they are cleaned.
    """
    slices, prepared = len(settings.indices), settings.preparation
    run = Run(
        settings.grid, slices, progress, warn, judged=prepared.judged, is_empty=prepared.is_empty,
        first=places.start, is_board_proven=is_board_proven, is_batch=len(places) < slices,
    )  # fmt: skip

    def sinograms(cleaned: Iterable[Cleaned], framing: Framing) -> Iterator[Floats]:
        for each in cleaned:
            sinogram, tally = framed(*each, framing)
            totals.tally = totals.tally.merged(tally)
            yield sinogram

    def stack_images(cleaned: Iterable[Cleaned]) -> Iterator[Floats]:
        rest = iter(cleaned)
        for count, framing in settings.runs(places):
            outside = ~settings.grid.within(framing.imaged.fov_radius)
            for image in engine.images(framing.geometry, sinograms(islice(rest, count), framing)):
                # Padding widens the engine's field of view over data that were only guessed.
                image[outside] = 0
                yield image

    def volume_images(cleaned: Iterable[Cleaned], volume: Volume, panel: Panel) -> Iterator[Floats]:
        # Rows that the layer before these slices sees are tallied by whoever computes that.
        before = range(places.start)[-1:]
        tallied = set(panel.tallied_rows(settings.rows(before)) if before else ())
        upright = panel.upright(settings.rows(places), cleaned, tallied)
        rows = sinograms(upright, prepared.framing)
        return engine.volume_slices(volume, rows, settings.indices[places.start : places.stop])

    def images(cleaned: Iterable[Cleaned]) -> Iterator[Floats]:
        volume, panel = settings.volume, prepared.panel
        yield from (
            volume_images(cleaned, volume, panel) if volume and panel else stack_images(cleaned)
        )
        totals.account = engine.account()

    with open_engine(settings.engine, settings.options, run, helpers) as engine:
        yield images
