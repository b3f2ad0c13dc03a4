"""Takes a board for one session, and gives it back."""

import secrets
import time
from contextlib import closing, suppress
from dataclasses import dataclass
from typing import NamedTuple

from fanbeam.core.udp_protocol import ASKS_FOR_PACKING, Reply, Request
from fanbeam.errors import LinkError
from fanbeam.host.udp.channel import Channel
from fanbeam.host.udp.datagrams import Status, control, status_of

_FIRST_RETRY = 0.02
_CLOSE_TRIES = 4


@dataclass(frozen=True, kw_only=True)
class Patience:
    """Times in seconds."""

    keep_alive: float = 0.2
    """The longest that an owner leaves between polls."""
    abandoned: float = 3.0
    """An owner that has not polled for so long is taken to be gone."""
    silence: float = 10.0
    standstill: float = 60.0
    """With replies, but with nothing moving."""


def claim(channel: Channel, session: int, patience: Patience) -> Status:
    """The first status of a board that has been reset for `session`. It tells if that is packed."""
    heard = due = time.monotonic()
    retry = _FIRST_RETRY
    owner_ticket: int | None = None
    seen = heard
    while (now := time.monotonic()) - heard < patience.silence:
        if now >= due:
            if owner_ticket is not None and now - seen >= patience.abandoned:
                channel.send(control(Request.TAKE_OVER, session, owner_ticket, ASKS_FOR_PACKING))
            else:
                channel.send(control(Request.OPEN, session, 0, ASKS_FOR_PACKING))
            due, retry = now + retry, min(2 * retry, patience.keep_alive)
        for datagram in channel.receive(due - now):
            if (status := status_of(datagram, session)) is None:
                continue
            if not status.flags & Reply.REFUSED:
                return status
            if not status.flags & Reply.OWNED:
                continue
            if owner_ticket is None:
                owner_ticket = status.ticket
                heard = seen = time.monotonic()
            elif owner_ticket != status.ticket:
                raise LinkError(
                    f"the board at {channel.name} is busy with another host's run; wait for that "
                    "to end, or stop it"
                )
    cause = f" ({channel.complaint})" if channel.complaint else ""
    raise LinkError(
        f"no board answers at {channel.name}{cause}; check that it is loaded, that this is the "
        "address it was built with, and that the link is up at 1000 Mbit/s: it should answer "
        "`ping`, and docs/guides/board.md says how to read its LED"
    )


def release(channel: Channel, session: int, round_trip: float) -> None:
    """Should this get lost, the next host only has to wait until the board counts as abandoned."""
    with suppress(LinkError):
        for _ in range(_CLOSE_TRIES):
            channel.send(control(Request.CLOSE, session, 0))
            until = time.monotonic() + min(_FIRST_RETRY + 2 * round_trip, 0.25)
            while (left := until - time.monotonic()) > 0:
                statuses = [status_of(datagram, session) for datagram in channel.receive(left)]
                if any(status and status.flags & Reply.REFUSED for status in statuses):
                    return


class FrameCounts(NamedTuple):
    """Of all frames that have reached a board since it was loaded, by their check sequences."""

    good: int
    bad: int


def frame_counts(url: str, seconds: float) -> FrameCounts | None:
    """None if the board's bitstream does not count. A run that is under way is not disturbed."""
    stranger, until = secrets.randbits(32), time.monotonic() + seconds
    with closing(Channel(url)) as channel:
        while time.monotonic() < until:
            channel.send(control(Request.POLL, stranger, 0))
            for datagram in channel.receive(_FIRST_RETRY):
                if status := status_of(datagram, stranger):
                    is_counted = status.flags & Reply.COUNTED
                    return FrameCounts(status.accepted, status.position) if is_counted else None
    raise LinkError(f"no board answers at {url}; check its cable and its LED")


def lost_board(name: str, flags: int) -> LinkError:
    """What a refusal in the middle of a run means."""
    if flags & Reply.USED:
        return LinkError(
            f"another host took the board at {name} while this one was silent; run again when "
            "it is free"
        )
    return LinkError(f"the board at {name} was reset or loaded again; check its power, and rerun")
