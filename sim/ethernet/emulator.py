"""A simulated network and its board, behind a UDP port on loopback."""

import select
import socket
import time
from contextlib import suppress
from typing import cast

from fanbeam.sim.ethernet.network import MOST_WAITING, Network
from fanbeam.sim.served import ServedBoard

_STEP_SECONDS = 0.002
_LEAST_STEP, _MOST_STEP = 64, 1024
"""Byte times between two looks at the socket. The most is 8 µs."""
_DOZE_SECONDS = 0.05
_ANSWER_SECONDS = 0.02
"""How long time stands still for a host that has just been told all there is to tell."""
_BUFFER_BYTES = 4 << 20


class EthernetEmulator(ServedBoard):
    """A board that any program on this computer can reach at `port`. It outlives its hosts."""

    def __init__(self, network: Network) -> None:
        self.network = network
        self._socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        with suppress(OSError):
            self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _BUFFER_BYTES)
        self._socket.bind(("127.0.0.1", 0))
        self._socket.setblocking(False)
        super().__init__("udp://{}:{}".format(*self._socket.getsockname()))

    def serve(self) -> None:
        network, step, wait = self.network, _LEAST_STEP, 0.0
        with self._socket:
            while not self._stopping.is_set():
                if select.select([self._socket], [], [], wait)[0]:
                    self._take_datagrams()
                started = time.monotonic()
                arrived = network.run(step)
                was_quick = time.monotonic() - started < _STEP_SECONDS
                step = min(2 * step, _MOST_STEP) if was_quick else max(step // 2, _LEAST_STEP)
                for host, datagram in arrived:
                    with suppress(OSError):
                        self._socket.sendto(datagram, cast(tuple[str, int], host))
                if arrived and network.is_empty:
                    wait = _ANSWER_SECONDS
                else:
                    wait = _DOZE_SECONDS if network.is_idle else 0

    def _take_datagrams(self) -> None:
        # Windows reports here that an earlier host has gone.
        with suppress(BlockingIOError, ConnectionResetError):
            for _ in range(MOST_WAITING):
                datagram, host = self._socket.recvfrom(1 << 16)
                self.network.send(host, datagram)
