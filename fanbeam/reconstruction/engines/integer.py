"""The engines that compute a core's integers: `model`, `sim` and `board`."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from dataclasses import replace

import numpy as np

from fanbeam import reference
from fanbeam.common.arrays import Floats, no_progress
from fanbeam.core import Core
from fanbeam.core.job import Job, Outcome, Setup
from fanbeam.core.presets import name_of
from fanbeam.core.registers import Errors
from fanbeam.errors import FanbeamError
from fanbeam.geometry import Geometry
from fanbeam.geometry.cone import Cone, Layer, Volume
from fanbeam.kernels import KernelSpec
from fanbeam.model.backproject import overflow_mark
from fanbeam.planning.accuracy import LookupAccuracy
from fanbeam.planning.cone.plan import plan_cone
from fanbeam.planning.cone.precision import probe_error, probed
from fanbeam.planning.filtering import place_of
from fanbeam.planning.kept import kept_plan
from fanbeam.planning.plan import check_flags, coarser
from fanbeam.planning.planner import plan_scan
from fanbeam.planning.precision import NOTICEABLE, rounding_error
from fanbeam.reconstruction.engines.account import Account, Report
from fanbeam.reconstruction.engines.devices import Device, Slice, jobs_in
from fanbeam.reconstruction.engines.engine import Engine, EngineOptions, FilteredLayers, Run
from fanbeam.reconstruction.engines.spot_check import spot_check

REBINNING = ("rebin", "rebin-cubic")


class IntegerEngine(Engine):
    """`core_for` gives the core for a geometry, and `open_device` what computes on that core."""

    def __init__(
        self,
        options: EngineOptions,
        run: Run,
        resources: ExitStack,
        core_for: Callable[[Geometry | Cone], Core],
        open_device: Callable[[Core], Device],
    ) -> None:
        super().__init__(options, run)
        self._resources, self._core_for, self._open_device = resources, core_for, open_device
        self._device: Device | None = None
        self._facts: Report = {}
        self._counts = Counter[str]()

    def _images(self, geometry: Geometry, sinograms: Iterable[Floats]) -> Iterator[Floats]:
        options = self._options
        if options.method in REBINNING:
            fan, cubic = geometry, options.method == "rebin-cubic"
            _, geometry = reference.rebin(np.zeros((fan.views, fan.elements)), fan)
            sinograms = (reference.rebin(each, fan, cubic=cubic)[0] for each in sinograms)
        core = self._core_for(geometry)
        planner = kept_plan if self._run.is_batch else plan_scan
        plan = planner(
            core, geometry, self._run.grid, options.kernel(core), filter_on=options.filter_on,
            fast=options.fast,
        )  # fmt: skip
        for message in plan.warnings:
            self._run.warn(message)
        self._note(core, plan.kernel, plan.setup, plan.geometry.views, plan.accuracy)
        self._facts |= {"tiles": len(plan.tiles), "oversampling": plan.rays.layout.oversampling}
        if plan.tiles[0].windows:
            self._facts["window"] = plan.setup.elements
        slices = (Slice(*plan.job(sinogram, self._run.warn), sinogram) for sinogram in sinograms)
        for each, outcome in self._computed(plan.setup, slices):
            image = plan.image(each.job, outcome, each.unit, each.exact)
            if self._done == self._run.judged:
                self._note_rounding(rounding_error(plan, each.exact, image), plan.setup)
            yield image

    def _layers(self, volume: Volume, layers: FilteredLayers) -> Iterator[Floats]:
        if place_of(self._options.filter_on) == "core":
            raise FanbeamError("a cone's core has no filter; leave out --filter-on core")
        core = self._core_for(volume.cone)
        plan = plan_cone(core, volume, fast=self._options.fast)
        kernel = self._options.kernel(core)
        self._note(core, kernel, plan.setup, volume.cone.fan.views, plan.accuracy)
        self._facts["oversampling"] = plan.rays.oversampling
        to_middle = self._run.slices // 2 - self._done

        def prepared(layer: Layer) -> Slice:
            nonlocal to_middle
            is_middle = 0 <= to_middle < len(layer.chosen)
            to_middle -= len(layer.chosen)
            exact = probed(volume, layer) if is_middle else np.empty(0)
            return Slice(*plan.job(layer), exact, layer.chosen)

        jobs = map(prepared, layers(kernel))
        for each, outcome in self._computed(plan.setup, jobs):
            images = plan.slices(each.job, outcome.pixels, each.unit, each.chosen)
            self._counts["bricks"] += len(each.job.tiles)
            if len(each.exact):
                error = probe_error(volume, each.chosen, each.exact, images)
                self._note_rounding(error, plan.setup)
            del each, outcome
            yield from images

    def _note(
        self, core: Core, kernel: KernelSpec, setup: Setup, views: int, accuracy: LookupAccuracy
    ) -> None:
        self._core, self._views = core, views
        self._facts |= {
            "core": name_of(core),
            "fingerprint": f"{core.fingerprint:08x}",
            "filter": kernel.filter_name,
            "filtered_on": "host" if setup.prefiltered else "core",
            "fast": self._options.fast,
            "index_error": round(accuracy.index_max, 4),
        }

    def _note_rounding(self, error: float, setup: Setup) -> None:
        self._facts["rounding_error"] = float(f"{error:.3g}")
        if error > NOTICEABLE and not self._run.is_empty:
            self._run.warn(
                f"the core's widths put the image {error:.2%} of its peak from floating point, "
                "RMS; for less, raise word_bits, fraction_bits or sum_bits in a core file"
                + ", or try --filter-on host"
                * (not setup.prefiltered)
            )

    def _computed(self, setup: Setup, slices: Iterable[Slice]) -> Iterator[tuple[Slice, Outcome]]:
        """Each job as it was in the end, with pixels that have been checked."""
        core, run = self._core, self._run
        self._device = device = self._device or self._open_device(core)
        device.load(setup)
        with self._resources.enter_context(ExitStack()) as threads:
            for each, outcome in device.outcomes(slices, self._show, threads):
                job = each.job
                check_flags(_unmended(core, outcome.errors))
                if core.scheduled:
                    job, outcome = self._without_overflow(device, job, outcome)
                if not device.is_trusted:
                    done = self._done - run.first * (not run.is_board_proven)
                    place = jobs_in(done, core), jobs_in(run.slices, core)
                    self._counts["checked_pixels"] += spot_check(job, outcome.pixels, *place)
                yield each._replace(job=job), replace(outcome, errors=Errors(0))
        check_flags(_unmended(core, device.late_errors()))

    def _without_overflow(self, device: Device, job: Job, outcome: Outcome) -> tuple[Job, Outcome]:
        """Compute each tile that has overflowed again, at a coarser scale, until it fits."""
        mark, tiles = overflow_mark(job.core), list(job.tiles)
        if outcome.pixels.min() > mark:
            return job, outcome
        parts = np.split(outcome.pixels, np.cumsum([tile.pixels for tile in tiles])[:-1])
        for number, tile in enumerate(tiles):
            while parts[number].min() == mark:
                tiles[number] = tile = coarser(job.core, tile)
                again = device.compute(replace(job, tiles=(tile,)), no_progress)
                check_flags(_unmended(job.core, again.errors))
                parts[number] = again.pixels
                self._counts["redone_tiles"] += 1
        return replace(job, tiles=tuple(tiles)), replace(outcome, pixels=np.concatenate(parts))

    def account(self) -> Account:
        assert self._device is not None
        core, is_checked = self._core, not self._device.is_trusted
        applies = {
            "bricks": core.cone,
            "redone_tiles": core.sum_shift,
            "checked_pixels": is_checked,
        }
        return Account(
            facts=self._facts,
            counts={name: self._counts[name] for name in applies if applies[name]},
            timings=self._device.timings(),
            lanes=core.lanes,
            slices=self._done - self._run.first,
            updates=self._run.grid.size**2 * self._views,
        )


def _unmended(core: Core, errors: Errors) -> Errors:
    """A scheduled core also marks the pixels that overflow, and those marks are acted on."""
    return errors & ~Errors.SUM_OVERFLOW if core.scheduled else errors
