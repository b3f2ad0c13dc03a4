"""A core's ports on an Ethernet board, served by a thread of their own."""

import secrets
import threading
import time
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import Future, InvalidStateError, wait
from contextlib import closing, contextmanager, suppress

import numpy as np
from numpy.typing import NDArray

from fanbeam.common.arrays import Progress
from fanbeam.core import registers
from fanbeam.core.job import Words, split_into_tiles
from fanbeam.core.udp_protocol import DATAGRAM_BYTES, UNIT_PIXELS
from fanbeam.errors import FanbeamError, LinkError
from fanbeam.host.link import packet_commands, read_commands, write_commands
from fanbeam.host.session import TileWork
from fanbeam.host.udp.channel import Channel
from fanbeam.host.udp.datagrams import Status
from fanbeam.host.udp.flow import Counters, Flow
from fanbeam.host.udp.orders import Kind, Order, plain_order, tile_order
from fanbeam.host.udp.ownership import Patience, claim, lost_board, release
from fanbeam.host.udp.pixels import wrong_amount

_READS_AT_ONCE = 16
_SLOWEST_CLOCK_HZ = 25_000_000
"""Assumed of a core that does not tell its clock."""
_LEAST_UNANSWERED = 5
"""A process that was suspended has heard nothing for long, but has not asked either."""
_REFUSAL_SECONDS = 1.0
_PROGRESS_SECONDS = 0.1


def _words(commands: Iterable[bytes]) -> Words:
    return np.frombuffer(b"".join(commands), "<u2")


def _no_packet() -> FanbeamError:
    return FanbeamError("a tile needs at least one packet")


class UdpPort:
    """The `FlowingPort` of an Ethernet board. Everything runs in the order of the calls.

    `write` and `read` wait for the tiles before them. A tile's commands must stay as they are
    until its future is done, and that future's callbacks run on the port's thread.
    """

    def __init__(self, channel: Channel, opening: Status, patience: Patience) -> None:
        self.name = channel.name
        self.pixel_bits, self.ring_bytes = opening.pixel_bits, 2 * opening.room
        self.clock_hz = 0
        self._channel, self._session, self._patience = channel, opening.session, patience
        self._flow = Flow(
            opening, channel.send, capacity=channel.capacity, keep_alive=patience.keep_alive
        )
        self._orders: deque[Order] = deque()
        self._lock, self._packing = threading.Lock(), threading.Lock()
        self._failure: BaseException | None = None
        self._closing = False
        self._thread = threading.Thread(target=self._serve, name=f"fanbeam {self.name}")
        self._thread.daemon = True
        self._thread.start()

    @property
    def counters(self) -> Counters:
        return self._flow.counters

    @property
    def round_trip(self) -> float:
        """Seconds from a poll to its answer, lately, with the wait behind other datagrams."""
        return self._flow.round_trip

    def submit(self, work: TileWork) -> Future[NDArray[np.int32]]:
        if not sum(map(len, work.commands)):
            raise _no_packet()
        self._flow.pacer.clock_hz = self.clock_hz or _SLOWEST_CLOCK_HZ
        with self._packing:
            order = tile_order(work, self._flow.bursts)
        return self._place(order)

    def _order(self, kind: Kind, commands: Iterable[bytes], pixels: int) -> Order:
        if not len(words := _words(commands)):
            raise _no_packet()
        with self._packing:
            return plain_order(kind, words, pixels, self._flow.bursts)

    def write(self, writes: Sequence[tuple[int, int]]) -> None:
        if writes:
            self._place(self._order(Kind.WRITE, write_commands(writes), 0))
            # The ring is then empty, as a paced tile needs.
            self._check_in_step()

    def read(self, addresses: Sequence[int]) -> list[int]:
        words: list[int] = []
        for start in range(0, len(addresses), _READS_AT_ONCE):
            some = addresses[start : start + _READS_AT_ONCE]
            order = self._order(Kind.READ, read_commands(some), UNIT_PIXELS * len(some))
            halves = self._place(order).result().reshape(-1, UNIT_PIXELS)[:, :2] & 0xFFFF
            words += [low | high << 16 for low, high in halves.tolist()]
        return words

    def stream(
        self, packets: Iterable[Words], words: int, pixels: int, progress: Progress
    ) -> NDArray[np.int32]:
        """Each tile is an order of its own, since the board ends a reply with every tile."""
        (views,) = self.read([registers.VIEWS.address])
        orders = [
            self._order(Kind.TILE, packet_commands(its_packets), count)
            for its_packets, count in split_into_tiles(list(packets), views, pixels)
        ]
        futures, form = [self._place(order) for order in orders], self._flow.pixels
        total = sum(len(each.sizes) * DATAGRAM_BYTES + form.extent(each.pixels) for each in orders)
        while wait(futures, _PROGRESS_SECONDS).not_done:
            done = sum(each.delivered * DATAGRAM_BYTES + each.received(form) for each in orders)
            progress(done, total)
        result = np.concatenate([future.result() for future in futures])
        self._check_in_step()
        progress(total, total)
        return result

    def _check_in_step(self) -> None:
        """Pixels and registers share one stream, so a pixel too many would pass for a register."""
        if self.read([registers.ID.address]) != [registers.MAGIC]:
            raise wrong_amount()

    def _place(self, order: Order) -> Future[NDArray[np.int32]]:
        with self._lock:
            if self._failure is not None:
                order.future.set_exception(self._failure)
                return order.future
            self._orders.append(order)
            self._channel.wake()
        return order.future

    def close(self) -> None:
        self._closing = True
        self._channel.wake()
        self._thread.join()

    def _serve(self) -> None:
        failure: BaseException = FanbeamError(f"the link to {self.name} has been closed")
        try:
            self._run()
        except BaseException as error:
            failure = error
        with self._lock:
            self._failure = failure
        for order in (*self._flow.unfinished(), *self._orders):
            with suppress(InvalidStateError):
                order.future.set_exception(failure)
        release(self._channel, self._session, self._flow.round_trip)

    def _run(self) -> None:
        flow, channel = self._flow, self._channel
        flow.heard = time.monotonic()
        while not self._closing:
            while self._orders:
                flow.add(self._orders[0])
                self._orders.popleft()
            now = time.monotonic()
            self._check_health(now - flow.heard, flow.heard - flow.moved)
            replies = channel.receive(max(flow.pump(now) - now, 0))
            flow.take(replies, time.monotonic())

    def _check_health(self, silence: float, standstill: float) -> None:
        if self._flow.unanswered > _LEAST_UNANSWERED:
            # A refusal that merely came late, from the time of opening, is followed by replies.
            if self._flow.refusal is not None and silence > _REFUSAL_SECONDS:
                raise lost_board(self.name, self._flow.refusal)
            if silence > self._patience.silence:
                cause = f" ({self._channel.complaint})" if self._channel.complaint else ""
                raise LinkError(
                    f"the board at {self.name} has stopped answering{cause}; check its cable and "
                    "power, then run again"
                )
        if standstill > self._patience.standstill and self._flow.fruitless > _LEAST_UNANSWERED:
            raise LinkError(
                f"the board at {self.name} answers, but no data gets through; check that the way "
                "to it carries frames of 1500 bytes (the MTU), or load it again"
            )


@contextmanager
def open_udp(url: str, patience: Patience | None = None) -> Iterator[UdpPort]:
    """The freshly reset core of the board at `udp://HOST[:PORT]`, which no other host can use."""
    patience = patience or Patience()
    with closing(Channel(url)) as channel:
        opening = claim(channel, secrets.randbits(32), patience)
        with closing(UdpPort(channel, opening, patience)) as port:
            (port.clock_hz,) = port.read([registers.CLOCK_HZ.address])
            yield port
