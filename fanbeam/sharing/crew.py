"""Tasks on a Dask cluster, with their results in order and each board in one task at a time.

Dask places the tasks, and gives those of a worker that dies to another.
"""

import threading
import time
import weakref
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future, InvalidStateError, wait
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from itertools import islice
from typing import Any, Generic, NamedTuple, TypeVar

from distributed import Client, KilledWorker

from fanbeam.engines.account import Timings
from fanbeam.errors import FanbeamError, LinkError

_Result = TypeVar("_Result")

TASKS_FOR_EACH_HAND = 2
"""One at work, and one that waits to begin or to be taken."""
_LOOK_SECONDS = 1.0
_SECONDS_TO_REGROW = 10.0


class Board(NamedTuple):
    port: str
    workers: tuple[str, ...] = ()
    """Those that it is plugged into; none if any can reach it."""

    def __str__(self) -> str:
        return f"{self.port} of the worker at {self.workers[0]}" if self.workers else self.port


class Turn(NamedTuple):
    """What a task is given to work with."""

    board: Board | None = None
    is_proven: bool = False
    """Whether that board has finished a task of this run."""

    @property
    def port(self) -> str | None:
        return self.board.port if self.board else None

    def named(self, timings: Timings) -> Timings:
        """By board, since those of two computers may have the same port."""
        return {port and str(self.board): timing for port, timing in timings.items()}


Task = Callable[..., _Result]
"""It is called with its `Turn`, and then with whatever all the tasks share."""


@dataclass
class _Entry(Generic[_Result]):
    task: Task[_Result]
    future: Future[_Result] | None = None
    board: Board | None = None
    """Until its result has been looked at."""


class Crew:
    """`may_regrow` if someone else may start workers in place of those that die."""

    def __init__(
        self,
        client: Client,
        boards: Sequence[Board],
        warn: Callable[[str], None],
        *,
        may_regrow: bool,
    ) -> None:
        self.client, self.boards = client, tuple(boards)
        self.hands = len(boards) or max(sum(client.nthreads().values()), 1)
        """How many tasks can run at once."""
        self._warn, self._patience = warn, _SECONDS_TO_REGROW * may_regrow
        self._alive, self._free = set(boards), deque(boards)
        self._proven: set[Board] = set()
        self._manned_at = time.monotonic()

    def on_every_board(self, task: Task[_Result]) -> list[_Result]:
        """Any failure ends the run."""
        entries = [_Entry(task) for _ in self.boards]
        with self._reporting_loss():
            for entry, board in zip(entries, self.boards, strict=True):
                self._start(entry, board)
            futures = [entry.future for entry in entries if entry.future]
            while wait(futures, _LOOK_SECONDS).not_done:
                workers = self._workers()
                for board in self.boards:
                    if _is_orphan(board, workers):
                        raise FanbeamError(f"the worker of {board.port} has gone; run again")
            return [future.result() for future in futures]

    def results(self, tasks: Iterable[Task[_Result]], *shared: object) -> Iterator[_Result]:
        """Only a few tasks are drawn ahead of the result at hand."""
        waiting = iter(tasks)
        entries: deque[_Entry[_Result]] = deque()
        with self._reporting_loss():
            # As a task's result, a value goes to each worker once, and outlives any of them.
            kept = [self.client.submit(partial(_same, value), pure=False) for value in shared]
            while True:
                room = TASKS_FOR_EACH_HAND * self.hands - len(entries)
                entries += map(_Entry, islice(waiting, room))
                if not entries:
                    return
                for entry in entries:
                    self._look_at(entry)
                for entry in entries:
                    if not entry.future and self._may_start(entries, queues=not shared):
                        self._start(entry, self._free.popleft() if self.boards else None, *kept)
                if (first := entries[0].future) and first.done() and not entries[0].board:
                    entries.popleft()
                    yield first.result()
                else:
                    self._wait(entries)

    def _may_start(self, entries: Iterable[_Entry[Any]], *, queues: bool) -> bool:
        """Tasks that share a value differ in length, so none of those is queued behind another."""
        if self.boards:
            return bool(self._free)
        return queues or sum(bool(e.future and not e.future.done()) for e in entries) < self.hands

    def _start(self, entry: _Entry[_Result], board: Board | None, *shared: object) -> None:
        turn = Turn(board, board in self._proven)
        workers = (board and board.workers) or None
        remote = self.client.submit(partial(entry.task, turn), *shared, pure=False, workers=workers)
        entry.future, entry.board = _fetched(remote), board

    def _look_at(self, entry: _Entry[Any]) -> None:
        """Free the board of a task that has ended, or give the task up to another."""
        if not (entry.future and entry.future.done()):
            return
        error, board = entry.future.exception(), entry.board
        if board and isinstance(error, LinkError):
            self._give_up(entry, board, str(error))
        elif board and isinstance(error, FanbeamError) and len(self.boards) > 1:
            raise FanbeamError(f"with the board at {board}: {error}")
        elif error:
            raise error
        elif board:
            entry.board = None
            self._proven.add(board)
            self._free.append(board)

    def _give_up(self, entry: _Entry[Any], board: Board, cause: str) -> None:
        entry.future = entry.board = None
        self._alive.discard(board)
        if not self._alive:
            raise FanbeamError(f"no board is left: {cause}")
        self._warn(f"the other boards took over from {board}: {cause.partition(';')[0]}")

    def _wait(self, entries: Iterable[_Entry[Any]]) -> None:
        running = [e.future for e in entries if e.future and (e.board or not e.future.done())]
        if not running or wait(running, _LOOK_SECONDS, FIRST_COMPLETED).done:
            return
        workers = self._workers()
        for entry in entries:
            if entry.future and entry.board and _is_orphan(entry.board, workers):
                entry.future.cancel()
                self._give_up(entry, entry.board, "its worker has died; start that, and run again")

    def _workers(self) -> set[str]:
        workers, now = set(self.client.nthreads()), time.monotonic()
        if workers:
            self._manned_at = now
        elif now - self._manned_at > self._patience:
            raise FanbeamError(
                "no worker is left; if they were killed for lack of memory, use fewer of them"
            )
        return workers

    @contextmanager
    def _reporting_loss(self) -> Iterator[None]:
        try:
            yield
        except KilledWorker:
            raise FanbeamError(
                "every worker that took one of the tasks has died; they may need more memory"
            ) from None
        except Exception as error:
            if self.client.status == "running" and not isinstance(error, CancelledError):
                raise
            raise FanbeamError("the Dask scheduler has gone; start it, and run again") from None


def _fetched(remote: Any) -> Future[Any]:
    """A task's result as soon as it is in this process, after which the cluster forgets it.

    Dask's own executor raises a TypeError if the worker dies just as the result arrives.
    """
    local: Future[Any] = Future()
    held = weakref.ref(remote)

    def fetch(task: Any) -> None:
        with suppress(InvalidStateError):
            try:
                local.set_result(task.result())
            except BaseException as error:
                local.set_exception(error)

    # Were it to refer to `local`, that cycle would keep each result until a full collection.
    def cancel(ended: Future[Any]) -> None:
        if ended.cancelled() and (task := held()):
            task.cancel()

    local.add_done_callback(cancel)
    threading.Thread(target=fetch, args=(remote,), daemon=True).start()
    return local


def _same(value: object) -> object:
    return value


def _is_orphan(board: Board, workers: set[str]) -> bool:
    return bool(board.workers) and workers.isdisjoint(board.workers)
