"""The host's end of the reliable pipe. See docs/reference/link.md."""

import random
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Protocol

from fanbeam.core import serial_protocol as protocol
from fanbeam.core.serial_protocol import Request
from fanbeam.errors import LinkError
from fanbeam.host.framing import FrameReader, encode_frame

TIMEOUT = 10.0
"""Seconds without an intact frame after which a board counts as silent."""
_STALL_TIMEOUTS = 6
_SHORTEST_WAIT, _LONGEST_WAIT = 0.04, 2.0
_SEQUENCES = 1 << protocol.SEQUENCE_BITS
_MOST_IN_FLIGHT = _SEQUENCES // 2


class Transport(Protocol):
    """Carries bytes in order. It may lose or corrupt some."""

    name: str

    def send(self, data: bytes) -> None: ...

    def receive(self) -> bytes:
        """What has come, after a wait of some milliseconds if nothing has."""

    def retune(self) -> None:
        """Try the next setting, if there are several: nothing was heard with this one."""


@dataclass(frozen=True)
class _Reply:
    echo: int
    expected: int
    fresh: bool
    consumed: int
    offset: int
    ring: int
    payload: bytes

    @classmethod
    def parse(cls, body: bytes | None) -> "_Reply | None":
        if body is None or len(body) < protocol.REPLY_HEADER_BYTES:
            return None
        ring_code, offset = divmod(int.from_bytes(body[3:5], "little"), 1 << protocol.OFFSET_BITS)
        if ring_code >= len(protocol.RING_SIZES):
            return None
        ring = protocol.RING_SIZES[ring_code]
        return cls(
            echo=body[0],
            expected=body[1] % _SEQUENCES,
            fresh=bool(body[1] & protocol.FRESH),
            consumed=body[2] * protocol.block_bytes(ring),
            offset=offset,
            ring=ring,
            payload=body[protocol.REPLY_HEADER_BYTES :],
        )


@dataclass
class _Frame:
    payload: bytes
    end: int
    """Bytes in the whole stream up to the end of this frame."""
    ticket: int = 0


def pieces(chunks: Iterable[bytes], size: int) -> Iterator[bytes]:
    """The same bytes, `size` at a time."""
    rest = b""
    for chunk in chunks:
        rest += chunk
        whole = len(rest) - len(rest) % size
        yield from (rest[start : start + size] for start in range(0, whole, size))
        rest = rest[whole:]
    if rest:
        yield rest


class Pipe:
    """Resets the board, then delivers bytes each way once and in order, or raises LinkError.

    Losses are found from what the board echoes. Timers only ask again, so a slow board is never
    sent anything twice.
    """

    def __init__(self, transport: Transport, timeout: float = TIMEOUT) -> None:
        self._transport, self.timeout = transport, timeout
        self._reader = FrameReader()
        self._heard_at = self._progress_at = self._active_at = time.monotonic()
        self._noise_bytes = 0
        self._sent_at: dict[int, float] = {}
        self._round_trip = 0.0
        self._unanswered = 0

        self._frames: deque[_Frame] = deque()
        self._in_flight, self._window = 0, _MOST_IN_FLIGHT
        self._sequence = self._queued = self._accepted = self._consumed = 0
        self._incoming = bytearray()
        self._received = self._acknowledged = 0
        self._must_ask = self._must_rewind = False
        self._interrupted = False
        self.resends = self.rewinds = 0

        # One echo could be a stale frame that matches by chance.
        for ticket in random.SystemRandom().sample(range(256), 2):
            self.ring = self._reset(ticket)
        self._ticket = self._rewind_ticket = ticket

    def exchange(
        self,
        chunks: Iterable[bytes],
        wanted: int = 0,
        moved: Callable[[int], None] = lambda count: None,
    ) -> bytes:
        """Deliver `chunks` while collecting `wanted` bytes. `moved` counts both ways' bytes."""
        if self._interrupted:
            raise LinkError(f"a transfer on {self._transport.name} broke off; open it again")
        self._interrupted = True
        self._heard_at = self._progress_at = time.monotonic()
        payloads = pieces(chunks, protocol.frame_bytes(self.ring))
        start = self._accepted
        while self._queue(payloads) or len(self._incoming) < wanted:
            self._transmit()
            for reply in self._listen():
                self._take(reply)
            moved(self._accepted - start + min(len(self._incoming), wanted))
        result = bytes(self._incoming[:wanted])
        del self._incoming[:wanted]
        self._interrupted = False
        return result

    def _reset(self, ticket: int) -> int:
        """The board's ring size, once it has echoed this reset."""
        wait = 2 * _SHORTEST_WAIT
        while True:
            self._transport.send(encode_frame(bytes([ticket, Request.RESET, 0])))
            sent_at = time.monotonic()
            while time.monotonic() < sent_at + wait:
                for reply in self._listen():
                    if reply and reply.fresh and reply.echo == ticket:
                        return reply.ring
            if self._heard_at < sent_at:
                self._transport.retune()
            wait = min(1.1 * wait, _LONGEST_WAIT)

    def _queue(self, payloads: Iterator[bytes]) -> bool:
        """Whether anything is still to be accepted."""
        while len(self._frames) < _MOST_IN_FLIGHT and (payload := next(payloads, None)):
            self._queued += len(payload)
            self._frames.append(_Frame(payload, self._queued))
        return bool(self._frames)

    def _transmit(self) -> None:
        requests = []
        # The board stores a frame's check before it knows that the frame has ended.
        room = self._consumed + self.ring - protocol.CHECK_BYTES
        while self._in_flight < min(len(self._frames), self._window):
            frame = self._frames[self._in_flight]
            if frame.end > room:
                break
            sequence = (self._sequence + self._in_flight) % _SEQUENCES
            requests.append(self._request(Request.DATA | sequence, frame.payload))
            frame.ticket = self._ticket
            self._in_flight += 1
        if not requests and self._has_question():
            requests.append(self._request(0))
        if requests:
            self._transport.send(b"".join(requests))
            self._active_at = time.monotonic()

    def _has_question(self) -> bool:
        owed = self._received - self._acknowledged >= protocol.frame_bytes(self.ring)
        if owed or self._must_ask or self._must_rewind:
            return True
        wait = max(2 * self._round_trip, _SHORTEST_WAIT) * 2**self._unanswered
        if time.monotonic() - self._active_at < min(wait, _LONGEST_WAIT, self.timeout / 5):
            return False
        self._unanswered = min(self._unanswered + 1, 8)
        return True

    def _request(self, control: int, payload: bytes = b"") -> bytes:
        self._ticket += 1
        self._sent_at[self._ticket % 256] = time.monotonic()
        if self._must_rewind:
            control |= Request.REWIND
            self._rewind_ticket = self._ticket
            self.rewinds += 1
        self._must_ask = self._must_rewind = False
        self._acknowledged = self._received
        block = self._received // protocol.block_bytes(self.ring)
        return encode_frame(bytes([self._ticket % 256, control, block % 256]) + payload)

    def _listen(self) -> list[_Reply | None]:
        data = self._transport.receive()
        replies = [_Reply.parse(body) for body in self._reader.feed(data)]
        now = time.monotonic()
        if data:
            self._active_at = now
            self._noise_bytes += len(data)
        if any(replies):
            self._heard_at, self._noise_bytes = now, 0
        elif now - self._heard_at > self.timeout:
            heard = "only bytes that form no frame" if self._noise_bytes else "nothing"
            raise LinkError(
                f"{heard} came from {self._transport.name} for {self.timeout:g} s; check that it "
                "is the board's serial port, and that the board is powered and holds a bitstream "
                "from `fanbeam build`"
            )
        if now - self._progress_at > _STALL_TIMEOUTS * self.timeout:
            raise LinkError(
                f"the board at {self._transport.name} answers, but no data has got through for "
                f"{_STALL_TIMEOUTS * self.timeout:g} s; check the cable, then load the board again"
            )
        return replies

    def _take(self, reply: _Reply | None) -> None:
        if reply is None:
            self._must_ask = True
            return
        newly_accepted = (reply.expected - self._sequence) % _SEQUENCES
        if (reply.fresh and self._accepted) or newly_accepted > len(self._frames):
            raise LinkError(
                f"the board at {self._transport.name} was reset during the transfer; check its "
                "power and that no other program uses it, then run again"
            )
        now = time.monotonic()
        if (sent_at := self._sent_at.pop(reply.echo, None)) is not None:
            self._round_trip += (now - sent_at - self._round_trip) / 4
        echo = self._ticket - (self._ticket - reply.echo) % 256
        before = self._accepted, self._consumed, self._received
        self._take_receipt(newly_accepted, echo)
        self._consumed += (reply.consumed - self._consumed) % (2 * self.ring)
        self._take_payload(reply, echo)
        if before != (self._accepted, self._consumed, self._received):
            self._progress_at, self._unanswered = now, 0

    def _take_receipt(self, newly_accepted: int, echo: int) -> None:
        for _ in range(newly_accepted):
            self._accepted = self._frames.popleft().end
        self._sequence += newly_accepted
        self._in_flight = max(self._in_flight - newly_accepted, 0)
        self._window = min(self._window + newly_accepted, _MOST_IN_FLIGHT)
        if self._in_flight and self._frames[0].ticket <= echo:
            # The board has seen a later request and still waits for this one. All that follows a
            # lost frame is wasted, so fewer go out at once; two let one show the other's loss.
            self._in_flight, self._unanswered = 0, 0
            self._window = max(self._window // 4, 2)
            self.resends += 1

    def _take_payload(self, reply: _Reply, echo: int) -> None:
        known = (self._received - reply.offset) % (2 * self.ring)
        if known <= len(reply.payload):
            self._incoming += reply.payload[known:]
            self._received += len(reply.payload) - known
        elif echo >= self._rewind_ticket:
            self._must_rewind = True
