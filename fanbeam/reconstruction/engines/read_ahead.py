"""Lets one step of the work run ahead of the next."""

import queue
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from typing import TypeVar

_Item = TypeVar("_Item")


@contextmanager
def ahead(items: Iterable[_Item], most: int) -> Iterator[Iterator[_Item]]:
    """The same items, made on another thread, which keeps up to `most` of them waiting."""
    made: queue.Queue[tuple[_Item] | BaseException | None] = queue.Queue(most)
    stopping = threading.Event()

    def make() -> None:
        try:
            for item in items:
                made.put((item,))
                if stopping.is_set():
                    return
            made.put(None)
        except BaseException as error:
            made.put(error)

    def take() -> Iterator[_Item]:
        while (entry := made.get()) is not None:
            if isinstance(entry, BaseException):
                raise entry
            yield entry[0]

    thread = threading.Thread(target=make, daemon=True)
    thread.start()
    try:
        yield take()
    finally:
        stopping.set()
        while thread.is_alive():
            with suppress(queue.Empty):
                made.get_nowait()
            thread.join(0.005)
