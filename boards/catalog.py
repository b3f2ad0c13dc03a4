"""Finds a board by its name or its file."""

import dataclasses
import importlib
import os
import runpy
from pathlib import Path

from fanbeam.boards.board import Board
from fanbeam.errors import FanbeamError, suggestion

BOARD_NAMES = (
    "ulx3s-85f",
    "ulx3s-25f",
    "icebreaker",
    "ecpix5-85f",
    "colorlight-i9",
    "colorlight-5a-75b",
    "ecpix5-85f-cone",
    "colorlight-i9-cone",
)


def load_board(source: str | os.PathLike[str], **changes: object) -> Board:
    """The board of this name, or the `board` of this Python file, which is run.

    Each of `changes` that is not None replaces the board's field of that name.
    """
    if (name := str(source).lower()) in BOARD_NAMES:
        board: Board = importlib.import_module(f"fanbeam.boards.{name.replace('-', '_')}").board
    else:
        board = _run_board_file(Path(source))
    given = {field: value for field, value in changes.items() if value is not None}
    return dataclasses.replace(board, **given)  # type: ignore[arg-type]


def _run_board_file(path: Path) -> Board:
    if path.suffix.lower() != ".py" or not path.is_file():
        raise FanbeamError(
            f"{str(path)!r} is neither a board's name nor a .py file; "
            f"{suggestion(str(path), BOARD_NAMES)}"
        )
    try:
        board = runpy.run_path(str(path)).get("board")
    except FanbeamError as error:
        raise FanbeamError(f"{path}: {error}") from None
    except Exception as error:
        raise FanbeamError(f"{path} failed with {type(error).__name__}: {error}") from error
    if not isinstance(board, Board):
        raise FanbeamError(f"{path} must set `board = Board(...)`; see docs/guides/contributing.md")
    return board
