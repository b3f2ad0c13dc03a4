"""Tasks on a Dask cluster, with their results in order.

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
from typing import Any, Generic, TypeVar

from distributed import Client, KilledWorker

from fanbeam.errors import FanbeamError, LinkError
from fanbeam.reconstruction.workers.board_pool import Assignment, Board, BoardPool

_Result = TypeVar("_Result")

TASKS_FOR_EACH_SLOT = 2
"""One at work, and one that waits to begin or to be taken."""
_LOOK_SECONDS = 1.0
_SECONDS_TO_REGROW = 10.0


Task = Callable[..., _Result]
"""It is called with its `Assignment`, and then with whatever all the tasks share."""


@dataclass
class _Entry(Generic[_Result]):
    task: Task[_Result]
    future: Future[_Result] | None = None
    board: Board | None = None
    """Until its result has been looked at."""


class WorkerPool:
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
        self.slots = len(boards) or max(sum(client.nthreads().values()), 1)
        """How many tasks can run at once."""
        self._warn, self._patience = warn, _SECONDS_TO_REGROW * may_regrow
        self._board_pool = BoardPool(boards)
        self._workers_seen_at = time.monotonic()

    def on_every_board(self, task: Task[_Result]) -> list[_Result]:
        """Any failure ends the run."""
        entries = [_Entry(task) for _ in self.boards]
        with self._reporting_loss():
            for entry, board in zip(entries, self.boards, strict=True):
                self._start(entry, Assignment(board))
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
                room = TASKS_FOR_EACH_SLOT * self.slots - len(entries)
                entries += map(_Entry, islice(waiting, room))
                if not entries:
                    return
                for entry in entries:
                    self._look_at(entry)
                for entry in entries:
                    if not entry.future and (free := self._free_slot(entries, queues=not shared)):
                        self._start(entry, free, *kept)
                if (first := entries[0].future) and first.done() and not entries[0].board:
                    entries.popleft()
                    yield first.result()
                else:
                    self._wait(entries)

    def _free_slot(self, entries: Iterable[_Entry[Any]], *, queues: bool) -> Assignment | None:
        """Tasks that share a value differ in length, so none of those is queued behind another."""
        if self.boards:
            return self._board_pool.lend()
        running = sum(bool(entry.future and not entry.future.done()) for entry in entries)
        return Assignment() if queues or running < self.slots else None

    def _start(self, entry: _Entry[_Result], assignment: Assignment, *shared: object) -> None:
        task, board = partial(entry.task, assignment), assignment.board
        workers = (board and board.workers) or None
        remote = self.client.submit(task, *shared, pure=False, workers=workers)
        entry.future, entry.board = _fetched(remote), board

    def _look_at(self, entry: _Entry[Any]) -> None:
        if entry.future and entry.future.done():
            self._end(entry, entry.future.exception())

    def _end(self, entry: _Entry[Any], error: BaseException | None) -> None:
        """Give the task's board back. If that is lost, the task waits for another."""
        board, entry.board = entry.board, None
        if board is None and error:
            raise error
        if board and not self._board_pool.take_back(board, error, self._warn):
            entry.future = None

    def _wait(self, entries: Iterable[_Entry[Any]]) -> None:
        running = [e.future for e in entries if e.future and (e.board or not e.future.done())]
        if not running or wait(running, _LOOK_SECONDS, FIRST_COMPLETED).done:
            return
        workers = self._workers()
        for entry in entries:
            if entry.future and entry.board and _is_orphan(entry.board, workers):
                entry.future.cancel()
                self._end(entry, LinkError("its worker has died; start that, and run again"))

    def _workers(self) -> set[str]:
        workers, now = set(self.client.nthreads()), time.monotonic()
        if workers:
            self._workers_seen_at = now
        elif now - self._workers_seen_at > self._patience:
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
