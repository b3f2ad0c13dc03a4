"""Spaces a tile's datagrams on the wire, so that they arrive just as the board has room for them.

A board's ring holds only some 70 µs of the wire, and no program can time its sending so finely. A
network card can: it sends what it is given back to back. So the host works out when the core will
have taken each datagram, and puts fillers on the wire wherever the next one would come too early.

The schedule never counts on catching up. Whatever delays the datagrams only gives the core more
time, so it cannot overfill the ring. If the core is slower than the schedule assumes, a datagram
is dropped and sent again.
"""

import math
from collections import deque

import numpy as np

from fanbeam.common.arrays import Floats, Ints
from fanbeam.compiled.choice import compiled_module
from fanbeam.core import udp_protocol as protocol
from fanbeam.core.udp_protocol import DATA_WORDS, DATAGRAM_BYTES, FRAMING_BYTES, WIRE_HZ
from fanbeam.host.udp.pixels import WholePixels, units_of
from fanbeam.planning.schedule import Pace

_FULL = DATAGRAM_BYTES + FRAMING_BYTES
"""Times are counted in bytes on the wire, and this is a full datagram's."""
_REMEMBERED_TILES = 8
_READ_OUT_MARGIN = 1.05
_LEAST_MARGIN, _MOST_MARGIN = 1.005, 1.1
"""On all the core's times. A loss raises it, in case the ring was full, and tiles lower it."""
_RISE, _FALL = 0.01, 0.0005


class Pacer:
    """Follows the board from one tile to the next."""

    def __init__(self, ring_words: int, pixels: WholePixels) -> None:
        self.clock_hz = 0
        self._pixels, self._margin = pixels, _LEAST_MARGIN
        # One datagram's room is kept for the unevenness with which the core takes its words.
        self._depth = max(ring_words // protocol.DATA_WORDS - 1, 2)
        self._unit_bytes: deque[float] = deque(maxlen=_REMEMBERED_TILES)
        self.restart()

    def restart(self) -> None:
        """The board has nothing left to do."""
        self._last_pixels = 0
        self._taken = np.zeros(self._depth)
        """When the core will have taken each of the latest datagrams, from the last one's end."""

    def note_answer(self, pixels: int, size: int) -> None:
        """Packed pixels take as long as they are large, and the next tiles are probably alike."""
        self._unit_bytes.append(size / units_of(pixels))
        self._margin = max(self._margin - _FALL, _LEAST_MARGIN)

    def note_loss(self) -> None:
        self._margin = min(self._margin + _RISE, _MOST_MARGIN)

    def fillers(self, pace: Pace, pixels: int, packet_ends: Ints, sizes: Ints) -> Ints:
        """How many go before each datagram of a tile, for datagrams of these sizes in words.

        `packet_ends` is where each of the `pace`'s packets ends, in the words that are sent.
        """
        unit_bytes = max(self._unit_bytes, default=self._pixels.most_unit_bytes)
        read_out = self._pixels.seconds(self._last_pixels, unit_bytes, self.clock_hz)
        clocks = pace.after(self._last_pixels, _READ_OUT_MARGIN * read_out * self.clock_hz)
        self._last_pixels = pixels
        done = clocks.cumsum()[packet_ends.searchsorted(sizes.cumsum())]
        done[1:] -= done[:-1]
        durations = done * (self._margin * WIRE_HZ / self.clock_hz)
        counted = loops.count_fillers if (loops := compiled_module("link")) else count_fillers
        return counted(durations, _FULL - 2 * (DATA_WORDS - sizes), _FULL, self._taken)


def count_fillers(durations: Floats, lengths: Ints, filler: int, taken: Floats) -> Ints:
    """Those before each datagram of these `lengths`, if the core takes each in its `durations`.

    A datagram waits until the oldest of those in `taken` has left the ring. `taken` moves on.
    """
    now, times, counts = 0, deque(taken.tolist(), maxlen=len(taken)), []
    for duration, length in zip(durations.tolist(), lengths.tolist(), strict=True):
        counts.append(count := max(math.ceil((times[0] - now) / filler), 0))
        now += count * filler + length
        times.append(max(times[-1], now) + duration)
    taken[:] = np.array(times) - now
    return np.array(counts, np.int64)
