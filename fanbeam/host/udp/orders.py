"""What a board is asked to do, and the answer as it is pieced together."""

import enum
from collections.abc import Sequence
from concurrent.futures import Future
from itertools import accumulate

import numpy as np

from fanbeam.common.arrays import Ints
from fanbeam.core.job import Pixels, Words
from fanbeam.core.udp_protocol import DATAGRAM_BYTES, UNIT_PIXELS
from fanbeam.errors import FanbeamError
from fanbeam.host.session import TileWork
from fanbeam.host.udp.bursts import Burst, Bursts
from fanbeam.host.udp.packing import Runs
from fanbeam.host.udp.pixels import Answer, WholePixels, wrong_amount
from fanbeam.planning.schedule import Pace

MOST_AT_ONCE = 44
"""Datagrams in one call to the system, which takes less than 64 KiB."""
_BLANKS = memoryview(bytes(MOST_AT_ONCE * DATAGRAM_BYTES))


class Kind(enum.Enum):
    """Orders of different kinds never overlap, so any of them can be repeated."""

    WRITE = enum.auto()
    READ = enum.auto()
    TILE = enum.auto()


class Order:
    """Commands, and the `pixels` that they bring. With a `pace` for their runs, they are paced."""

    def __init__(
        self, kind: Kind, bursts: Sequence[Burst], pixels: int, pace: Pace | None = None
    ) -> None:
        self.kind, self.bursts, self.pixels, self.pace = kind, bursts, pixels, pace
        self.sizes = np.concatenate([burst.sizes for burst in bursts])
        """Of its datagrams, in words."""
        self.future: Future[Pixels] = Future()
        self.answer: Answer | None = None
        """While the order is under way. All its attempts add to it."""
        self.delivered = 0
        """The datagrams that the board has taken."""
        self._is_finished = False

    @property
    def run_ends(self) -> Ints:
        """In the words that are sent."""
        starts = accumulate((int(burst.run_ends[-1]) for burst in self.bursts), initial=0)
        return np.concatenate([b.run_ends + at for b, at in zip(self.bursts, starts, strict=False)])

    def empty_answer(self, form: WholePixels) -> Answer:
        """Each register comes back like a tile of its own."""
        parts = self.pixels // UNIT_PIXELS if self.kind is Kind.READ else 1
        return Answer(form, parts, self.pixels // parts)

    def received(self, form: WholePixels) -> int:
        """By how much a tile's pixels so far have moved the position."""
        answer = self.answer
        return answer.received if answer else form.extent(self.pixels) * self._is_finished

    def finish(self, pixels: Pixels) -> None:
        # Whoever holds the future may change the commands from now on.
        self._is_finished, self.answer, self.bursts = True, None, []
        self.future.set_result(pixels)


def plain_order(kind: Kind, commands: Words, pixels: int, bursts: Bursts) -> Order:
    return Order(kind, [bursts.of(commands)], pixels)


def tile_order(work: TileWork, bursts: Bursts) -> Order:
    if packets := work.packets:
        own, views = work.commands
        if packets.view_ends[-1] != len(views):
            raise FanbeamError("the tile's commands are not those that its `packets` describe")
        parts = [bursts.of(own), bursts.of(views, Runs(packets.view_ends, packets.head))]
        return Order(Kind.TILE, parts, work.pixels, packets.pace)
    words = np.concatenate(work.commands)
    runs = Runs.of_any(len(words))
    pace = Pace(clocks=np.diff(runs.ends, prepend=0) * max(work.clocks_per_word, 1.0))
    return Order(Kind.TILE, [bursts.of(words, runs)], work.pixels, pace)


class Attempt:
    """One sending of an order: datagrams `first` to `last`, answered from `start` to `end`.

    Each datagram takes a slot on the wire, and so does each of the `fillers` before it. A filler is
    a copy of that datagram, which the board takes if it already has the room, and so also covers
    for a loss. Before a burst's last datagram, which may be short, it is blank.
    """

    def __init__(self, order: Order, first: int, start: int, answer: Answer, fillers: Ints) -> None:
        self.order, self.answer, self.start, self.end = order, answer, start, start + answer.extent
        self.first, self.last = first, first + len(order.sizes)
        self._slots = np.arange(len(fillers)).repeat(fillers + 1)
        self._starts: list[int] = [0, *(fillers + 1).cumsum().tolist()]

    def datagrams(self, number: int, copies: int, most: int) -> tuple[memoryview, int, int, int]:
        """Up to `most` slots, from datagram `number` and after `copies` of its fillers.

        Also gives how many slots those are, and the `number` and `copies` that follow them.
        """
        index, before = number - self.first, 0
        for burst in self.order.bursts:
            if index < before + burst.count:
                break
            before += burst.count
        else:
            raise wrong_amount()  # The board answered before it had been sent everything.
        slot, last = self._starts[index] + copies, before + burst.count - 1
        is_blank = index == last and slot + 1 < self._starts[last + 1]
        limit = self._starts[last] if index < last else self._starts[last + 1] - is_blank
        stop = min(slot + most, limit)
        if is_blank:
            contents = _BLANKS[: (stop - slot) * DATAGRAM_BYTES]
        else:
            contents = burst.datagrams(self.first + before, self._slots[slot:stop] - before)
        index = int(self._slots[stop]) if stop < len(self._slots) else self.last - self.first
        return contents, stop - slot, self.first + index, stop - self._starts[index]
