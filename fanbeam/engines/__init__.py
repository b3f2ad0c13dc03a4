"""The four ways to compute an image."""

from fanbeam.engines.choice import ENGINES, check_choices, open_engine
from fanbeam.engines.engine import EngineOptions, Run

__all__ = ["ENGINES", "EngineOptions", "Run", "check_choices", "open_engine"]
