"""From a scan to the words that a core takes, and from its pixels back to an image."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache, partial
from os import PathLike

import numpy as np
from numpy.typing import ArrayLike

from fanbeam.common import checks
from fanbeam.common.arrays import Floats, Singles
from fanbeam.common.sliding import reading_order, sliding
from fanbeam.core import Core, load_core
from fanbeam.core.job import Job, Outcome, Words
from fanbeam.core.registers import Errors
from fanbeam.errors import FanbeamError
from fanbeam.geometry.cone import Layer
from fanbeam.geometry.shifts import lined_up
from fanbeam.planning.cone.plan import ConePlan, plan_cone
from fanbeam.planning.plan import check_outcome, coarser
from fanbeam.planning.planner import plan_scan
from fanbeam.prepare.framing import Framing
from fanbeam.prepare.grid import choose_grid
from fanbeam.prepare.redundancy import short_scan_weights
from fanbeam.prepare.roll import Roll
from fanbeam.prepare.slices import PrepareOptions
from fanbeam.prepare.volume import choose_volume
from fanbeam.reference.feldkamp import RowFilter
from fanbeam.scan import Scan

__all__ = ["ScanWords", "encode", "encode_layers"]


@dataclass(frozen=True, kw_only=True, eq=False)
class ScanWords:
    """What `encode` returns for a slice, and `encode_layers` for each layer of a volume."""

    job: Job = field(repr=False)
    """For `fanbeam.model`. Its `setup` holds the tables, and its `tiles` the outlines."""
    _image: Callable[[Job, Outcome], Floats] = field(repr=False)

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
        return self._image(self.job, outcome)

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

    The keywords are those of `fanbeam.reconstruct`. The views are lined up and a short scan gets
    its weights; nothing else is prepared or mended.
    """
    if scan.row_pitch:
        raise FanbeamError("the scan is a cone, as it has a row_pitch; use encode_layers for it")
    values = np.asarray(sinogram, dtype=np.float64)
    if values.ndim != 2:
        raise FanbeamError(f"the sinogram must be (views, elements), not of shape {values.shape}")
    values, geometry = lined_up(values, scan.geometry(*values.shape))
    if (weights := short_scan_weights(geometry)) is not None:
        values = values * weights
    grid = choose_grid(geometry, size, pixel_size, image_center)
    plan = plan_scan(load_core(core), geometry, grid, filter_on=filter_on, fast=fast)
    for message in plan.warnings:
        checks.warn(message)
    job, unit = plan.job(values)
    return ScanWords(job=job, _image=partial(plan.image, unit=unit, sinogram=values))


def encode_layers(
    projections: ArrayLike,
    scan: Scan,
    core: Core | str | PathLike[str],
    *,
    size: int | None = None,
    pixel_size: float | None = None,
    image_center: Sequence[float] = (0.0, 0.0),
    slice_spacing: float | None = None,
    fast: bool = False,
) -> Iterator[ScanWords]:
    """The words for a cone's line integrals, (views, rows, elements), on a cone's core.

    They come a layer of 32 slices at a time, from the top, and each `image` is a layer's slices.
    All have the same `writes`. The keywords are those of `fanbeam.reconstruct`. The views are
    lined up, the roll is undone and a short scan gets its weights; nothing else is prepared.
    """
    if not scan.row_pitch:
        raise FanbeamError("the scan is no cone, as it has no row_pitch; use encode for each slice")
    pictures = np.asarray(projections)
    if pictures.ndim != 3:
        raise FanbeamError(
            f"the projections must be (views, rows, elements), not of shape {pictures.shape}"
        )
    if slice_spacing is not None:
        slice_spacing = checks.positive(slice_spacing, "the slices' spacing")
    cone, chosen = scan.cone(*pictures.shape), load_core(core)
    framing, roll = (
        Framing(replace(cone.fan, shifts=None), None, None),
        Roll(cone, scan.detector_roll),
    )
    grid = choose_grid(cone.fan, size, pixel_size, image_center)
    volume, every_slice, _ = choose_volume(cone, framing, grid, slice_spacing, PrepareOptions())
    plan, row_filter = plan_cone(chosen, volume, fast=fast), RowFilter(cone, chosen.kernel)

    @lru_cache(max(len(roll.rows_for(row)) for row in range(cone.rows)))
    def in_line(row: int) -> Singles:
        return lined_up(pictures[:, row], cone.fan)[0].astype(np.float32)

    def filtered(row: int) -> Singles:
        stored = {near: in_line(near) for near in roll.rows_for(row)}
        return row_filter(row, framing.ready(roll.upright(row, stored).astype(np.float64))[0])

    def words_of(slices: range, at_hand: dict[int, Singles]) -> ScanWords:
        rows = volume.rows_of(slices)
        layer = Layer(slices=slices, chosen=slices, rows=rows, pictures=[at_hand[r] for r in rows])
        job, unit = plan.job(layer)
        return ScanWords(job=job, _image=partial(_layer_image, plan, slices, unit))

    needs = volume.rows_by_layer(every_slice)
    shared = sliding(needs, map(filtered, reading_order(needs)))
    return map(words_of, volume.by_layer(every_slice), shared)


def _layer_image(plan: ConePlan, slices: range, unit: float, job: Job, outcome: Outcome) -> Floats:
    check_outcome(job.core, outcome)
    images = plan.slices(job, outcome.pixels, unit, slices)
    return np.where([plan.rays.volume.seen(number) for number in slices], images, 0)
