"""From a scan to the words that a core takes, and from its pixels back to an image."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from os import PathLike

import numpy as np
from numpy.typing import ArrayLike

from fanbeam.common import checks
from fanbeam.common.arrays import Floats
from fanbeam.core import Core, load_core
from fanbeam.core.job import Job, Outcome, Words
from fanbeam.core.registers import Errors
from fanbeam.errors import FanbeamError
from fanbeam.planning.plan import Plan, coarser
from fanbeam.planning.planner import plan_scan
from fanbeam.prepare.grid import choose_grid
from fanbeam.prepare.redundancy import short_scan_weights
from fanbeam.scan import Scan

__all__ = ["ScanWords", "encode"]


@dataclass(frozen=True, kw_only=True, eq=False)
class ScanWords:
    """What `encode` returns."""

    job: Job = field(repr=False)
    """For `fanbeam.model`. Its `setup` holds the tables, and its `tiles` the outlines."""
    _plan: Plan = field(repr=False)
    _unit: float
    _sinogram: Floats = field(repr=False)

    @property
    def writes(self) -> list[tuple[int, int]]:
        """The byte address and the word of each write to `s_axil`, which come first."""
        return self.job.setup.writes()

    def packets(self) -> Iterator[Words]:
        """The packets for `s_axis`. The last word of each goes with TLAST."""
        return self.job.packets()

    @property
    def pixel_count(self) -> int:
        """The words that `m_axis` will give."""
        return self.job.pixels

    def image(self, pixels: ArrayLike, errors: int = 0) -> Floats:
        """The attenuation that these words, signed or not, stand for. Any `ERRORS` refuse them."""
        words = np.ravel(pixels)
        if len(words) != self.pixel_count or words.dtype.kind not in "iu":
            raise FanbeamError(
                f"the core gives {self.pixel_count} whole numbers for this scan, not {len(words)} "
                f"of type {words.dtype}"
            )
        outcome = Outcome(pixels=words.astype(np.int32), errors=Errors(errors))
        return self._plan.image(self.job, outcome, self._unit, self._sinogram)

    def coarser(self) -> "ScanWords":
        """What to send instead if a core with `sum_shift` has flagged `SUM_OVERFLOW`."""
        tiles = tuple(coarser(self.job.core, tile) for tile in self.job.tiles)
        return replace(self, job=replace(self.job, tiles=tiles))


def encode(
    sinogram: ArrayLike,
    scan: Scan,
    core: Core | str | PathLike[str],
    *,
    size: int | None = None,
    pixel_size: float | None = None,
    image_center: Sequence[float] = (0.0, 0.0),
    filter_on: str | None = None,
    fast: bool = False,
) -> ScanWords:
    """The words for one slice of line integrals, (views, elements), on this core.

    The keywords are those of `fanbeam.reconstruct`. A short scan gets its weights; nothing else
    is prepared or mended.
    """
    values = np.asarray(sinogram, dtype=np.float64)
    if values.ndim != 2:
        raise FanbeamError(f"the sinogram must be (views, elements), not of shape {values.shape}")
    geometry = scan.geometry(*values.shape)
    if (weights := short_scan_weights(geometry)) is not None:
        values = values * weights
    grid = choose_grid(geometry, size, pixel_size, image_center)
    plan = plan_scan(load_core(core), geometry, grid, filter_on=filter_on, fast=fast)
    for message in plan.warnings:
        checks.warn(message)
    job, unit = plan.job(values)
    return ScanWords(job=job, _plan=plan, _unit=unit, _sinogram=values)
