"""Fan-beam CT reconstruction in generated FPGA gateware, and in the models that verify it."""

import importlib
from typing import TYPE_CHECKING

from fanbeam.errors import FanbeamError, FanbeamWarning

if TYPE_CHECKING:
    from fanbeam.core import Core
    from fanbeam.reconstruction.api import Reconstruction, ScanData, read, reconstruct
    from fanbeam.scan import Scan

__all__ = [
    "Core", "FanbeamError", "FanbeamWarning", "Reconstruction", "Scan", "ScanData", "read",
    "reconstruct",
]  # fmt: skip

_API = "reconstruction.api"
_HOMES = {"Core": "core", "Scan": "scan"}

if not TYPE_CHECKING:
    # NumPy and SciPy load on first use, so that `fanbeam --version` does not wait for them.
    def __getattr__(name: str) -> object:
        if name == "__version__":
            return importlib.import_module("importlib.metadata").version(__name__)
        if name == "dask":
            return importlib.import_module(f"{__name__}.dask")
        if name not in __all__:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(importlib.import_module(f"{__name__}.{_HOMES.get(name, _API)}"), name)

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})
