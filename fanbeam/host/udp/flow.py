"""One session's datagrams: what to send, and what each reply means. It has no socket or clock.

The board keeps commands in a ring of a few datagrams. It takes only the datagram that is next in
sequence, and only if that fits, and it says nothing unless it is polled. Each reply tells how many
datagrams it has taken and how much room is left. That room is the host's credit.

The wire fills the ring in less than a round trip, so credit alone would leave the core idle. It
serves only where speed matters little. A submitted tile's datagrams are spaced on the wire as
`pacing` describes, and the host runs far ahead of the replies.

Every poll carries a new ticket. If a reply echoes a ticket but lacks a datagram that was sent
before it, that datagram is lost, and the host sends again from there. No timer ever sends data
again, so a slow board is never flooded.

Pixels come back in the replies, up to a position that the host grants from the room in its socket.
The board keeps no copy of them. So if a reply is lost, the host has the whole tile computed again.
"""

from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from fanbeam.core import udp_protocol as protocol
from fanbeam.core.udp_protocol import DATA_WORDS, Reply, Request
from fanbeam.host.udp import datagrams
from fanbeam.host.udp.bursts import Bursts
from fanbeam.host.udp.datagrams import Status, Stretch
from fanbeam.host.udp.inbox import Inbox
from fanbeam.host.udp.orders import MOST_AT_ONCE, Attempt, Kind, Order
from fanbeam.host.udp.pacing import Pacer
from fanbeam.host.udp.pixels import PackedPixels, WholePixels, wrong_amount

MOST_AHEAD, LEAST_AHEAD = 6 * MOST_AT_ONCE, 8
"""Paced datagrams and fillers that may be on their way. The most cover a round trip of 2.7 ms."""
_POLLS_IN_LEAD = 4
_PACED_GRANT = 3
"""Times the capacity. A grant waits behind the lead, and the host reads while it sends tiles."""
_GROWTH = 1 / 8
_MOST_ATTEMPTS = 32
"""Under way at once, which also bounds the short replies that may wait in the socket."""
_LEAST_RETRY = 0.002
_HALF = 1 << 31
_REFUSED = Reply.REFUSED.value


@dataclass
class Counters:
    datagrams_sent: int = 0
    """Of commands, repeats included."""
    datagrams_resent: int = 0
    replies: int = 0
    tiles_redone: int = 0
    reads_redone: int = 0
    fillers_sent: int = 0


class Flow:
    """`send` is like `Channel.send`. `capacity` is how many bytes of pixels can wait unread."""

    def __init__(
        self,
        opening: Status,
        send: Callable[..., None],
        *,
        capacity: int,
        keep_alive: float,
    ) -> None:
        self.counters = Counters()
        self.round_trip = 0.0
        self.heard = self.moved = 0.0
        """When the board last replied, and when it last got further or had nothing to do."""
        self.unanswered = self.fruitless = 0
        """Polls since each of those."""
        self.refusal: int | None = None
        """The flags of a refusal, unless a reply to the owner has come after it."""
        is_packed = bool(opening.flags & Reply.PACKED)
        self.bursts = Bursts(opening.session, is_packed=is_packed)
        self.pixels = (PackedPixels if is_packed else WholePixels)(opening.pixel_bits)
        self.pacer = Pacer(opening.room, self.pixels)
        self._send, self._keep_alive, self._session = send, keep_alive, opening.session
        self._capacity = min(max(capacity, 4 * protocol.SLOT_BYTES), 1 << 21)
        self._waiting: deque[Order] = deque()
        self._again: deque[Order] = deque()
        self._unaccepted: deque[Attempt] = deque()
        self._awaited: deque[Attempt] = deque()

        # Counts of datagrams to the board.
        self._accepted = self._next = self._furthest = self._planned = 0
        self._copies = 0
        """Of the next datagram, as fillers."""
        self._credit = self._ring = opening.room // DATA_WORDS
        # Counts of slots on the wire, which hold datagrams and fillers.
        self._slots = self._polled = self._arrived = 0
        self._lead = float(MOST_AHEAD)
        # Positions in what the board sends.
        self._position = self._expected = self._granted = 0

        self._ticket = opening.ticket
        self._polls: deque[tuple[int, int, int, float]] = deque()
        """Ticket, the datagrams and the slots that were sent before it, and time."""
        self._watching = False
        self._poll_due, self._retry = 0.0, _LEAST_RETRY

    def add(self, order: Order) -> None:
        self._waiting.append(order)

    @property
    def busy(self) -> bool:
        return bool(self._unaccepted or self._awaited)

    def unfinished(self) -> Iterator[Order]:
        started = (attempt.order for attempt in (*self._unaccepted, *self._awaited))
        yield from (*started, *self._again, *self._waiting)

    def take(self, replies: Inbox, now: float) -> None:
        """Learn from what has come. A reply that is late or repeated teaches nothing wrong."""
        for stretch in datagrams.stretches(replies, self._session, self.pixels.reply_extent):
            _, flags, _, accepted, position, ticket, room, _ = stretch.status
            if flags & _REFUSED:
                self.refusal = flags
                continue
            self.counters.replies += len(stretch.sizes) or 1
            self.heard, self.unanswered, self.refusal = now, 0, None
            self._note_status(accepted, ticket, room, now)
            position = self._position + (position - self._position + _HALF & 0xFFFFFFFF) - _HALF
            if len(stretch.sizes):
                position += stretch.contents.shape[1]
                self._store(position - stretch.contents.size, stretch)
            if position > self._position:
                self._position = position
                self.moved, self.fruitless = now, 0
                if not self._awaited or position >= self._awaited[0].end:
                    self._close_attempts()

    def _note_status(self, accepted: int, ticket: int, room: int, now: float) -> None:
        accepted = self._accepted + (accepted - self._accepted + _HALF & 0xFFFFFFFF) - _HALF
        if accepted > self._accepted:
            self.moved, self.fruitless = now, 0
            self._note_accepted(accepted)
        self._credit = max(self._credit, accepted + room // DATA_WORDS)
        if self._polls and (ticket - self._polls[0][0]) & 0xFFFF < 0x8000:
            self._note_echo(ticket, now)

    def _note_accepted(self, accepted: int) -> None:
        # One more may have been taken from its filler.
        if accepted > self._furthest + 1:
            raise wrong_amount()
        self._lead = min(self._lead + _GROWTH * (accepted - self._accepted), MOST_AHEAD)
        self._accepted = accepted
        # The fillers of a datagram that was taken early must still be sent, to keep the pace.
        if accepted > self._next + bool(self._copies):
            self._next, self._copies = accepted, 0
        while self._unaccepted:
            attempt = self._unaccepted[0]
            order = attempt.order
            order.delivered = min(accepted, attempt.last) - attempt.first
            if accepted < attempt.last:
                break
            self._unaccepted.popleft()
            if self._next < attempt.last:
                self._next, self._copies = attempt.last, 0
            if not order.pixels:
                order.finish(attempt.answer.pixels())

    def _note_echo(self, ticket: int, now: float) -> None:
        polls, sent_before = self._polls, 0
        while polls and (behind := (ticket - polls[0][0]) & 0xFFFF) < 0x8000:
            _, sent_before, self._arrived, time = polls.popleft()
            if not behind:
                self.round_trip += (now - time - self.round_trip) / (4 if self.round_trip else 1)
        self._retry = max(2 * self.round_trip, _LEAST_RETRY)
        if self._accepted < sent_before:
            # The board has seen a later poll, so the datagram that it waits for is lost.
            self._next, self._copies = self._accepted, 0
            self._arrived = self._polled = self._slots
            self._lead = max(self._lead / 2, LEAST_AHEAD)
            self.pacer.note_loss()
            polls.clear()

    def _store(self, start: int, stretch: Stretch) -> None:
        _, contents, sizes = stretch
        step = contents.shape[1]
        for attempt in self._awaited:
            low, high = max(attempt.start - start, 0), min(attempt.end - start, contents.size)
            if high <= 0:
                continue
            if low >= high:
                break
            if low % step or high % step:
                raise wrong_amount()
            own = slice(low // step, high // step)
            attempt.answer.put(start + low - attempt.start, contents[own], sizes[own])

    def _close_attempts(self) -> None:
        if self._position > self._expected:
            raise wrong_amount()
        while self._awaited and self._position >= (attempt := self._awaited[0]).end:
            order = attempt.order
            if attempt.answer.received == attempt.answer.extent:
                if order.pace:
                    self.pacer.note_answer(order.pixels, int(attempt.answer.sizes.sum()))
                order.finish(attempt.answer.pixels())
            else:
                self._again.append(order)
                self.counters.tiles_redone += order.kind is Kind.TILE
                self.counters.reads_redone += order.kind is Kind.READ
            self._awaited.popleft()

    def pump(self, now: float) -> float:
        """Send all that may be sent. Returns the time by which to call again."""
        if not self.busy:
            self.moved, self.fruitless = now, 0
        starved = self._send_commands(now)
        grant_is_low = self._granted < min(self._expected, self._position + self._capacity // 2)
        all_is_sent = self._polled < self._slots and self._next == self._planned
        if now >= self._poll_due:
            self._retry = min(2 * self._retry, self._keep_alive)
            self._send(self._poll(now, starved))
        elif grant_is_low or all_is_sent or (starved and not self._watching):
            self._send(self._poll(now, starved))
        return self._poll_due

    def _send_commands(self, now: float) -> bool:
        """Returns whether more are waiting for room in the board's ring."""
        while attempt := self._current():
            is_paced, lead = attempt.order.pace is not None, int(self._lead)
            room = self._arrived + lead - self._slots if is_paced else self._credit - self._next
            if room <= 0:
                return not is_paced
            between_polls = lead // _POLLS_IN_LEAD if is_paced else max(self._ring // 2, 1)
            between_polls, first = min(between_polls, MOST_AT_ONCE), self._next
            contents, slots, self._next, self._copies = attempt.datagrams(
                first, self._copies, min(room, between_polls)
            )
            self._slots += slots
            self.counters.datagrams_sent += self._next - first
            self.counters.fillers_sent += slots - (self._next - first)
            self.counters.datagrams_resent += max(min(self._next, self._furthest) - first, 0)
            self._furthest = max(self._furthest, self._next)
            if self._slots - self._polled >= between_polls or (is_paced and slots == room):
                self._send(contents, self._poll(now, not is_paced))
            else:
                self._send(contents)
        return False

    def _current(self) -> Attempt | None:
        """The attempt that the next datagram belongs to."""
        for attempt in self._unaccepted:
            if self._next < attempt.last:
                return attempt
        while (queue := self._again or self._waiting) and len(self._awaited) < _MOST_ATTEMPTS:
            order = queue[0]
            if self._awaited and self._awaited[0].order.kind is not order.kind:
                break
            queue.popleft()
            if queue is self._again or order.future.set_running_or_notify_cancel():
                attempt = self._attempt(order)
                self._planned, self._expected = attempt.last, attempt.end
                self._unaccepted.append(attempt)
                if order.pixels:
                    self._awaited.append(attempt)
                return attempt
            order.bursts = []
        return None

    def _attempt(self, order: Order) -> Attempt:
        fillers = np.zeros(len(order.sizes), np.int64)
        if not self._awaited:
            self.pacer.restart()
        if order.pace:
            fillers = self.pacer.fillers(order.pace, order.pixels, order.run_ends, order.sizes)
        order.answer = order.answer or order.empty_answer(self.pixels)
        return Attempt(order, self._planned, self._expected, order.answer, fillers)

    def _poll(self, now: float, watch: bool) -> bytes:
        """A new one, which counts as sent."""
        self._ticket += 1
        is_paced = bool(self._awaited and self._awaited[0].order.pace)
        self._granted = self._position + self._capacity * (_PACED_GRANT if is_paced else 1)
        kind = Request.WATCH if watch else Request.POLL
        self._polls.append((self._ticket, self._next, self._slots, now))
        self._polled, self._watching = self._slots, watch
        self.unanswered += 1
        self.fruitless += 1
        wait = min(self._retry, self._keep_alive) if self.busy else self._keep_alive
        self._poll_due = now + wait
        return datagrams.control(kind, self._session, self._ticket, self._granted)
