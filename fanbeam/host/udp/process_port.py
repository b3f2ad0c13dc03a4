"""An Ethernet board's port in a process of its own.

A thread would share the interpreter with the preparing of slices, and the wire would wait for it.
Only long runs come here, so both processes load the compiled loops.
"""

import os
import queue
import sys
import threading
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import Future
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial
from itertools import count, zip_longest
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fanbeam.common.arrays import Progress, keep_freed_memory, no_progress
from fanbeam.common.children import child
from fanbeam.compiled.choice import compiled_module
from fanbeam.core.job import Words
from fanbeam.errors import FanbeamError, LinkError
from fanbeam.host.session import TileWork
from fanbeam.host.udp.parcels import Receiver, Sender, new_shelf
from fanbeam.host.udp.port import UdpPort, open_udp

_LAST_WORD = -1
"""The number of the answer that says why no more will come."""


class ProcessPort:
    """A `FlowingPort` that passes each call down a pipe. Each answer comes with its number."""

    def __init__(self, name: str, calls: Sender, answers: Receiver) -> None:
        self._name, self._calls, self._answers = name, calls, answers
        self._sending, self._filing = threading.RLock(), threading.Lock()
        self._numbers = count()
        self._awaited: dict[int, Future[Any]] = {}
        self._failure: BaseException | None = None
        self._last: Sequence[Words] = ()
        self._last_tile: Future[NDArray[np.int32]] = Future()
        threading.Thread(target=self._listen, name=f"fanbeam {name}", daemon=True).start()

    def submit(self, work: TileWork) -> Future[NDArray[np.int32]]:
        with self._sending:
            # A slice's tiles mostly share their views, which then cross the pipe once. Only
            # while a tile is under way are its commands sure to be unchanged.
            last = self._last[: len(work.commands)] if not self._last_tile.done() else ()
            fresh = [None if new is old else new for new, old in zip_longest(work.commands, last)]
            self._last = work.commands
            self._last_tile = self._call("submit", replace(work, commands=()), fresh)
            return self._last_tile

    def write(self, writes: Sequence[tuple[int, int]]) -> None:
        self._call("write", writes).result()

    def read(self, addresses: Sequence[int]) -> list[int]:
        return list(self._call("read", addresses).result())

    def stream(
        self, packets: Iterable[Words], words: int, pixels: int, progress: Progress
    ) -> NDArray[np.int32]:
        return np.asarray(self._call("stream", list(packets), words, pixels, no_progress).result())

    def _call(self, method: str, *arguments: object) -> Future[Any]:
        future: Future[Any] = Future()
        with self._sending:
            with self._filing:
                if self._failure:
                    future.set_exception(self._failure)
                    return future
                self._awaited[next(self._numbers)] = future
            # If the pipe is broken, the listener is about to learn why.
            with suppress(OSError, ValueError):
                self._calls.send((method, arguments))
        return future

    def _listen(self) -> None:
        failure = LinkError(f"the process that drives {self._name} has ended; run again")
        for number, answer in self._answers:
            if number == _LAST_WORD:
                failure = answer
                break
            future = self._awaited.pop(number)
            (future.set_exception if isinstance(answer, Exception) else future.set_result)(answer)
        with self._filing:
            self._failure = failure
        for future in self._awaited.values():
            future.set_exception(failure)


@contextmanager
def open_in_process(url: str) -> Iterator[ProcessPort]:
    """As `open_udp`, but it does not wait: what keeps a board from opening fails the first call."""
    with new_shelf() as there, new_shelf() as back:
        shelves = [",".join(map(str, shelf)) for shelf in (there, back)]
        with child(__name__, url, *shelves, descriptors=there + back) as process:
            assert process.stdin and process.stdout
            compiled_module("link", is_worth_loading=True)
            calls, answers = Sender(process.stdin, there), Receiver(process.stdout, back)
            yield ProcessPort(url.strip(), calls, answers)


def _obey(port: UdpPort, calls: Receiver, answers: queue.SimpleQueue[tuple[int, object]]) -> None:
    def answer(number: int, future: Future[Any]) -> None:
        answers.put((number, future.exception() or future.result()))

    last: list[Words] = []
    for number, (method, arguments) in enumerate(calls):
        if method == "submit":
            work, fresh = arguments
            last = [last[place] if new is None else new for place, new in enumerate(fresh)]
            port.submit(replace(work, commands=last)).add_done_callback(partial(answer, number))
        else:
            answers.put((number, getattr(port, method)(*arguments)))


def _serve(url: str, *shelves: str) -> None:
    there, back = ([int(each) for each in shelf.split(",") if each] for shelf in shelves)
    # The port's thread must never wait for the pipe.
    answers: queue.SimpleQueue[tuple[int, object]] = queue.SimpleQueue()

    def pass_on() -> None:
        number = 0
        with suppress(OSError), open(sys.stdout.fileno(), "wb", closefd=False) as pipe:
            sender = Sender(pipe, back)
            while number != _LAST_WORD:
                number, answer = answers.get()
                sender.send((number, answer))

    writer = threading.Thread(target=pass_on, daemon=True)
    writer.start()
    try:
        with open_udp(url) as port:
            _obey(port, Receiver(sys.stdin.buffer, there), answers)
    except (FanbeamError, OSError) as error:
        answers.put((_LAST_WORD, error))
        writer.join()


if __name__ == "__main__":
    keep_freed_memory()
    compiled_module("link", is_worth_loading=True)
    _serve(*sys.argv[1:])
    os._exit(0)  # The parent is waiting, and nothing is left to tidy.
