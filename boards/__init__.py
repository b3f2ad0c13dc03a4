"""Boards, and the flow that builds a bitstream for one."""

from fanbeam.boards.board import Board, Ethernet
from fanbeam.boards.catalog import load_board
from fanbeam.boards.flow import build

__all__ = ["Board", "Ethernet", "build", "load_board"]
