"""From a scan to a job, and from the core's pixels back to attenuation."""

import warnings
from dataclasses import dataclass

import numpy as np

from fanbeam import reference
from fanbeam.arrays import Floats, Ints, nearest_integers
from fanbeam.core import Core, registers
from fanbeam.core.formats import GAIN_BITS, SAMPLE_BITS, SPAN, TERM_FRACTION
from fanbeam.core.job import Job, Outcome, Setup, Tile
from fanbeam.errors import FanbeamError, FanbeamWarning
from fanbeam.geometry import Geometry, Grid
from fanbeam.kernels import KernelSpec, image_offset
from fanbeam.model.filter import filter_views
from fanbeam.planning import weights
from fanbeam.planning.accuracy import HOPELESS, LookupAccuracy, measure
from fanbeam.planning.rays import Rays, rays_for
from fanbeam.planning.tiles import Layout
from fanbeam.reference.filtering import evenly_spaced

GOOD = LookupAccuracy(index_rms=0.01, index_max=0.12, weight_rms=0.0005, weight_max=0.005)
"""Columns are oversampled until the lookup is this good, or gets no better."""
TOLERABLE = LookupAccuracy(index_rms=0.04, index_max=0.4, weight_rms=0.004, weight_max=0.03)
"""A scan on which it stays worse is refused."""

_BITS_TO_SPARE = 3
_LARGEST_GAIN = 2**GAIN_BITS - 1
_LARGEST_SAMPLE = 2 ** (SAMPLE_BITS - 1) - 1


@dataclass(frozen=True, kw_only=True, eq=False)
class Plan:
    """All of a job that does not depend on the sinogram's values."""

    rays: Rays
    setup: Setup
    tiles: tuple[Tile, ...]
    accuracy: LookupAccuracy
    kernel: KernelSpec
    """The filter that the host applies if `setup.prefiltered`."""

    @property
    def core(self) -> Core:
        return self.rays.core

    @property
    def geometry(self) -> Geometry:
        return self.rays.geometry

    @property
    def gains(self) -> Ints:
        shares = self.geometry.view_weights / self.geometry.view_weights.max()
        return nearest_integers(shares * _LARGEST_GAIN)

    @property
    def pixel_unit(self) -> float:
        """The attenuation of one unit of a pixel, if a sample's unit is a line integral of 1."""
        geometry = self.geometry
        distance = 1.0 if geometry.detector == "parallel" else geometry.source_to_center
        preweighting = (
            _LARGEST_GAIN * self.core.formats.largest_factor / 2 ** (SAMPLE_BITS + GAIN_BITS)
        )
        unit = geometry.view_weights.max() / (4 * np.pi**2) / preweighting
        unit *= (distance / self.rays.unit_depth) ** 2 / 2**TERM_FRACTION
        if not self.setup.prefiltered:
            kernel = self.core.binary_kernel
            unit *= kernel.gain * 2**kernel.shift / (geometry.step * distance)
        return float(unit)

    def job(self, sinogram: Floats) -> tuple[Job, float]:
        """The job, and the attenuation of one unit of its pixels."""
        views = np.asarray(sinogram, dtype=np.float64)
        if self.setup.prefiltered:
            views = reference.filter_views(views, self.geometry, self.kernel)
        peak = float(np.abs(views).max())
        if not np.isfinite(peak):
            raise FanbeamError("the sinogram holds values that are not finite")
        sample_unit = finest = (peak or 1.0) / _LARGEST_SAMPLE
        while True:
            job = Job(
                core=self.core,
                setup=self.setup,
                tiles=self.tiles,
                coordinates=self.rays.coordinates(self.geometry.angles),
                gains=self.gains,
                samples=np.ascontiguousarray(np.rint(views / sample_unit), dtype=np.int16),
            )
            if (fullness := _fullness(job)) < 1:
                break
            sample_unit *= 1.02 * fullness
        if (lost := np.log2(sample_unit / finest)) > _BITS_TO_SPARE:
            warnings.warn(
                f"the samples lose {lost:.0f} bits so that their sums fit the core's "
                f"{self.core.pixel_bits}; use a core with more sum_bits for full precision",
                FanbeamWarning,
                stacklevel=2,
            )
        return job, sample_unit * self.pixel_unit

    def image(self, outcome: Outcome, unit: float, sinogram: Floats) -> Floats:
        """The attenuation that a core's pixels stand for. Any error flag refuses them."""
        if outcome.errors:
            meanings = registers.BIT_MEANINGS[registers.Errors]
            causes = "; ".join(meanings[str(flag.name)] for flag in outcome.errors)
            raise FanbeamError(f"the core reports that {causes}, so its image is not used")
        layout = self.rays.layout
        image = layout.assemble(self.tiles, outcome.pixels).astype(np.float64)
        image *= unit
        if not self.setup.prefiltered:
            image += image_offset(self.core.binary_kernel, sinogram, self.geometry)
        image[~layout.wanted] = 0
        return image


def _fullness(job: Job) -> float:
    """A bound on any partial sum of any pixel, as a share of what the image memory holds."""
    limit = 2 ** (job.core.pixel_bits - 1)
    worst = job.setup.views * 2 ** (job.core.formats.term - 1) / limit
    if worst < 1:
        return float(worst)
    views, _ = filter_views(job.core, job.setup, job.samples.astype(np.int64), job.gains)
    return float(np.abs(views).max(axis=1).sum() * 2**TERM_FRACTION / limit)


def check_holds(core: Core, views: int, elements: int) -> None:
    """Refuse a scan that is too large for the core."""
    for name, count, most in (
        ("elements", elements, core.max_elements),
        ("views", views, core.max_views),
    ):
        if count > most:
            raise FanbeamError(
                f"the scan has {count} {name} and the core holds {most}; "
                f"use a core with a larger max_{name}, or bin the scan"
            )
    if elements < registers.MIN_ELEMENTS:
        raise FanbeamError(f"a view needs at least {registers.MIN_ELEMENTS} elements")


def plan_scan(core: Core, geometry: Geometry, grid: Grid, kernel: KernelSpec | None = None) -> Plan:
    """The set-up, tiles and view headers that give `grid` on `core`.

    The host filters where the core cannot: for unevenly spaced rays, and for a `kernel` other than
    the core's own.
    """
    check_holds(core, geometry.views, geometry.elements)
    wanted = grid.within(geometry.fov_radius)
    if not wanted.any():
        raise FanbeamError(
            "no pixel lies in the field of view; move the image or refine its pixels"
        )
    kernel = kernel or core.kernel
    on_core = evenly_spaced(geometry) and kernel.filter_only == core.kernel.filter_only
    arc = weights.arc_tables(core, geometry) if on_core and geometry.detector == "arc" else None
    on_core &= geometry.detector != "arc" or arc is not None
    flat = np.full(geometry.elements, core.formats.largest_factor)
    preweights = weights.preweights(core, geometry) if on_core else flat

    best: Plan | None = None
    for oversampling in (1 << bits for bits in range(SPAN.bit_length())):
        rays = rays_for(core, geometry, Layout(grid, wanted, oversampling))
        if not rays.clears_source:
            continue
        setup = Setup(
            views=geometry.views,
            preweights=preweights,
            reciprocal=rays.reciprocal(),
            detector_map=rays.detector_map(),
            arc=arc,
            prefiltered=not on_core,
        )
        tiles = rays.layout.tiles(core)
        accuracy = measure(rays, setup, tiles)
        if best and _good_enough(best.accuracy, accuracy):
            break
        best = Plan(rays=rays, setup=setup, tiles=tiles, accuracy=accuracy, kernel=kernel)
        if accuracy.share_of(GOOD) <= 1:
            break
    if best is None or best.accuracy.share_of(TOLERABLE) > 1:
        raise _too_inexact(best.accuracy if best else HOPELESS)
    return best


def _good_enough(coarser: LookupAccuracy, finer: LookupAccuracy) -> bool:
    """Whether the error is the word width's, so that twice the work would not pay."""
    return coarser.share_of(TOLERABLE) <= 1 and finer.share_of(GOOD) > 0.8 * coarser.share_of(GOOD)


def _too_inexact(accuracy: LookupAccuracy) -> FanbeamError:
    found = (
        "its pixels span too many elements"
        if accuracy == HOPELESS
        else f"up to {accuracy.index_max:.2g} elements and {accuracy.weight_max:.1%} of the weight"
    )
    return FanbeamError(
        f"the core's lookup cannot follow this geometry ({found}): the image comes too near the "
        "source, or the rays are too uneven; make the image smaller or its pixels finer, raise "
        "word_bits in a core file, or use --engine float"
    )
