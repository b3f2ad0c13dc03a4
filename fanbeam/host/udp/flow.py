"""One session's datagrams: what to send, and what each reply means. It has no socket or clock."""

from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from fanbeam.core import udp_protocol as protocol
from fanbeam.core.udp_protocol import CHECK_BYTES, DATA_WORDS, Request
from fanbeam.host.udp import datagrams
from fanbeam.host.udp.datagrams import DATA_BYTES, Status
from fanbeam.host.udp.orders import Attempt, Kind, Order, wrong_amount

MOST_AHEAD, LEAST_AHEAD = 128, 8
"""Datagrams on their way to a core that outruns the wire. The most cover a round trip of 1 ms."""
_POLLS_IN_WINDOW = 4
_GROWTH = 1 / 8
_MOST_ATTEMPTS = 32
"""Under way at once, which also bounds the short replies that may wait in the socket."""
_LEAST_RETRY = 0.002
_HEADER = protocol.REPLY_HEADER.size
_HALF = 1 << 31


@dataclass
class Counters:
    datagrams_sent: int = 0
    """Of commands, repeats included."""
    datagrams_resent: int = 0
    replies: int = 0
    tiles_redone: int = 0
    reads_redone: int = 0


class Flow:
    """`capacity` is how many bytes of pixels the host can hold while it is not looking."""

    def __init__(
        self, opening: Status, send: Callable[[bytes], None], *, capacity: int, keep_alive: float
    ) -> None:
        self.counters = Counters()
        self.round_trip = 0.0
        self.changes = 0
        """Rises whenever the board has got further."""
        self.unanswered = 0
        self._send, self._keep_alive = send, keep_alive
        self._session, self._bits = opening.session, opening.pixel_bits
        self._capacity = min(max(capacity, 4 * protocol.SLOT_BYTES), 1 << 22)
        self._waiting: deque[Order] = deque()
        self._again: deque[Order] = deque()
        self._unaccepted: deque[Attempt] = deque()
        self._unanswered: deque[Attempt] = deque()

        # Counts of datagrams to the board.
        self._accepted = self._next = self._furthest = self._planned = self._polled = 0
        self._credit = self._ring = opening.room // DATA_WORDS
        self._window = float(MOST_AHEAD)
        # Positions in what the board sends.
        self._position = self._expected = self._granted = 0

        self._ticket = opening.ticket
        self._polls: deque[tuple[int, int, float]] = deque()
        """Ticket, datagrams sent before it, and time."""
        self._watching = False
        self._poll_due, self._retry = 0.0, _LEAST_RETRY

    def add(self, order: Order) -> None:
        self._waiting.append(order)

    @property
    def busy(self) -> bool:
        return bool(self._unaccepted or self._unanswered)

    def unfinished(self) -> Iterator[Order]:
        started = (attempt.order for attempt in (*self._unaccepted, *self._unanswered))
        yield from (*started, *self._again, *self._waiting)

    def take(self, status: Status, datagram: bytes, now: float) -> None:
        """Learn from a reply. One that comes late or twice teaches nothing wrong."""
        _, _, _, accepted, position, ticket, room, _ = status
        self.counters.replies += 1
        self.unanswered = 0
        accepted = self._accepted + (accepted - self._accepted + _HALF & 0xFFFFFFFF) - _HALF
        if accepted > self._accepted:
            self._note_accepted(accepted)
        if (credit := accepted + room // DATA_WORDS) > self._credit:
            self._credit = credit
        if self._polls and (ticket - self._polls[0][0]) & 0xFFFF < 0x8000:
            self._note_echo(ticket, now)

        position = self._position + (position - self._position + _HALF & 0xFFFFFFFF) - _HALF
        if pixels := datagram[_HEADER:-CHECK_BYTES]:
            self._store(position, pixels)
            position += len(pixels)
        if position > self._position:
            self._position = position
            self.changes += 1
            if not self._unanswered or position >= self._unanswered[0].end:
                self._close_attempts()

    def _note_accepted(self, accepted: int) -> None:
        if accepted > self._furthest:
            raise wrong_amount()
        self._window = min(self._window + _GROWTH * (accepted - self._accepted), MOST_AHEAD)
        self._accepted, self._next = accepted, max(self._next, accepted)
        self.changes += 1
        while self._unaccepted:
            attempt = self._unaccepted[0]
            order = attempt.order
            order.delivered = min(max((accepted - attempt.first) * DATA_BYTES, 0), order.size)
            if accepted < attempt.last:
                break
            self._unaccepted.popleft().forget_commands()
            if not order.pixels:
                order.finish(self._bits)

    def _note_echo(self, ticket: int, now: float) -> None:
        polls, sent_before = self._polls, 0
        while polls and (behind := (ticket - polls[0][0]) & 0xFFFF) < 0x8000:
            _, sent_before, time = polls.popleft()
            if not behind:
                self.round_trip += (now - time - self.round_trip) / (4 if self.round_trip else 1)
        self._retry = max(2 * self.round_trip, _LEAST_RETRY)
        if self._accepted < sent_before:
            # The board has seen a later poll, so the datagram that it waits for is lost.
            self._next = self._polled = self._accepted
            self._window = max(self._window / 2, LEAST_AHEAD)
            polls.clear()

    def _store(self, position: int, pixels: bytes) -> None:
        for attempt in self._unanswered:
            if position < attempt.end:
                order, offset = attempt.order, position - attempt.start
                if position + len(pixels) > attempt.end:
                    raise wrong_amount()
                if offset >= 0 and offset not in order.pieces:
                    order.pieces[offset] = pixels
                    order.received += len(pixels)
                return

    def _close_attempts(self) -> None:
        if self._position > self._expected:
            raise wrong_amount()
        while self._unanswered and self._position >= (attempt := self._unanswered[0]).end:
            order = attempt.order
            if order.received >= attempt.end - attempt.start:
                order.finish(self._bits)
            else:
                self._again.append(order)
                self.counters.tiles_redone += order.kind is Kind.TILE
                self.counters.reads_redone += order.kind is Kind.READ
            self._unanswered.popleft()

    def pump(self, now: float) -> float:
        """Send all that may be sent. Returns the time by which to call again."""
        starved = self._send_commands(now)
        grant_is_low = self._granted < min(self._expected, self._position + self._capacity // 2)
        all_is_sent = self._polled < self._next == self._planned
        if now >= self._poll_due:
            self._retry = min(2 * self._retry, self._keep_alive)
            self._poll(now, starved)
        elif grant_is_low or all_is_sent or (starved and not self._watching):
            self._poll(now, starved)
        return self._poll_due

    def _send_commands(self, now: float) -> bool:
        """Returns whether more are waiting for room in the board's ring."""
        while attempt := self._current():
            # While a tile is read out the lanes may stand still, and then only credit is safe.
            ahead = attempt.order.outruns_wire and self._position >= attempt.start
            window = int(self._window)
            limit = max(self._credit, self._accepted + window) if ahead else self._credit
            between_polls = max(window // _POLLS_IN_WINDOW if ahead else self._ring // 2, 1)
            first, last = self._next, min(limit, attempt.last, self._next + between_polls)
            if last <= first:
                return not ahead
            self._send(datagrams.burst(self._session, first, attempt.commands(first, last)))
            self.counters.datagrams_sent += last - first
            self.counters.datagrams_resent += min(last, self._furthest) - first
            self._next, self._furthest = last, max(self._furthest, last)
            if last - self._polled >= between_polls or (ahead and last == limit):
                self._poll(now, not ahead)
        return False

    def _current(self) -> Attempt | None:
        """The attempt that the next datagram belongs to."""
        for attempt in self._unaccepted:
            if self._next < attempt.last:
                return attempt
        while (queue := self._again or self._waiting) and len(self._unanswered) < _MOST_ATTEMPTS:
            order = queue[0]
            if self._unanswered and self._unanswered[0].order.kind is not order.kind:
                break
            queue.popleft()
            if queue is self._again or order.future.set_running_or_notify_cancel():
                attempt = Attempt(order, self._planned, self._expected, self._bits)
                self._planned, self._expected = attempt.last, attempt.end
                self._unaccepted.append(attempt)
                if order.pixels:
                    self._unanswered.append(attempt)
                return attempt
        return None

    def _poll(self, now: float, watch: bool) -> None:
        self._ticket += 1
        self._granted = self._position + self._capacity
        kind = Request.WATCH if watch else Request.POLL
        self._send(datagrams.control(kind, self._session, self._ticket, self._granted))
        self._polls.append((self._ticket, self._next, now))
        self._polled, self._watching = self._next, watch
        self.unanswered += 1
        wait = min(self._retry, self._keep_alive) if self.busy else self._keep_alive
        self._poll_due = now + wait
