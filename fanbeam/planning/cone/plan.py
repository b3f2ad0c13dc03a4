"""From a layer of a cone to a job, and from the core's voxels back to attenuation."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fanbeam.common.arrays import Floats, Mask
from fanbeam.core import Core
from fanbeam.core.cone_job import ConeJob, ConeSetup, patches_of
from fanbeam.core.formats import LARGEST_SAMPLE, SAMPLE_BITS, SPAN, TERM_FRACTION
from fanbeam.core.job import Job, Pixels, Samples, Tile
from fanbeam.errors import FanbeamError
from fanbeam.geometry.cone import Layer, Volume
from fanbeam.planning.accuracy import LookupAccuracy
from fanbeam.planning.cone.accuracy import measure
from fanbeam.planning.cone.bricks import bricks
from fanbeam.planning.cone.patches import MARGIN, ConeRays
from fanbeam.planning.planner import check_holds_cone
from fanbeam.planning.scale import peaks_of, shift_for
from fanbeam.planning.schedule import schedule_for

_TOLERABLE = LookupAccuracy(index_rms=0.04, index_max=MARGIN, weight_rms=0.008, weight_max=0.03)
"""The weight's error is mostly that of the columns' shares, which changes sign between views."""
_STEEPEST_STEP = 1.9
"""In rows. Coarser voxels would make the patches high, and so the bricks narrow."""
_VIEWS_AT_ONCE = 16
"""Few enough to stay in the cache while they are turned from rows into columns."""


@dataclass(frozen=True, kw_only=True, eq=False)
class ConePlan:
    """All that the layers of a volume share. No layer's voxels depend on any other layer."""

    rays: ConeRays
    setup: ConeSetup
    fast: bool = False
    """Whether the filtered values are rounded, so that they pack."""

    @property
    def core(self) -> Core:
        return self.rays.core

    @property
    def slices_in_a_brick(self) -> int:
        return SPAN // self.rays.oversampling

    @cached_property
    def accuracy(self) -> LookupAccuracy:
        """In the layer on top and in the middle one."""
        volume = self.rays.volume
        layers = map(volume.layer_of, (0, volume.slices // 2))
        tiles = [
            tile for layer in layers for tile in self._bricks(layer[0], volume.in_view, range(1))
        ]
        return measure(self.rays, self.setup, tiles)

    def tiles(self, slices: range, chosen: range, rows: range) -> tuple[Tile, ...]:
        """The bricks that hold the `chosen` of a layer's `slices`, for pictures of these `rows`."""
        volume, height, tiles = self.rays.volume, self.slices_in_a_brick, list[Tile]()
        for top in sorted({number - number % height for number in chosen}):
            wanted = np.zeros_like(volume.in_view)
            for number in range(top, min(top + height, slices.stop)):
                wanted |= volume.seen(number)
            tiles += self._bricks(top, wanted, rows)
        if not tiles:
            # No view sees these slices whole, but a job needs a brick.
            wanted.flat[volume.in_view.argmax()] = True
            tiles = self._bricks(top, wanted, rows)
        return tuple(tiles)

    def _bricks(self, top: int, wanted: Mask, rows: range) -> list[Tile]:
        """The largest whose patches fit the lanes."""
        spans = self.core.tile_spans
        while True:
            tiles, need = [], 0.0
            for tile in bricks(self.core, wanted, spans):
                patches, own_need = self.rays.patches(tile, top, rows)
                tiles.append(replace(tile, patches=patches))
                need = max(need, own_need)
            if need <= 1:
                return [replace(t, schedule=schedule_for(self.core, self.setup, t)) for t in tiles]
            if spans == 1:
                raise FanbeamError(
                    "a slice of this volume is too thick for the core, as it passes "
                    f"{self.rays.steepest_step * self.rays.oversampling:.0f} rows of the detector; "
                    "give --bin, a smaller --slice-spacing, or --engine float"
                )
            largest = max(tile.pixels for tile in tiles) // SPAN
            spans = max(int(largest * min(1 / need, 0.98)), 1)

    def job(self, layer: Layer) -> tuple[ConeJob, float]:
        """The job, and the attenuation of one unit of its voxels."""
        core, fan = self.core, self.rays.volume.cone.fan
        shares = fan.view_weights / fan.view_weights.max()
        peaks = shares * np.max([peaks_of(row) for row in layer.pictures], axis=0)
        if not np.isfinite(peaks).all():
            raise FanbeamError("the pictures hold values that are not finite")
        sample_unit = (float(peaks.max()) or 1.0) / LARGEST_SAMPLE
        term_unit = sample_unit * 2.0 ** (SAMPLE_BITS - core.formats.value - TERM_FRACTION)
        shift = shift_for(core, self.setup.views, float(peaks.sum()) / term_unit)
        tiles = self.tiles(layer.slices, layer.chosen, layer.rows)
        job = ConeJob(
            core=core,
            setup=self.setup,
            tiles=tuple(tile.shifted(shift) for tile in tiles),
            samples=_samples(layer, shares / sample_unit),
            rounds_windows=self.fast,
        )
        weight = (fan.source_to_center / self.rays.unit_depth) ** 2
        return job, term_unit * weight * float(fan.view_weights.max()) / (4 * np.pi**2)

    def slices(self, job: Job, pixels: Pixels, unit: float, chosen: range) -> list[Floats]:
        """The attenuation that a core's voxels stand for. Unwanted ones hold anything."""
        size, kept = (
            self.rays.volume.grid.size,
            pixels.reshape(-1, SPAN)[:, :: self.rays.oversampling],
        )
        first = min(chosen) - min(chosen) % SPAN
        layer, start = np.zeros((SPAN, size * size)), 0
        for tile in job.tiles:
            (rows, strips), top = tile.spans(), patches_of(tile).top - first
            places = (tile.first_row + rows) * size + tile.first_strip + strips
            values = kept[start : start + len(rows)].T * (unit * 2.0**tile.shift)
            layer[top : top + len(values), places] = values
            start += len(rows)
        return [layer[number - first].reshape(size, size) for number in chosen]


def _samples(layer: Layer, gains: Floats) -> Samples:
    (views, elements), rows = layer.pictures[0].shape, len(layer.pictures)
    samples = np.empty((views, elements, rows), np.int16)
    part = np.empty((_VIEWS_AT_ONCE, rows, elements), np.float32)
    for first in range(0, views, _VIEWS_AT_ONCE):
        some = slice(first, first + _VIEWS_AT_ONCE)
        held = np.stack([row[some] for row in layer.pictures], axis=1, out=part[: len(gains[some])])
        held *= gains[some, None, None].astype(np.float32)
        samples[some] = np.rint(held, out=held).astype(np.int16).transpose(0, 2, 1)
    return samples


def plan_cone(core: Core, volume: Volume, *, fast: bool = False) -> ConePlan:
    """What gives this volume on a cone's core. With `fast`, the patches are rounded to pack."""
    check_holds_cone(core, volume.cone.fan.views)
    if not volume.in_view.any():
        raise FanbeamError("no voxel lies in the field of view; move the volume or refine it")
    rays = ConeRays(core, volume, 1)
    near, far = rays.depths
    if near > 0.01 * far:
        wanted = math.ceil(math.log2(max(rays.steepest_step / _STEEPEST_STEP, 1)))
        rays = replace(rays, oversampling=min(1 << wanted, SPAN))
        plan = ConePlan(
            rays=rays,
            setup=ConeSetup(views=2 * volume.cone.fan.views, reciprocal=rays.reciprocal()),
            fast=fast,
        )
        if plan.accuracy.share_of(_TOLERABLE) <= 1:
            return plan
    raise FanbeamError(
        "the core's lookup cannot follow this cone, as the volume comes too near the source; make "
        "the volume smaller, raise word_bits or fraction_bits in a core file, or use --engine float"
    )
