"""A socket that talks to one board."""

import errno
import platform
import selectors
import socket
import sys
from collections.abc import Sequence
from contextlib import suppress

from fanbeam.core.udp_protocol import DATAGRAM_BYTES
from fanbeam.errors import LinkError
from fanbeam.host.udp.address import not_one_board, resolve
from fanbeam.host.udp.inbox import Inbox, LinuxInbox

_UDP_SEGMENT = 103
"""Linux's option with which one call sends many datagrams."""
_CANNOT_CUT = {errno.EIO, errno.EINVAL, errno.EMSGSIZE}
"""What an interface says that cannot cut such a batch up."""
_BUFFER_SIZES = (4 << 20, 1 << 20, 256 << 10)
_BUFFER_COST = 4
"""A datagram of a kilobyte may be charged a whole page of the buffer."""
_MOST_AT_ONCE = 128
_SEND_SECONDS = 0.1


def _reason(error: OSError) -> str:
    reason = error.strerror or str(error)
    if error.errno == errno.EHOSTUNREACH and platform.system() == "Darwin":
        return (
            f"{reason}; if `ping` works, macOS keeps this program from the local network, so allow "
            "your terminal under Privacy & Security, Local Network, in System Settings"
        )
    return reason


class Channel:
    """What the system will not send counts as lost, and `complaint` keeps its reason."""

    def __init__(self, url: str, *, batch: bool = sys.platform == "linux") -> None:
        self.name = url.strip()
        self.complaint: str | None = None
        address = resolve(url)
        self._socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        try:
            self._socket.connect(address)
        except OSError as error:
            self._socket.close()
            if error.errno == errno.EACCES:
                raise not_one_board(self.name) from None
            raise LinkError(
                f"this computer has no route to {self.name} ({_reason(error)}); plug the cable "
                "in, and give that interface an address in the board's network"
            ) from None
        self._socket.setblocking(False)
        for option in (socket.SO_RCVBUF, socket.SO_SNDBUF):
            # Linux cuts a size down to its limit, while macOS refuses it.
            any(self._set(socket.SOL_SOCKET, option, size) for size in _BUFFER_SIZES)
        self.capacity = self._socket.getsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF) // _BUFFER_COST
        """Bytes of pixels that may wait in the socket."""
        self._batch = batch and self._set(socket.IPPROTO_UDP, _UDP_SEGMENT, DATAGRAM_BYTES)
        self._inbox = (LinuxInbox if batch else Inbox)(_MOST_AT_ONCE)
        self._bell, self._rope = socket.socketpair()
        self._rope.setblocking(False)
        self._selector = selectors.DefaultSelector()
        for source in (self._socket, self._bell):
            self._selector.register(source, selectors.EVENT_READ)

    def _set(self, level: int, option: int, value: int) -> bool:
        try:
            self._socket.setsockopt(level, option, value)
        except OSError:
            return False
        return True

    def close(self) -> None:
        for part in (self._selector, self._socket, self._bell, self._rope):
            part.close()

    def send(self, *parts: bytes | memoryview) -> None:
        """In each part, datagrams lie end to end, and all but the last are of full size."""
        if self._batch:
            is_one_batch = not any(len(part) % DATAGRAM_BYTES for part in parts[:-1])
            batches = [parts] if is_one_batch else [(part,) for part in parts]
            if _CANNOT_CUT.isdisjoint([self._send(batch) for batch in batches]):
                return
            self._batch = False
            self._set(socket.IPPROTO_UDP, _UDP_SEGMENT, 0)
        for view in [memoryview(part) for part in parts]:
            for start in range(0, len(view), DATAGRAM_BYTES):
                self._send([view[start : start + DATAGRAM_BYTES]])

    def _send(self, parts: Sequence[bytes | memoryview]) -> int | None:
        def send() -> int:
            return self._socket.sendmsg(parts) if len(parts) > 1 else self._socket.send(parts[0])

        try:
            try:
                send()
            except BlockingIOError:
                self._socket.settimeout(_SEND_SECONDS)
                try:
                    send()
                finally:
                    self._socket.setblocking(False)
        except OSError as error:
            self._note(error)
            return error.errno
        return None

    def receive(self, timeout: float) -> Inbox:
        """What has come, after waiting for the first datagram, `wake` or the timeout.

        It is valid until the next call.
        """
        try:
            self._inbox.fill(self._socket)
            if not len(self._inbox.sizes):
                for key, _ in self._selector.select(timeout):
                    if key.fileobj is self._bell:
                        self._bell.recv(4096)
                    else:
                        self._inbox.fill(self._socket)
        except OSError as error:
            self._note(error)
        return self._inbox

    def wake(self) -> None:
        """End a wait in `receive`. Any thread may call it."""
        with suppress(OSError):
            self._rope.send(b"\0")

    def _note(self, error: OSError) -> None:
        # Windows reports a closed port as a reset.
        if isinstance(error, ConnectionRefusedError | ConnectionResetError):
            raise LinkError(
                f"the port at {self.name} is closed, so that is no board; check the address, or "
                "that `fanbeam emulate` is still running"
            ) from None
        self.complaint = _reason(error)
