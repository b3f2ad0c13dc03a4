"""From a slice to a job, and from the core's pixels back to attenuation."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fanbeam.common import checks
from fanbeam.common.arrays import Floats, Ints, Mask, nearest_integers
from fanbeam.compiled.choice import compiled_module
from fanbeam.core import Core, registers
from fanbeam.core.formats import GAIN_BITS, LARGEST_SAMPLE, SAMPLE_BITS, TERM_FRACTION
from fanbeam.core.job import Job, Outcome, Samples, Setup, Tile
from fanbeam.core.packing import to_leading_bits
from fanbeam.errors import FanbeamError
from fanbeam.geometry import Geometry
from fanbeam.kernels import KernelSpec, image_offset
from fanbeam.model.backproject import overflow_mark
from fanbeam.planning.accuracy import LookupAccuracy
from fanbeam.planning.filtering import CoreFilter, HostFilter
from fanbeam.planning.rays import Rays
from fanbeam.planning.scale import LARGEST_SHIFT, first_shift, fullness
from fanbeam.planning.windows import WindowRays

_BITS_TO_SPARE = 3
_SHIFT_STEP = 2
_LARGEST_GAIN = 2**GAIN_BITS - 1
_VIEWS_AT_ONCE = 64
"""Few enough to stay in the cache from one pass to the next."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Plan:
    """All of a job that does not depend on the sinogram's values."""

    rays: Rays
    setup: Setup
    tiles: tuple[Tile, ...]
    accuracy: LookupAccuracy
    kernel: KernelSpec
    filter: CoreFilter | HostFilter
    order: Ints
    """The sinogram's row in each lane in turn."""
    filled: Ints
    """0 for each lane that is left empty, and else 1."""
    fast: bool = False
    """Whether the filtered values are rounded, so that they pack."""
    warnings: tuple[str, ...] = ()

    @property
    def core(self) -> Core:
        return self.rays.core

    @property
    def geometry(self) -> Geometry:
        return self.rays.geometry

    @cached_property
    def coordinates(self) -> Ints:
        return self.rays.coordinates(self.geometry.angles[self.order])

    @cached_property
    def gains(self) -> Ints:
        shares = self.geometry.view_weights / self.geometry.view_weights.max()
        return nearest_integers(shares * _LARGEST_GAIN)[self.order] * self.filled

    @cached_property
    def pixel_unit(self) -> float:
        """The attenuation of one unit of an unshifted pixel, for samples whose unit is 1."""
        geometry = self.geometry
        distance = 1.0 if geometry.detector == "parallel" else geometry.source_to_center
        preweighting = (
            _LARGEST_GAIN * self.core.formats.largest_factor / 2 ** (SAMPLE_BITS + GAIN_BITS)
        )
        unit = geometry.view_weights.max() / (4 * np.pi**2) / preweighting
        unit *= (distance / self.rays.unit_depth) ** 2 / 2**TERM_FRACTION
        if isinstance(self.filter, CoreFilter):
            kernel = self.core.binary_kernel
            unit *= kernel.gain * 2**kernel.shift / self.filter.spacing
        return float(unit)

    @cached_property
    def _unwanted(self) -> Mask:
        return ~self.rays.layout.wanted

    def job(self, sinogram: Floats, warn: Callable[[str], None] = checks.warn) -> tuple[Job, float]:
        """The job, and the attenuation of one unit of its pixels."""
        views = np.asarray(sinogram, dtype=np.float64)
        if not isinstance(self.filter, CoreFilter):
            views = self.filter(views)
        if isinstance(self.rays, WindowRays) and (weights := self.rays.element_weights).max() > 1:
            views *= weights.astype(views.dtype)
        peak = float(np.maximum(views.max(), -views.min()))
        if not np.isfinite(peak):
            raise FanbeamError("the sinogram holds values that are not finite")
        sample_unit = finest = (peak or 1.0) / LARGEST_SAMPLE
        while True:
            job = Job(
                core=self.core,
                setup=self.setup,
                tiles=self.tiles,
                coordinates=self.coordinates,
                gains=self.gains,
                samples=self._samples(views, sample_unit),
                rounds_windows=self.fast,
            )
            if self.core.sum_shift:
                shift = first_shift(job)
                job = replace(job, tiles=tuple(tile.shifted(shift) for tile in job.tiles))
                break
            if (share := fullness(job)) < 1:
                break
            sample_unit *= 1.02 * share
        # Filtered samples use their whole range, so they have more bits to spare.
        spare = _BITS_TO_SPARE * (2 if isinstance(self.rays, WindowRays) else 1)
        if (lost := np.log2(sample_unit / finest)) > spare:
            warn(
                f"the samples lose {lost:.0f} bits so that their sums fit the core's "
                f"{self.core.pixel_bits}; use a core with more sum_bits for full precision"
            )
        return job, sample_unit * self.pixel_unit

    def _samples(self, views: Floats, unit: float) -> Samples:
        padding = self.rays.padding if isinstance(self.rays, WindowRays) else 0
        samples = np.zeros((len(self.order), views.shape[1] + 2 * padding), dtype=np.int16)
        if (loops := compiled_module("views")) and self.order.max() < len(views):
            in_kind = views.dtype.type(unit)
            loops.scale_views(np.ascontiguousarray(views), self.order, in_kind, padding, samples)
        else:
            for start in range(0, len(samples), _VIEWS_AT_ONCE):
                lanes = slice(start, start + _VIEWS_AT_ONCE)
                part = views[self.order[lanes]]
                part /= unit
                samples[lanes, padding : padding + views.shape[1]] = np.rint(part, out=part)
        return to_leading_bits(samples) if self.fast and not self.tiles[0].windows else samples

    def image(self, job: Job, outcome: Outcome, unit: float, sinogram: Floats) -> Floats:
        """The attenuation that a core's pixels stand for. Any error flag refuses them."""
        check_outcome(self.core, outcome)
        image = self.rays.layout.assemble(job.tiles, outcome.pixels, unit)
        if self.core.binary_kernel.offset_taps and not self.setup.prefiltered:
            image += image_offset(self.core.binary_kernel, sinogram, self.geometry)
        np.copyto(image, 0, where=self._unwanted)
        return image


def coarser(core: Core, tile: Tile) -> Tile:
    """The tile to compute in place of one that has overflowed."""
    if not core.sum_shift or tile.shift == LARGEST_SHIFT:
        check_flags(registers.Errors.SUM_OVERFLOW)
    return tile.shifted(min(tile.shift + _SHIFT_STEP, LARGEST_SHIFT))


def check_outcome(core: Core, outcome: Outcome) -> None:
    """Refuse pixels that came with a flag, or that hold the mark of an overflow."""
    check_flags(outcome.errors)
    if core.scheduled and outcome.pixels.min() == overflow_mark(core):
        check_flags(registers.Errors.SUM_OVERFLOW)


def check_flags(errors: registers.Errors) -> None:
    if errors:
        meanings = registers.BIT_MEANINGS[registers.Errors]
        causes = "; ".join(meanings[str(flag.name)] for flag in errors)
        raise FanbeamError(f"the core reports that {causes}, so its image is not used")
