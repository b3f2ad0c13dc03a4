"""Progress bars on standard error."""

import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from tqdm import tqdm

from fanbeam.common.arrays import Progress, no_progress

BAR = "{desc} {percentage:3.0f}% |{bar}| {elapsed} < {remaining}"
CLOCK = "{desc}: {elapsed}"
"""For work that cannot tell how far it is."""


@contextmanager
def progress_bar(label: str, layout: str = BAR) -> Iterator[Progress]:
    """A bar that appears once the work has taken a second, and only on a terminal."""
    if not sys.stderr.isatty():
        yield no_progress
        return
    ended = threading.Event()
    with tqdm(
        desc=label, bar_format=layout, delay=1, mininterval=0.5, miniters=0, leave=False
    ) as bar:

        def tick() -> None:
            """Unpacking a folder of pictures takes long, and reports nothing."""
            while not ended.wait(1):
                bar.update(0)

        def show(done: int, total: int) -> None:
            bar.total = total
            bar.update(done - bar.n)

        clock = threading.Thread(target=tick, daemon=True)
        clock.start()
        try:
            yield show
        finally:
            ended.set()
            clock.join()
