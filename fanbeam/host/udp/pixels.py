"""The two forms in which a board sends pixels, and an answer that is pieced together."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from fanbeam.common.arrays import Ints
from fanbeam.compiled.choice import compiled_module
from fanbeam.core import udp_protocol as protocol
from fanbeam.core.job import Pixels
from fanbeam.core.udp_protocol import SLOT_BYTES, UNIT_PIXELS
from fanbeam.errors import FanbeamError
from fanbeam.host.udp.packing import transposed_bits

_REPLY_OVERHEAD = protocol.FRAMING_BYTES + protocol.REPLY_HEADER.size + protocol.CHECK_BYTES


def wrong_amount() -> FanbeamError:
    return FanbeamError("the board sent other pixels than the job has; build and load it again")


def units_of(pixels: int) -> int:
    return -(-pixels // UNIT_PIXELS)


@dataclass(frozen=True)
class WholePixels:
    """Every pixel has all its bits, and a position counts bytes."""

    bits: int
    reply_extent: ClassVar[int] = 0
    """By how much each reply with pixels moves the position, if not by their size."""

    @property
    def grain(self) -> int:
        """Every position is a multiple of this."""
        return self.reply_extent or self.bits

    @property
    def slot_units(self) -> int:
        return protocol.slot_units(self.bits)

    @property
    def most_unit_bytes(self) -> int:
        return self.bits

    def extent(self, pixels: int) -> int:
        """By how much an answer of this many pixels moves the position."""
        return units_of(pixels) * self.bits

    def unit_clocks(self, unit_bytes: float) -> float:
        return unit_bytes + 0.2

    def seconds(self, pixels: int, unit_bytes: float, clock_hz: int) -> float:
        """How long these pixels take to leave a board, if a unit comes to so many bytes."""
        on_the_wire = (unit_bytes + _REPLY_OVERHEAD / self.slot_units) / protocol.WIRE_HZ
        return units_of(pixels) * max(on_the_wire, self.unit_clocks(unit_bytes) / clock_hz)

    def decode(self, grains: NDArray[np.uint8], sizes: Ints, pixels: int) -> Pixels:
        """`sizes` has the bytes in each row of `grains`, and at least one more row follows."""
        whole, spare = divmod(self.bits, 8)
        units = grains[: len(sizes)]
        words = np.zeros((len(units), UNIT_PIXELS, 4), np.uint8)
        for byte in range(whole):
            words[..., byte] = units[:, byte : UNIT_PIXELS * whole : whole]
        if spare:
            planes = np.pad(units[:, UNIT_PIXELS * whole :].T, ((0, 8 - spare), (0, 0)))
            words[..., whole] = transposed_bits(planes).T
        return self._signed(words.view("<u4").ravel()[:pixels])

    def _signed(self, words: np.ndarray) -> Pixels:
        return np.asarray((words << 32 - self.bits).astype(np.int32) >> 32 - self.bits)


class PackedPixels(WholePixels):
    """Each pixel is its difference from the one before, and every reply counts as a full slot."""

    reply_extent = SLOT_BYTES

    @property
    def slot_units(self) -> int:
        return protocol.packed_slot_units(self.bits)

    @property
    def most_unit_bytes(self) -> int:
        return self.bits + 1

    def extent(self, pixels: int) -> int:
        return -(-units_of(pixels) // self.slot_units) * SLOT_BYTES

    def unit_clocks(self, unit_bytes: float) -> float:
        # Units above and below the least do not make up for each other.
        return max(unit_bytes + 2, protocol.LEAST_PACKED_UNIT_CLOCKS) + 0.7

    def decode(self, grains: NDArray[np.uint8], sizes: Ints, pixels: int) -> Pixels:
        units, table = units_of(pixels), self.slot_units
        if loops := compiled_module("link"):
            found = np.empty(units * UNIT_PIXELS, np.int32)
            if not loops.add_up_planes(grains.ravel(), sizes, table, self.bits, found):
                raise wrong_amount()
            return found[:pixels]
        slots = grains[: len(sizes)]
        counts = slots[:, :table].ravel()[:units]
        most, told = int(counts.max()), np.add.reduceat(counts, range(0, units, table), dtype=int)
        if most > self.bits or (table + told != sizes).any():
            raise wrong_amount()
        sent = slots[:, table:][
            np.arange(table, SLOT_BYTES, dtype=np.int16) < sizes.astype(np.int16)[:, None]
        ]
        planes = np.zeros((units, -(-most // 8) * 8), np.uint8)
        planes[np.arange(planes.shape[1], dtype=np.uint8) < counts[:, None]] = sent
        words = np.zeros((units, UNIT_PIXELS, 4), np.uint8)
        for byte in range(planes.shape[1] // 8):
            words[..., byte] = transposed_bits(planes[:, 8 * byte : 8 * byte + 8].T).T
        folded = words.view("<u4").ravel()[:pixels]
        return self._signed(np.cumsum(folded >> 1 ^ -(folded & 1), dtype=np.uint32))


class Answer:
    """So many `parts` of `each` pixels, whose replies may come in any order and more than once."""

    def __init__(self, form: WholePixels, parts: int, each: int) -> None:
        self._form, self._parts, self._each = form, parts, each
        self.extent = parts * form.extent(each)
        """By how much all of it moves the position."""
        self.sizes = np.zeros(self.extent // form.grain, np.int64)
        """The bytes that have come for each grain of that."""
        self._grains = np.empty((len(self.sizes) + 1, form.grain), np.uint8)

    @property
    def received(self) -> int:
        """Of the `extent`."""
        return int(np.count_nonzero(self.sizes)) * self._form.grain

    def put(self, offset: int, contents: NDArray[np.uint8], sizes: Ints) -> None:
        """Replies that follow each other, as a `Stretch` holds them."""
        grain, step = self._form.grain, contents.shape[1]
        if offset % grain or step % grain or sizes.max() > step:
            raise wrong_amount()
        own = slice(offset // grain, (offset + contents.size) // grain)
        self._grains[own].reshape(contents.shape)[:] = contents
        self.sizes[own] = sizes if step == grain else grain

    def pixels(self) -> Pixels:
        if not self._each:
            return np.empty(0, np.int32)
        count = len(self.sizes) // self._parts
        parts = [
            self._form.decode(self._grains[first:], self.sizes[first : first + count], self._each)
            for first in range(0, len(self.sizes), count)
        ]
        return parts[0] if len(parts) == 1 else np.concatenate(parts)
