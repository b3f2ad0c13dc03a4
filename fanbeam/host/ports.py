"""Opens a board, whichever link it has."""

from contextlib import AbstractContextManager

from fanbeam.host.session import CorePort


def open_board(url: str, *, apart: bool = False) -> AbstractContextManager[CorePort]:
    """The freshly reset core at `udp://HOST[:PORT]`, or at a serial device or pyserial URL.

    With `apart`, an Ethernet board is driven by another process, which is faster in a long run.
    """
    from fanbeam.host.udp.address import looks_like_network

    if looks_like_network(url):
        from fanbeam.host.udp import open_udp
        from fanbeam.host.udp.process_port import open_in_process

        return open_in_process(url) if apart else open_udp(url)
    from fanbeam.host.serial_port import open_port

    return open_port(url)
