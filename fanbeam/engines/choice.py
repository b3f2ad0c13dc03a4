"""Opens the engine that the options ask for."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from fanbeam import reference
from fanbeam.core import Core, load_core
from fanbeam.core.presets import core_for
from fanbeam.engines.devices import BoardDevice, Device, FlowingDevice, SimulatedDevice
from fanbeam.engines.engine import Engine, EngineOptions, Run
from fanbeam.engines.floating import FloatEngine
from fanbeam.engines.integer import REBINNING, IntegerEngine
from fanbeam.errors import FanbeamError, suggestion
from fanbeam.geometry import Geometry
from fanbeam.host.session import FlowingPort, identify
from fanbeam.planning.filtering import place_of

ENGINES = ("model", "float", "sim", "board")
_PIXELS_WORTH_A_PROCESS = 2**23


@contextmanager
def open_engine(name: str, options: EngineOptions, run: Run) -> Iterator[Engine]:
    _check_choices(name, options)
    chosen = None if options.core is None else load_core(options.core)
    if name == "float":
        yield FloatEngine(options, run, chosen or Core())
        return
    with ExitStack() as resources:
        port = None
        if options.port is not None:
            from fanbeam.host.ports import open_board

            is_long = run.slices * run.grid.size**2 >= _PIXELS_WORTH_A_PROCESS
            port = resources.enter_context(open_board(options.port, apart=is_long))

        def core_of(geometry: Geometry) -> Core:
            if port is not None:
                return identify(port, chosen)
            grown = core_for(geometry.views, geometry.elements)
            return chosen or grown.replace(kernel=options.kernel(grown))

        def open_device(core: Core) -> Device:
            if port is not None:
                return FlowingDevice(port) if isinstance(port, FlowingPort) else BoardDevice(port)
            if name == "model":
                return Device()
            from fanbeam.sim import Simulator

            return SimulatedDevice(resources.enter_context(Simulator(core)))

        yield IntegerEngine(options, run, resources, core_of, open_device)


def _check_choices(name: str, options: EngineOptions) -> None:
    method, port = options.method, options.port
    if name not in ENGINES:
        raise FanbeamError(f"unknown engine {name!r}; {suggestion(str(name), ENGINES)}")
    if method not in reference.METHODS:
        raise FanbeamError(
            f"unknown method {method!r}; {suggestion(str(method), reference.METHODS)}"
        )
    if name != "float" and method not in ("fbp", *REBINNING):
        raise FanbeamError(f"the {method} method runs only in floating point; add --engine float")
    if name == "float" and place_of(options.filter_on) == "core":
        raise FanbeamError("the float engine has no core to filter on; leave out --filter-on")
    if name == "board" and port is None:
        raise FanbeamError(
            "the board engine needs --port: udp:// and the board's address, or a serial port such "
            "as /dev/ttyUSB0 or COM3"
        )
    if name != "board" and port is not None:
        raise FanbeamError(f"--port means nothing to the {name} engine; add --engine board")
