"""Lets one step of the work run ahead of the next."""

import queue
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import TypeVar

_Item = TypeVar("_Item")


@contextmanager
def ahead(
    items: Iterable[_Item], most: int, size_of: Callable[[_Item], int] = lambda _: 1
) -> Iterator[Iterator[_Item]]:
    """The same items, from a thread that begins another while those waiting are below `most`."""
    made: queue.SimpleQueue[tuple[_Item, int] | BaseException | None] = queue.SimpleQueue()
    taken: queue.SimpleQueue[int] = queue.SimpleQueue()
    stopping = threading.Event()

    def make() -> None:
        waiting = 0
        try:
            for item in items:
                made.put((item, size := size_of(item)))
                # Or it would stay in memory until the next has been made.
                del item
                waiting += size
                while waiting >= most and not stopping.is_set():
                    waiting -= taken.get()
                if stopping.is_set():
                    return
            made.put(None)
        except BaseException as error:
            made.put(error)

    def take() -> Iterator[_Item]:
        while (entry := made.get()) is not None:
            if isinstance(entry, BaseException):
                raise entry
            taken.put(entry[1])
            yield entry[0]

    thread = threading.Thread(target=make, daemon=True)
    thread.start()
    try:
        yield take()
    finally:
        stopping.set()
        taken.put(0)
        thread.join()
