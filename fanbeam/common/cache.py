"""Where compiled things are kept, and what the user sees while they are made."""

import os
import sys
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from pathlib import Path
from typing import TypeVar

import platformdirs

_Result = TypeVar("_Result")


def cache_folder() -> Path:
    """`FANBEAM_CACHE` moves it."""
    return Path(os.environ.get("FANBEAM_CACHE") or platformdirs.user_cache_dir("fanbeam"))


def with_notice(notice: str, work: Callable[[], _Result], *, delay: float) -> _Result:
    """Does the work. If it takes `delay` seconds, standard error shows the notice and a clock."""
    from tqdm import tqdm

    layout = f"{notice}: {{elapsed}}"
    with ThreadPoolExecutor(1) as pool, tqdm(bar_format=layout, delay=delay, leave=False) as clock:
        working = pool.submit(work)
        while wait([working], timeout=2 if sys.stderr.isatty() else 15).not_done:
            clock.update()
        return working.result()
