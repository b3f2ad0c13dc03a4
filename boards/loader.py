"""Loads a bitstream into a board with openFPGALoader."""

import shutil
import subprocess
from pathlib import Path

from fanbeam.boards.board import Board
from fanbeam.errors import FanbeamError

_DAP_VERSIONS = "use version 0.8.0 or later, but not 1.1.0, which fails through CMSIS-DAP"


def loader_command(board: Board, cable: str | None = None) -> list[str]:
    """The command without its bitstream. Call it before a long build, to fail early."""
    if board.loader is None:
        raise FanbeamError(
            "the board file names no loader; set loader to a name from "
            "`openFPGALoader --list-boards`"
        )
    if (tool := shutil.which("openFPGALoader")) is None:
        raise FanbeamError(
            "openFPGALoader is not on PATH; install it (`apt install openfpgaloader` or "
            "`brew install openfpgaloader`), or leave out --program"
        )
    return [tool, "--board", board.loader, *([] if cable is None else [f"--cable={cable}"])]


def program(board: Board, bitstream: Path, cable: str | None = None) -> None:
    command = [*loader_command(board, cable), str(bitstream.resolve())]
    if status := subprocess.run(command, check=False).returncode:
        through_dap = cable == "cmsisdap" or (cable is None and board.loader == "colorlight-i9")
        version = f"{_DAP_VERSIONS}; " * through_dap
        raise FanbeamError(
            f"openFPGALoader ended with status {status}; {version}check the cable, its name in "
            f"--cable and your access to the USB device, then load {bitstream} with "
            f"`openFPGALoader --board {board.loader}`"
        )
