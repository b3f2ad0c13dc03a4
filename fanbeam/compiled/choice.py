"""Decides whether a job gets the compiled loops, and loads them."""

import importlib
import os
import sys
import threading
from functools import cache
from importlib.util import find_spec
from types import ModuleType

from fanbeam.common import checks
from fanbeam.common.cache import with_notice
from fanbeam.model.loops import NUMPY, Loops

UPDATES_WORTH_LOADING = 10**8
"""NumPy makes about as many in the half second that it takes to load Numba and the kept loops."""
SWITCH = "FANBEAM_COMPILED"
"""Set to 0, this variable of the environment keeps to NumPy."""

_lock = threading.Lock()


def model_loops(updates: int) -> Loops:
    """The fastest loops for a run that would take NumPy as long as this many pixel updates."""
    compiled = compiled_module("model", is_worth_loading=updates >= UPDATES_WORTH_LOADING)
    return compiled.LOOPS if compiled else NUMPY


def compiled_module(name: str, *, is_worth_loading: bool = False) -> ModuleType | None:
    """That module of this package, or None if the caller is to use NumPy.

    Nearly all the time goes into loading Numba, so after one module every other is worth it.
    """
    name = f"{__package__}.{name}"
    is_worth_loading |= f"{__package__}.compiler" in sys.modules
    if not is_worth_loading or os.environ.get(SWITCH, "").strip() == "0":
        return None
    with _lock:
        return _loaded(name)


@cache
def _loaded(name: str) -> ModuleType | None:
    if find_spec("numba") is None:
        return None
    try:
        from fanbeam.compiled import compiler
    except (ImportError, OSError) as error:
        checks.warn(f"Numba cannot be loaded ({error}), so NumPy does its work, more slowly")
        return None
    if (mark := compiler.FOLDER / name).exists():
        return importlib.import_module(name)
    notice = "compiling the inner loops, once for this computer"
    module = with_notice(notice, lambda: importlib.import_module(name), delay=0)
    if compiler.IS_KEEPING:
        mark.touch()
    return module
