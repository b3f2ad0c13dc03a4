"""Opens the engine that the options ask for."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import Protocol

from fanbeam import reference
from fanbeam.common.arrays import Floats, Progress
from fanbeam.core import Core
from fanbeam.core.presets import DEFAULT_CONE, PRESETS, core_for
from fanbeam.errors import FanbeamError, suggestion
from fanbeam.geometry import Geometry, Grid
from fanbeam.geometry.cone import Cone
from fanbeam.host.ports import open_board
from fanbeam.host.session import FlowingPort, identify
from fanbeam.planning.filtering import place_of
from fanbeam.reconstruction.engines.devices import (
    BoardDevice,
    Device,
    FlowingDevice,
    ModelDevice,
    SimulatedDevice,
)
from fanbeam.reconstruction.engines.engine import Engine, EngineOptions, Run
from fanbeam.reconstruction.engines.floating import FloatEngine
from fanbeam.reconstruction.engines.integer import REBINNING, IntegerEngine
from fanbeam.reference.backprojection import backproject

ENGINES = ("model", "float", "sim", "board")
_PIXELS_WORTH_A_PROCESS = 2**23


class Helpers(Protocol):
    """Others who share the work of one slice."""

    def backproject(
        self, views: Floats, geometry: Geometry, grid: Grid, progress: Progress
    ) -> Floats: ...

    def device(self, engine: str, core: Core) -> Device: ...


@contextmanager
def open_engine(
    name: str, options: EngineOptions, run: Run, helpers: Helpers | None = None
) -> Iterator[Engine]:
    """With `helpers`, the boards are theirs, and the options have those boards' core."""
    if name == "float":
        shared = helpers.backproject if helpers else backproject
        yield FloatEngine(options, run, options.core or Core(), shared)
        return
    with ExitStack() as resources:
        is_long = run.slices * run.grid.size**2 >= _PIXELS_WORTH_A_PROCESS
        devices = Devices(name, options.port, resources, slices=run.slices, apart=is_long)

        def core_of(geometry: Geometry | Cone) -> Core:
            if core := options.core or devices.named_core():
                return core
            if isinstance(geometry, Cone):
                return PRESETS[DEFAULT_CONE]
            grown = core_for(geometry.views, geometry.elements)
            return grown.replace(kernel=options.kernel(grown))

        open_device = partial(helpers.device, name) if helpers else devices.open
        yield IntegerEngine(options, run, resources, core_of, open_device)


class Devices:
    """Opens what computes for the engine `name`. It stays open as long as `resources`."""

    def __init__(
        self,
        name: str,
        url: str | None,
        resources: ExitStack,
        *,
        slices: int = 1,
        apart: bool = False,
    ) -> None:
        self._name, self._url, self._resources, self._slices = name, url, resources, slices
        self._port = None if url is None else resources.enter_context(open_board(url, apart=apart))

    def named_core(self) -> Core | None:
        """The board's, if there is a board."""
        return identify(self._port) if self._port else None

    def open(self, core: Core) -> Device:
        if (port := self._port) and self._url:
            identify(port, core)
            if isinstance(port, FlowingPort):
                return FlowingDevice(port, self._url)
            return BoardDevice(port, self._url)
        if self._name == "model":
            return ModelDevice(self._slices)
        from fanbeam.sim import Simulator

        return SimulatedDevice(self._resources.enter_context(Simulator(core)))


def check_choices(name: str, options: EngineOptions, *, has_boards: bool) -> None:
    method = options.method
    if name not in ENGINES:
        raise FanbeamError(f"unknown engine {name!r}; {suggestion(str(name), ENGINES)}")
    if method not in reference.METHODS:
        raise FanbeamError(
            f"unknown method {method!r}; {suggestion(str(method), reference.METHODS)}"
        )
    if name != "float" and method not in ("fbp", *REBINNING):
        raise FanbeamError(f"the {method} method runs only in floating point; add --engine float")
    if name == "float" and options.fast:
        raise FanbeamError("the float engine has no integers for --fast to round; leave it out")
    if place_of(options.filter_on, fast=options.fast) == "core" and name == "float":
        raise FanbeamError("the float engine has no core to filter on; leave out --filter-on")
    if name == "board" and not has_boards:
        raise FanbeamError(
            "the board engine needs --port: udp:// and the board's address, or a serial port such "
            "as /dev/ttyUSB0 or COM3"
        )
    if name != "board" and has_boards:
        raise FanbeamError(f"--port means nothing to the {name} engine; add --engine board")
