"""Messages from one process to another, whose large arrays bypass the pipe where they can.

On Linux those are laid in shared memory, from which the receiver copies them at once. That takes a
fraction of the time that a pipe does. Whatever finds no room there follows its message in the pipe.
"""

import mmap
import os
import pickle
import sys
import weakref
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

_SHELF_BYTES = 16 << 20
_LARGE = 16 << 10


@contextmanager
def new_shelf() -> Iterator[tuple[int, ...]]:
    """The descriptors that a `Sender` and its `Receiver` share, or none if the system has none."""
    descriptors: list[int] = []
    try:
        if sys.platform == "linux":
            with suppress(AttributeError, OSError):
                descriptors.append(os.memfd_create("fanbeam"))
                os.ftruncate(descriptors[0], _SHELF_BYTES)
                descriptors.append(os.eventfd(0, os.EFD_NONBLOCK | os.EFD_CLOEXEC))
        yield tuple(descriptors) if len(descriptors) == 2 else ()
    finally:
        for descriptor in descriptors:
            os.close(descriptor)


class _Shelf:
    """Shared memory, and a counter of the bytes that have been taken from it."""

    def __init__(self, descriptors: Sequence[int]) -> None:
        memory, counter = descriptors
        self.bytes = np.frombuffer(mmap.mmap(memory, 0), np.uint8)
        self._counter = os.dup(counter)
        weakref.finalize(self, os.close, self._counter)
        self._used = self._waiting = 0

    def put(self, contents: memoryview) -> int | None:
        """Where they now lie, if there was room."""
        with suppress(BlockingIOError):
            self._waiting -= os.eventfd_read(self._counter)
        # Starting over whenever it is empty keeps the memory in use small, and in the cache.
        place = self._used if self._waiting else 0
        if place + len(contents) > len(self.bytes):
            return None
        self._used, self._waiting = place + len(contents), self._waiting + len(contents)
        self.bytes[place : self._used] = contents
        return place

    def take(self, place: int, size: int) -> NDArray[np.uint8]:
        contents = self.bytes[place : place + size].copy()
        os.eventfd_write(self._counter, size)
        return contents


class Sender:
    """For one thread at a time."""

    def __init__(self, pipe: IO[bytes], shelf: Sequence[int]) -> None:
        self._pipe, self._shelf = pipe, _Shelf(shelf) if shelf else None

    def send(self, message: object) -> None:
        large: list[memoryview] = []

        def stays_in(buffer: pickle.PickleBuffer) -> bool:
            if is_large := len(contents := buffer.raw()) >= _LARGE:
                large.append(contents)
            return not is_large

        rest = pickle.dumps(message, pickle.HIGHEST_PROTOCOL, buffer_callback=stays_in)
        places = [self._shelf.put(contents) if self._shelf else None for contents in large]
        self._pipe.write(pickle.dumps((rest, places, [len(contents) for contents in large])))
        for contents, place in zip(large, places, strict=True):
            if place is None:
                self._pipe.write(contents)
        self._pipe.flush()


class Receiver:
    """Gives the messages in turn, until the pipe ends or breaks."""

    def __init__(self, pipe: IO[bytes], shelf: Sequence[int]) -> None:
        self._pipe, self._shelf = pipe, _Shelf(shelf) if shelf else None

    def __iter__(self) -> Iterator[Any]:
        with suppress(EOFError, OSError, ValueError, pickle.UnpicklingError):
            while True:
                rest, places, sizes = pickle.load(self._pipe)
                yield pickle.loads(rest, buffers=list(map(self._large, places, sizes)))

    def _large(self, place: int | None, size: int) -> NDArray[np.uint8] | bytearray:
        if self._shelf and place is not None:
            return self._shelf.take(place, size)
        if len(contents := bytearray(self._pipe.read(size))) < size:
            raise EOFError
        return contents
