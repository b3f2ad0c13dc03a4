"""The engines that compute a core's integers: `model`, `sim` and `board`."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from dataclasses import replace

import numpy as np

from fanbeam import reference
from fanbeam.common.arrays import Floats, no_progress
from fanbeam.core import Core
from fanbeam.core.job import Job, Outcome
from fanbeam.core.presets import name_of
from fanbeam.core.registers import Errors
from fanbeam.geometry import Geometry
from fanbeam.model.backproject import overflow_mark
from fanbeam.planning.kept import kept_plan
from fanbeam.planning.plan import Plan, check_flags, coarser
from fanbeam.planning.planner import plan_scan
from fanbeam.planning.precision import NOTICEABLE, rounding_error
from fanbeam.reconstruction.engines.account import Account, Report
from fanbeam.reconstruction.engines.devices import Device, Slice
from fanbeam.reconstruction.engines.engine import Engine, EngineOptions, Run
from fanbeam.reconstruction.engines.spot_check import spot_check

REBINNING = ("rebin", "rebin-cubic")


class IntegerEngine(Engine):
    """`core_for` gives the core for a geometry, and `open_device` what computes on that core."""

    def __init__(
        self,
        options: EngineOptions,
        run: Run,
        resources: ExitStack,
        core_for: Callable[[Geometry], Core],
        open_device: Callable[[Core], Device],
    ) -> None:
        super().__init__(options, run)
        self._resources, self._core_for, self._open_device = resources, core_for, open_device
        self._device: Device | None = None
        self._facts: Report = {}
        self._checked = self._redone = 0

    def _images(self, geometry: Geometry, sinograms: Iterable[Floats]) -> Iterator[Floats]:
        options = self._options
        if options.method in REBINNING:
            fan, cubic = geometry, options.method == "rebin-cubic"
            _, geometry = reference.rebin(np.zeros((fan.views, fan.elements)), fan)
            sinograms = (reference.rebin(each, fan, cubic=cubic)[0] for each in sinograms)
        core = self._core_for(geometry)
        planner = kept_plan if self._run.is_batch else plan_scan
        self._plan = plan = planner(
            core, geometry, self._run.grid, options.kernel(core), filter_on=options.filter_on,
            fast=options.fast,
        )  # fmt: skip
        for message in plan.warnings:
            self._run.warn(message)
        self._device = device = self._device or self._open_device(core)
        device.load(plan.setup)
        slices = (Slice(*plan.job(sinogram, self._run.warn), sinogram) for sinogram in sinograms)
        with self._resources.enter_context(ExitStack()) as threads:
            for each, outcome in device.outcomes(slices, self._show, threads):
                yield self._image(plan, device, each, outcome)
        check_flags(_unmended(core, device.late_errors()))

    def _image(self, plan: Plan, device: Device, each: Slice, outcome: Outcome) -> Floats:
        job = each.job
        check_flags(_unmended(job.core, outcome.errors))
        if job.core.scheduled:
            job, outcome = self._without_overflow(device, job, outcome)
        if not device.is_trusted:
            number = self._done - self._run.first * (not self._run.is_board_proven)
            self._checked += spot_check(job, outcome.pixels, number, self._run.slices)
        image = plan.image(job, replace(outcome, errors=Errors(0)), each.unit, each.sinogram)
        if self._done == self._run.slices // 2:
            error = rounding_error(plan, each.sinogram, image)
            self._facts["rounding_error"] = float(f"{error:.3g}")
            if error > NOTICEABLE:
                self._run.warn(
                    f"the core's widths put the image {error:.2%} of its peak from floating point, "
                    "RMS; for less, raise word_bits, fraction_bits or sum_bits in a core file"
                    + ", or try --filter-on host"
                    * (not plan.setup.prefiltered)
                )
        return image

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
                self._redone += 1
        return replace(job, tiles=tuple(tiles)), replace(outcome, pixels=np.concatenate(parts))

    def account(self) -> Account:
        assert self._device is not None
        plan, core = self._plan, self._plan.core
        report: Report = {
            "core": name_of(core),
            "fingerprint": f"{core.fingerprint:08x}",
            "filter": plan.kernel.filter_name,
            "filtered_on": "host" if plan.setup.prefiltered else "core",
            "fast": plan.fast,
            "tiles": len(plan.tiles),
            "oversampling": plan.rays.layout.oversampling,
            "index_error": round(plan.accuracy.index_max, 4),
            **self._facts,
        }
        if plan.tiles[0].windows:
            report["window"] = plan.setup.elements
        counts = {"redone_tiles": self._redone} if core.sum_shift else {}
        if not self._device.is_trusted:
            counts["checked_pixels"] = self._checked
        return Account(
            facts=report,
            counts=counts,
            timings=self._device.timings(),
            lanes=core.lanes,
            slices=self._done - self._run.first,
            updates=self._run.grid.size**2 * plan.geometry.views,
        )


def _unmended(core: Core, errors: Errors) -> Errors:
    """A scheduled core also marks the pixels that overflow, and those marks are acted on."""
    return errors & ~Errors.SUM_OVERFLOW if core.scheduled else errors
