"""The four ways to compute an image."""

from fanbeam.engines.choice import ENGINES, open_engine
from fanbeam.engines.engine import EngineOptions, Run

__all__ = ["ENGINES", "EngineOptions", "Run", "open_engine"]
