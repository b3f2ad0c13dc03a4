"""The two forms in which a board sends pixels."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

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

    @property
    def slot_units(self) -> int:
        return protocol.slot_units(self.bits)

    @property
    def most_unit_bytes(self) -> int:
        return self.bits

    def extent(self, pixels: int) -> int:
        """By how much an answer of this many pixels moves the position."""
        return units_of(pixels) * self.bits

    def extent_of(self, piece: bytes) -> int:
        return len(piece)

    def unit_clocks(self, unit_bytes: float) -> float:
        return unit_bytes + 0.2

    def seconds(self, pixels: int, unit_bytes: float, clock_hz: int) -> float:
        """How long these pixels take to leave a board, if a unit comes to so many bytes."""
        on_the_wire = (unit_bytes + _REPLY_OVERHEAD / self.slot_units) / protocol.WIRE_HZ
        return units_of(pixels) * max(on_the_wire, self.unit_clocks(unit_bytes) / clock_hz)

    def decode(self, pieces: Sequence[bytes], pixels: int) -> Pixels:
        whole, spare = divmod(self.bits, 8)
        units = np.frombuffer(b"".join(pieces), np.uint8).reshape(-1, self.bits)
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

    @property
    def slot_units(self) -> int:
        return protocol.packed_slot_units(self.bits)

    @property
    def most_unit_bytes(self) -> int:
        return self.bits + 1

    def extent(self, pixels: int) -> int:
        return -(-units_of(pixels) // self.slot_units) * SLOT_BYTES

    def extent_of(self, piece: bytes) -> int:
        return SLOT_BYTES

    def unit_clocks(self, unit_bytes: float) -> float:
        # Units above and below the least do not make up for each other.
        return max(unit_bytes + 2, protocol.LEAST_PACKED_UNIT_CLOCKS) + 0.7

    def decode(self, pieces: Sequence[bytes], pixels: int) -> Pixels:
        units, table = units_of(pixels), self.slot_units
        counts = np.frombuffer(b"".join([piece[:table] for piece in pieces]), np.uint8)[:units]
        sent = np.frombuffer(b"".join([piece[table:] for piece in pieces]), np.uint8)
        most = int(counts.max(initial=0))
        if len(counts) != units or most > self.bits or counts.sum(dtype=np.int64) != len(sent):
            raise wrong_amount()
        if loops := compiled_module("link"):
            loops.add_up_planes(counts, sent, found := np.empty(units * UNIT_PIXELS, np.uint32))
            return self._signed(found[:pixels])
        planes = np.zeros((units, -(-most // 8) * 8), np.uint8)
        planes[np.arange(planes.shape[1], dtype=np.uint8) < counts[:, None]] = sent
        words = np.zeros((units, UNIT_PIXELS, 4), np.uint8)
        for byte in range(planes.shape[1] // 8):
            words[..., byte] = transposed_bits(planes[:, 8 * byte : 8 * byte + 8].T).T
        folded = words.view("<u4").ravel()[:pixels]
        return self._signed(np.cumsum(folded >> 1 ^ -(folded & 1), dtype=np.uint32))
