"""What a board is asked to do, and the answer as it is pieced together."""

import enum
from collections.abc import Sequence
from concurrent.futures import Future

import numpy as np
from numpy.typing import NDArray

from fanbeam.core.job import Words
from fanbeam.errors import FanbeamError
from fanbeam.host.udp.bursts import Burst
from fanbeam.host.udp.datagrams import packed_bytes, unpack_pixels


class Kind(enum.Enum):
    """Orders of different kinds never overlap, so any of them can be repeated."""

    WRITE = enum.auto()
    READ = enum.auto()
    TILE = enum.auto()


class Order:
    """Commands, and the `pixels` that they bring. `outruns_wire` if the core takes them faster."""

    def __init__(
        self, kind: Kind, commands: Sequence[Words], pixels: int, *, outruns_wire: bool = False
    ) -> None:
        self.kind, self.pixels, self.outruns_wire = kind, pixels, outruns_wire
        self.commands = commands
        self.size = 2 * sum(map(len, commands))
        self.bursts: list[Burst] = []
        self.future: Future[NDArray[np.int32]] = Future()
        self.pieces: dict[int, bytes] = {}
        """The answer so far, by offset. Every attempt cuts it at the same places."""
        self.received = self.delivered = 0

    def finish(self, bits: int) -> None:
        offsets = sorted(self.pieces)
        pieces = [self.pieces[offset] for offset in offsets]
        ends = [offset + len(piece) for offset, piece in zip(offsets, pieces, strict=True)]
        if [0, *ends] != [*offsets, packed_bytes(self.pixels, bits)]:
            raise wrong_amount()
        # Whoever holds the future may change the commands from now on.
        self.pieces, self.bursts = {}, []
        self.future.set_result(unpack_pixels(b"".join(pieces), bits)[: self.pixels])


class Attempt:
    """One sending of an order: datagrams `first` to `last`, answered from `start` to `end`."""

    def __init__(self, order: Order, first: int, start: int, bits: int) -> None:
        self.order = order
        self.first, self.last = first, first + sum(burst.count for burst in order.bursts)
        self.start, self.end = start, start + packed_bytes(order.pixels, bits)

    def datagrams(self, start: int, stop: int) -> tuple[memoryview, int]:
        """Those from number `start` on that lie end to end, and the number after the last."""
        first = self.first
        for burst in self.order.bursts:
            if start < first + burst.count:
                stop = min(stop, first + burst.count)
                return burst.datagrams(first, start - first, stop - first), stop
            first += burst.count
        raise wrong_amount()  # The board answered before it had been sent everything.


def wrong_amount() -> FanbeamError:
    return FanbeamError("the board sent other pixels than the job has; build and load it again")
