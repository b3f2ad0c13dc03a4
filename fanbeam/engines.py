"""Released names, whose code is in `fanbeam.reconstruction.engines`."""

from fanbeam.reconstruction.engines.choice import ENGINES, check_choices, open_engine
from fanbeam.reconstruction.engines.engine import EngineOptions, Run

__all__ = ["ENGINES", "EngineOptions", "Run", "check_choices", "open_engine"]
