"""Reads `udp://HOST[:PORT]`."""

import ipaddress
import re
import socket

from fanbeam.core.udp_protocol import DEFAULT_IP, PORT
from fanbeam.errors import FanbeamError

_URL = re.compile(r"udp://([^\s:/@?#\[\]]+)(?::([0-9]{1,5}))?/?", re.IGNORECASE)
_BARE_ADDRESS = re.compile(r"[0-9]+(\.[0-9]+){3}(:[0-9]+)?")
_EXAMPLE = f"udp://{DEFAULT_IP}"


def looks_like_network(url: str) -> bool:
    """Whether the user means an Ethernet board, even if the form is wrong."""
    return url.strip().lower().startswith("udp:") or bool(_BARE_ADDRESS.fullmatch(url.strip()))


def resolve(url: str) -> tuple[str, int]:
    """The one IPv4 address and port that `url` names."""
    if not (parts := _URL.fullmatch(url.strip())):
        raise FanbeamError(f"{url!r} is not udp://HOST[:PORT]; name the board as in {_EXAMPLE}")
    host, port = parts[1], int(parts[2] or PORT)
    if not 0 < port < 1 << 16:
        raise FanbeamError(f"the port in {url} must be from 1 to 65535; leave it out for a board")
    try:
        # The system would also take 192.168.1 or 192.168.1.050, and mean some other host by them.
        is_number = not host.strip("0123456789.")
        address = ipaddress.IPv4Address(host if is_number else socket.gethostbyname(host))
    except (OSError, ValueError):
        raise FanbeamError(
            f"{host!r} is neither an IPv4 address nor a known host; give the address that the "
            f"board was built with, as in {_EXAMPLE}"
        ) from None
    if address.is_multicast or address.is_reserved or address.packed[0] == 0:
        raise not_one_board(url)
    return str(address), port


def not_one_board(url: str) -> FanbeamError:
    return FanbeamError(
        f"{url} is a broadcast, multicast or reserved address; name one board, as in {_EXAMPLE}"
    )
