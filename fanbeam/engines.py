"""The four ways to compute an image."""

import os
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import partial

import numpy as np

from fanbeam import model, reference
from fanbeam.arrays import Floats, Progress
from fanbeam.core import Core, load_core
from fanbeam.core.job import Job, Outcome
from fanbeam.core.presets import PRESETS, core_for
from fanbeam.errors import FanbeamError, FanbeamWarning, suggestion
from fanbeam.geometry import Geometry, Grid
from fanbeam.host.session import CorePort, identify, run_job
from fanbeam.kernels import KernelSpec
from fanbeam.planning.plan import Plan, plan_scan
from fanbeam.reference.filtering import evenly_spaced

ENGINES = ("model", "float", "sim", "board")

_REBINNING = ("rebin", "rebin-cubic")

Report = dict[str, object]


@dataclass(frozen=True, kw_only=True)
class EngineOptions:
    core: Core | str | os.PathLike[str] | None = None
    filter: str | None = None
    method: str = "fbp"
    port: str | None = None
    filter_on: str | None = None


@dataclass(frozen=True)
class Run:
    """What all slices of one reconstruction share."""

    grid: Grid
    slices: int
    progress: Progress
    warn: Callable[[str], None]


class Engine:
    def __init__(self, name: str, options: EngineOptions, run: Run) -> None:
        self._name, self._options, self._run = name, options, run
        self._report: Report = {}
        self._done = self._cycles = 0

    def images(self, geometry: Geometry, sinograms: Iterable[Floats]) -> Iterator[Floats]:
        """Each slice's image. Call it again for slices of the same shape but another geometry."""
        options, run = self._options, self._run

        def show(done: int, total: int) -> None:
            run.progress(1000 * self._done + 1000 * done // max(total, 1), 1000 * run.slices)

        with _open(
            self._name, geometry=geometry, grid=run.grid, core=options.core,
            filter=options.filter, method=options.method, port=options.port,
        ) as engine:  # fmt: skip
            for sinogram in sinograms:
                image, self._report = engine.run(sinogram, show)
                if isinstance(spent := self._report.get("cycles"), int):
                    self._cycles += spent
                    self._report["total_cycles"] = self._cycles
                show(1, 1)
                self._done += 1
                yield image

    def report(self) -> Report:
        """What the report should say, once every image has been taken."""
        return self._report


@contextmanager
def open_engine(name: str, options: EngineOptions, run: Run) -> Iterator[Engine]:
    yield Engine(name, options, run)


@dataclass(frozen=True)
class _FloatEngine:
    geometry: Geometry
    grid: Grid
    kernel: KernelSpec
    method: str

    def run(self, sinogram: Floats, progress: Progress) -> tuple[Floats, Report]:
        image = reference.reconstruct(
            sinogram, self.geometry, self.grid, kernel=self.kernel, method=self.method,
            progress=progress,
        )  # fmt: skip
        return image, {"filter": self.kernel.filter_name, "filtered_on": "host"}


@dataclass(frozen=True)
class _IntegerEngine:
    """The model, the simulator and a board differ only in what computes the job."""

    plan: Plan
    compute: Callable[[Job, Progress], Outcome]
    prepare: Callable[[Floats], Floats]

    def run(self, sinogram: Floats, progress: Progress) -> tuple[Floats, Report]:
        plan, views = self.plan, self.prepare(sinogram)
        job, unit = plan.job(views)
        outcome = self.compute(job, progress)
        report: Report = {
            "core": next((name for name, core in PRESETS.items() if core == plan.core), "custom"),
            "fingerprint": f"{plan.core.fingerprint:08x}",
            "filter": plan.kernel.filter_name,
            "filtered_on": "host" if plan.setup.prefiltered else "core",
            "tiles": len(plan.tiles),
            "oversampling": plan.rays.layout.oversampling,
            "index_error": round(plan.accuracy.index_max, 4),
        }
        if outcome.cycles is not None:
            updates = plan.rays.layout.grid.size**2 * plan.setup.views
            report |= {"lanes": plan.core.lanes, "cycles": outcome.cycles}
            report["updates_per_clock"] = round(updates / outcome.cycles, 2)
        return plan.image(outcome, unit, views), report


@contextmanager
def _open(
    name: str,
    *,
    geometry: Geometry,
    grid: Grid,
    core: Core | str | os.PathLike[str] | None = None,
    filter: str | None = None,
    method: str = "fbp",
    port: str | None = None,
) -> Iterator[_FloatEngine | _IntegerEngine]:
    """An engine for any number of slices of this geometry."""
    _check_choices(name, method, port)
    chosen = None if core is None else load_core(core)
    if name == "float":
        yield _FloatEngine(geometry, grid, _filtered(chosen or Core(), filter), method)
        return

    def unchanged(sinogram: Floats) -> Floats:
        return sinogram

    prepare: Callable[[Floats], Floats] = unchanged
    if method in _REBINNING:
        geometry, prepare = _rebinning(geometry, cubic=method == "rebin-cubic")
    with ExitStack() as stack:
        device: CorePort | None = None
        if port is not None:
            from fanbeam.host.serial_port import open_port

            device = stack.enter_context(open_port(port))
            chosen = identify(device, chosen)
        elif chosen is None:
            chosen = core_for(geometry.views, geometry.elements)
            chosen = chosen.replace(kernel=_filtered(chosen, filter))
        plan = plan_scan(chosen, geometry, grid, _filtered(chosen, filter))
        if plan.setup.prefiltered and evenly_spaced(geometry):
            message = "the core's convolver cannot apply this filter here, so the host filters"
            warnings.warn(message, FanbeamWarning, stacklevel=3)
        if name == "sim":
            from fanbeam.sim import Simulator

            device = stack.enter_context(Simulator(chosen))
        yield _IntegerEngine(
            plan, model.run if device is None else partial(run_job, device), prepare
        )


def _check_choices(name: str, method: str, port: str | None) -> None:
    if name not in ENGINES:
        raise FanbeamError(f"unknown engine {name!r}; {suggestion(str(name), ENGINES)}")
    if method not in reference.METHODS:
        raise FanbeamError(
            f"unknown method {method!r}; {suggestion(str(method), reference.METHODS)}"
        )
    if name != "float" and method not in ("fbp", *_REBINNING):
        raise FanbeamError(f"the {method} method runs only in floating point; add --engine float")
    if name == "board" and port is None:
        raise FanbeamError("the board engine needs --port, such as /dev/ttyUSB0 or COM3")
    if name != "board" and port is not None:
        raise FanbeamError(f"--port means nothing to the {name} engine; add --engine board")


def _filtered(core: Core, filter: str | None) -> KernelSpec:
    return core.kernel if filter is None else core.kernel.with_filter(filter)


def _rebinning(geometry: Geometry, *, cubic: bool) -> tuple[Geometry, Callable[[Floats], Floats]]:
    """The parallel rays that stand for a fan, and what sorts a sinogram into them."""
    _, parallel = reference.rebin(np.zeros((geometry.views, geometry.elements)), geometry)
    return parallel, lambda sinogram: reference.rebin(sinogram, geometry, cubic=cubic)[0]
