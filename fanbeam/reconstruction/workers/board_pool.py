"""Lends each board to one task at a time, and drops a board that stops answering.

Every way of sharing a run between boards goes through this, so that they all fail over alike.
"""

import threading
from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol

from fanbeam.errors import FanbeamError, LinkError
from fanbeam.reconstruction.engines.account import Timings


class Board(NamedTuple):
    port: str
    workers: tuple[str, ...] = ()
    """Those that it is plugged into; none if any can reach it."""

    def __str__(self) -> str:
        return f"{self.port} of the worker at {self.workers[0]}" if self.workers else self.port


class Assignment(NamedTuple):
    """The board that a task is to work with, if the run has boards."""

    board: Board | None = None
    is_proven: bool = False
    """Whether that board has finished a task of this run, and so has passed the thorough check."""

    @property
    def port(self) -> str | None:
        return self.board.port if self.board else None

    def named(self, timings: Timings) -> Timings:
        """By board, since those of two computers may have the same port."""
        return {port and str(self.board): timing for port, timing in timings.items()}


class Lock(Protocol):
    def acquire(self, blocking: bool) -> bool: ...

    def release(self) -> None: ...


class BoardPool:
    """Any thread may use it. `lock_of` is for boards that other pools may lend out too."""

    def __init__(
        self, boards: Sequence[Board], lock_of: Callable[[Board], Lock] | None = None
    ) -> None:
        self.boards = tuple(boards)
        self._lock_of = lock_of or {board: threading.Lock() for board in boards}.__getitem__
        self._lent: dict[Board, Lock] = {}
        self._proven: set[Board] = set()
        self._lost: dict[Board, LinkError] = {}

    def lend(self) -> Assignment | None:
        """A board that is free, or None while all are at work."""
        self._check_any_left()
        for board in self.boards:
            if board not in self._lost and (lock := self._lock_of(board)).acquire(blocking=False):
                self._lent[board] = lock
                return Assignment(board, board in self._proven)
        return None

    def take_back(
        self, board: Board, error: BaseException | None, warn: Callable[[str], None]
    ) -> bool:
        """Whether the task's result stands. If not, the board is lost, and another must do it.

        Any `error` other than a lost link ends the run: after a wrong pixel, the board's earlier
        ones are in doubt.
        """
        if isinstance(error, LinkError):
            self._lost[board] = error
        elif error is None:
            self._proven.add(board)
        self._lent.pop(board).release()
        if isinstance(error, LinkError):
            self._check_any_left()
            warn(f"the other boards took over from {board}: {str(error).partition(';')[0]}")
        elif isinstance(error, FanbeamError) and len(self.boards) > 1:
            raise FanbeamError(f"with the board at {board}: {error}")
        elif error:
            raise error
        return error is None

    def _check_any_left(self) -> None:
        if len(causes := list(self._lost.values())) == len(self.boards):
            raise FanbeamError(f"no board is left: {causes[-1]}")
