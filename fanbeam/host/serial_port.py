"""A board behind a serial port."""

import errno
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import cycle, islice

import serial

from fanbeam.core.serial_protocol import BAUD_RATES
from fanbeam.errors import LinkError
from fanbeam.host.link import LinkPort
from fanbeam.host.pipe import TIMEOUT, Pipe

_POLL_SECONDS = 0.005
_REFUSALS = (OSError, ValueError, NotImplementedError)


class SerialTransport:
    """Finds the board's baud rate by trying each in turn."""

    def __init__(self, port: serial.SerialBase) -> None:
        self.name = str(port.port)
        self._port = port
        self._rates = cycle(BAUD_RATES)
        self.retune()
        # An FTDI bridge otherwise holds a short reply back for 16 ms. Only Linux offers this.
        with suppress(AttributeError, *_REFUSALS):
            port.set_low_latency_mode(True)

    def retune(self) -> None:
        for rate in islice(self._rates, len(BAUD_RATES)):
            # A rate that this bridge or system refuses is not the board's.
            with suppress(Exception):
                self._port.baudrate = rate
                return

    def send(self, data: bytes) -> None:
        with self._reporting_loss():
            self._port.write(data)

    def receive(self) -> bytes:
        with self._reporting_loss():
            return bytes(self._port.read(max(self._port.in_waiting, 1)))

    @contextmanager
    def _reporting_loss(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise LinkError(
                f"{self.name} stopped working ({error}); check the cable, then run again"
            ) from None


@contextmanager
def open_port(url: str, timeout: float = TIMEOUT) -> Iterator[LinkPort]:
    """The core of the board at a device or a pyserial URL, freshly reset."""
    try:
        port = serial.serial_for_url(
            url, min(BAUD_RATES), timeout=_POLL_SECONDS, write_timeout=timeout, exclusive=True
        )
    except _REFUSALS as error:
        raise LinkError(f"cannot open the port {url}: {_explanation(error)}") from None
    with port:
        yield LinkPort(Pipe(SerialTransport(port), timeout))


def _explanation(error: Exception) -> str:
    code = getattr(error, "errno", None)
    if code in (errno.EAGAIN, errno.EBUSY):
        return "another program is using it; close that first"
    if code in (errno.EACCES, errno.EPERM):
        return "permission denied; join the group that owns it, often `dialout`"
    cause = "there is no such device" if code == errno.ENOENT else str(error)
    return (
        f"{cause}; give --port one that `python -m serial.tools.list_ports` lists, or the one "
        "that `fanbeam emulate` prints"
    )
