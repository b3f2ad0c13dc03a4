"""`fanbeam emulate` with a small core, on loopback."""

import subprocess
import sys
from contextlib import contextmanager

from small_cores import SMALL_CORES

from fanbeam.core.file import core_text
from fanbeam.host.udp.port import UdpPort

CORE = SMALL_CORES["networked"]


@contextmanager
def emulated(folder, *options, core=CORE):
    """Its port and its process."""
    (folder / "core.toml").write_text(core_text(core))
    command = [sys.executable, "-m", "fanbeam", "emulate", "ecpix5-85f", "--core", "core.toml"]
    with subprocess.Popen(
        [*command, *options], cwd=folder, stdout=subprocess.PIPE, text=True
    ) as board:
        try:
            yield board.stdout.readline().strip(), board
        finally:
            board.terminate()


def spoil_pixels(monkeypatch):
    """One pixel in eight comes with its lowest bit wrong, as from a path that misses timing."""
    place = UdpPort._place

    def spoiled(self, order):
        future = place(self, order)
        if order.kind.name == "TILE":
            future.result()[::8] ^= 1
        return future

    monkeypatch.setattr(UdpPort, "_place", spoiled)
