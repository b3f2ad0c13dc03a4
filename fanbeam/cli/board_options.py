"""The board that `fanbeam build` and `fanbeam emulate` are asked for."""

from typing import TYPE_CHECKING

from fanbeam.core import load_core
from fanbeam.errors import FanbeamError

if TYPE_CHECKING:
    from fanbeam.boards import Board


def chosen_board(name: str, core: str | None, first_light: bool, **changes: object) -> "Board":
    from fanbeam.boards import load_board

    if first_light and core is not None:
        raise FanbeamError("--first-light chooses the core itself; leave out --core")
    board = load_board(name, core=None if core is None else load_core(core), **changes)
    return board.for_first_light() if first_light else board
