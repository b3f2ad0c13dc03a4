"""A released name, whose code is in `fanbeam.reconstruction.workers`."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any

from fanbeam.reconstruction.settings import RunSettings
from fanbeam.reconstruction.workers import options

__all__ = ["Sharing"]


class Sharing(options.Sharing):
    def crew(self, recipe: RunSettings, warn: Callable[[str], None]) -> AbstractContextManager[Any]:
        return self.workers(recipe, warn)
