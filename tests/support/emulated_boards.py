"""`fanbeam emulate` with a small core, on loopback."""

import subprocess
import sys
from contextlib import contextmanager

from small_cores import SMALL_CORES

from fanbeam.core.file import core_text

CORE = SMALL_CORES["networked"]


@contextmanager
def emulated(folder, *options):
    """Its port and its process."""
    (folder / "core.toml").write_text(core_text(CORE))
    command = [sys.executable, "-m", "fanbeam", "emulate", "ecpix5-85f", "--core", "core.toml"]
    with subprocess.Popen(
        [*command, *options], cwd=folder, stdout=subprocess.PIPE, text=True
    ) as board:
        try:
            yield board.stdout.readline().strip(), board
        finally:
            board.terminate()
