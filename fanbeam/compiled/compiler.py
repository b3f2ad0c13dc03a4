"""Compiles a function with Numba when its module is imported, and keeps the result."""

import hashlib
import platform
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np

from fanbeam.common import butterflies
from fanbeam.common.cache import cache_folder
from fanbeam.core import formats, packing, udp_protocol

_Function = TypeVar("_Function", bound=Callable[..., Any])

narrow = cast(Callable[[Any], int], np.int32)
"""Cuts a number to 32 bits. Numba otherwise computes in 64, with half as many in each vector."""


def _folder() -> Path:
    """Numba looks for changes only in a function's own file, but also compiles in its constants."""
    borrowed = [Path(str(each.__file__)) for each in (butterflies, formats, packing, udp_protocol)]
    sources = [*sorted(Path(__file__).parent.glob("*.py")), *borrowed]
    digest = hashlib.sha256(b"".join(path.read_bytes() for path in sources))
    digest.update(f"{numba.__version__} {platform.python_version()} {__file__}".encode())
    return cache_folder() / f"loops-{digest.hexdigest()[:24]}"


def _is_writable(folder: Path) -> bool:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return False
    return True


FOLDER = _folder()
IS_KEEPING = _is_writable(FOLDER)


def compiled(signature: Any) -> Callable[[_Function], _Function]:
    """The function runs without the interpreter's lock, and checks no index."""

    def compile_now(function: _Function) -> _Function:
        # The setting belongs to the whole process, and is read only while a function is defined.
        usual, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(FOLDER)
        try:
            options = {"cache": IS_KEEPING, "nogil": True, "error_model": "numpy"}
            return cast(_Function, numba.njit(signature, **options)(function))
        finally:
            numba.config.CACHE_DIR = usual

    return compile_now


def inlined(function: _Function) -> _Function:
    """For a part of a `compiled` function."""
    return cast(_Function, numba.njit(error_model="numpy", forceinline=True)(function))


def reading(kind: Any, axes: int = 1) -> Any:
    """In a signature, a contiguous array that the function does not change."""
    return numba.types.Array(kind, axes, "C", readonly=True)
