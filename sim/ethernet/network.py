"""The wire between hosts and a simulated board: its delay, its faults and its other traffic."""

import random
from collections import deque
from collections.abc import Hashable
from ipaddress import IPv4Address

from fanbeam.core.udp_protocol import DATAGRAM_BYTES, WIRE_HZ
from fanbeam.gateware.serial.serial_core import BUSY_LED
from fanbeam.sim.ethernet.frames import Node, datagram_in, stray_frame, udp_frame
from fanbeam.sim.ethernet.pins import RgmiiPins

MOST_WAITING = 1024
"""Frames that the switch holds for the board."""
_MOST_HOSTS = 0x7FFF
_STRANGER = Node.host(0)
_QUIET_BYTE_TIMES = 25_000


class Faults:
    """One direction, in which each frame is dropped with one chance and damaged with another."""

    def __init__(self, corrupt: float = 0.0, drop: float = 0.0, seed: int = 0) -> None:
        self.corrupt, self.drop = corrupt, drop
        self.carried = self.corrupted = self.dropped = 0
        self._random = random.Random(seed)

    def __call__(self, frame: bytes) -> bytes | None:
        self.carried += 1
        draw = self._random.random()
        if draw < self.drop:
            self.dropped += 1
            return None
        if draw < self.drop + self.corrupt:
            self.corrupted += 1
            damaged = bytearray(frame)
            damaged[self._random.randrange(len(frame))] ^= self._random.randrange(1, 256)
            return bytes(damaged)
        return frame


class Network:
    """Hosts are known by any key. `stray` is the chance of a stray frame before each of theirs."""

    def __init__(
        self,
        pins: RgmiiPins,
        ip: IPv4Address,
        *,
        round_trip_us: float = 100,
        to_board: Faults | None = None,
        from_board: Faults | None = None,
        stray: float = 0.0,
        seed: int = 0,
    ) -> None:
        self.pins, self.ip = pins, ip
        self.to_board, self.from_board = to_board or Faults(), from_board or Faults()
        self.strays = 0
        self._board = Node.board(ip)
        self._delay = round(round_trip_us * 1e-6 * WIRE_HZ / 2)
        self._stray, self._random = stray, random.Random(seed)
        self._nodes: dict[Hashable, Node] = {}
        self._hosts: dict[Node, Hashable] = {}
        self._returning: deque[tuple[int, Hashable, bytes]] = deque()
        self._last_traffic = 0

    @property
    def seconds(self) -> float:
        return self.pins.now / WIRE_HZ

    @property
    def is_empty(self) -> bool:
        return not self._returning and not self.pins.waiting

    @property
    def is_idle(self) -> bool:
        """Whether nothing is likely to happen before a host sends again."""
        quiet = self.pins.now - self._last_traffic > _QUIET_BYTE_TIMES
        return quiet and self.is_empty and not self.pins.leds >> BUSY_LED & 1

    def send(self, host: Hashable, datagram: bytes) -> None:
        if host not in self._nodes:
            if len(self._nodes) == _MOST_HOSTS:
                self._nodes.clear()
            self._nodes[host] = node = Node.host(len(self._nodes) + 1)
            self._hosts[node] = host
        if self.pins.waiting >= MOST_WAITING or len(datagram) > DATAGRAM_BYTES:
            return
        arrival = self.pins.now + self._delay
        if self._random.random() < self._stray:
            self.strays += 1
            self.pins.put(stray_frame(self._random, _STRANGER, self._board), arrival)
        if frame := self.to_board(udp_frame(self._nodes[host], self._board, datagram)):
            self.pins.put(frame, arrival)

    def run(self, byte_times: int) -> list[tuple[Hashable, bytes]]:
        """The datagrams that reach their hosts meanwhile."""
        had_traffic = self.pins.waiting
        for time, sent in self.pins.run(byte_times):
            had_traffic = True
            found = (frame := self.from_board(sent)) and datagram_in(frame, self._board)
            if found and found[0] in self._hosts:
                self._returning.append((time + self._delay, self._hosts[found[0]], found[1]))
        if had_traffic:
            self._last_traffic = self.pins.now
        arrived = []
        while self._returning and self._returning[0][0] <= self.pins.now:
            arrived.append(self._returning.popleft()[1:])
        return arrived
