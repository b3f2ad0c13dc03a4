"""Ethernet frames, as the hosts on the simulated wire make and read them."""

import random
import struct
import zlib
from collections.abc import Callable
from ipaddress import IPv4Address
from typing import NamedTuple

from fanbeam.core import udp_protocol as protocol
from fanbeam.core.udp_protocol import Request
from fanbeam.gateware.ethernet import layout as at

_EVERYONE = b"\xff" * 6
_DONT_FRAGMENT, _MORE_FRAGMENTS = 0x4000, 0x2000


class Node(NamedTuple):
    mac: bytes
    ip: bytes
    port: int

    @classmethod
    def board(cls, ip: IPv4Address) -> "Node":
        return cls(protocol.mac_address(ip), ip.packed, protocol.PORT)

    @classmethod
    def host(cls, number: int) -> "Node":
        """It exists only on the simulated wire, and has an address that is set aside for tests."""
        tail = number.to_bytes(2)
        return cls(b"\x02\x00\x00\x00" + tail, bytes([198, 18]) + tail, 0x8000 | number)


def checksum(data: bytes) -> bytes:
    """The Internet checksum, as 0xFFFF rather than zero."""
    return (0xFFFF - int.from_bytes(data + bytes(len(data) % 2)) % 0xFFFF).to_bytes(2)


def with_check(contents: bytes) -> bytes:
    return contents + zlib.crc32(contents).to_bytes(at.CHECK_BYTES, "little")


def finished(contents: bytes) -> bytes:
    return with_check(contents.ljust(at.SHORTEST_FRAME - at.CHECK_BYTES, b"\0"))


def ip_frame(
    source: Node, target: Node, carried: int, payload: bytes, fragment: int = _DONT_FRAGMENT
) -> bytes:
    length = at.IP_HEADER_BYTES + len(payload)
    start = struct.pack(">sxHxxHBB", at.IPV4[2:], length, fragment, 64, carried)
    header = start + checksum(start + source.ip + target.ip) + source.ip + target.ip
    return finished(target.mac + source.mac + at.IPV4[:2] + header + payload)


def udp_frame(source: Node, target: Node, payload: bytes, fragment: int = _DONT_FRAGMENT) -> bytes:
    length = at.PAYLOAD - at.TRANSPORT + len(payload)
    header = struct.pack(">HHH", source.port, target.port, length)
    pseudo = source.ip + target.ip + struct.pack(">HH", at.UDP, length)
    datagram = header + checksum(pseudo + header + payload) + payload
    return ip_frame(source, target, at.UDP, datagram, fragment)


def datagram_in(frame: bytes, source: Node) -> tuple[Node, bytes] | None:
    """The receiver and the payload, if a host would take this as a datagram from `source`."""
    if len(frame) < at.SHORTEST_FRAME or zlib.crc32(frame) != protocol.CRC_RESIDUE:
        return None
    header = frame[at.IP_HEADER : at.TRANSPORT]
    from_port, to_port, length = struct.unpack_from(">HHH", frame, at.TRANSPORT)
    sender = Node(frame[at.SOURCE : at.ETHER_TYPE], frame[at.IP_SOURCE :][:4], from_port)
    sound = (
        frame.startswith(at.IPV4, at.ETHER_TYPE)
        and frame[at.IP_PROTOCOL] == at.UDP
        and checksum(header) == b"\xff\xff"
        and int.from_bytes(frame[at.IP_LENGTH :][:2]) == at.IP_HEADER_BYTES + length
        and at.TRANSPORT + length + at.CHECK_BYTES <= len(frame)
    )
    if not sound or sender != source:
        return None
    receiver = Node(frame[: at.SOURCE], frame[at.IP_DESTINATION : at.TRANSPORT], to_port)
    return receiver, frame[at.PAYLOAD : at.TRANSPORT + length]


def stray_frame(dice: random.Random, source: Node, board: Node) -> bytes:
    """Something that a board meets on a shared network, and that must not disturb its owner."""
    noise = dice.randbytes(dice.choice([0, 18, 56, dice.randrange(protocol.DATAGRAM_BYTES)]))
    neighbour = Node(board.mac[:5] + bytes([board.mac[5] ^ 1]), board.ip[:3] + b"\0", board.port)

    def arp(target: Node) -> bytes:
        question = at.ARP + at.ARP_REQUEST + source.mac + source.ip + bytes(6) + target.ip
        return finished(_EVERYONE + source.mac + question)

    def ping() -> bytes:
        kind, rest = bytes([at.ECHO_REQUEST, 0]), dice.randbytes(4) + noise
        return ip_frame(source, board, at.ICMP, kind + checksum(kind + rest) + rest)

    def request() -> bytes:
        kind = dice.choice([Request.DATA, Request.POLL, Request.WATCH, Request.CLOSE])
        header = protocol.DATA_HEADER.pack(protocol.REQUEST_MAGIC, kind, dice.getrandbits(32), 0)
        return with_check(header + noise[: min(len(noise) // 2, protocol.DATA_WORDS) * 2])

    makers: list[Callable[[], bytes]] = [
        lambda: arp(board),
        lambda: arp(neighbour),
        ping,
        lambda: udp_frame(source, board, request()),
        lambda: udp_frame(source, neighbour, request()),
        lambda: udp_frame(source, board._replace(port=dice.randrange(1024)), noise),
        lambda: udp_frame(source, board, noise),
        lambda: udp_frame(source, board, request(), _MORE_FRAGMENTS),
        lambda: udp_frame(source, board, dice.randbytes(dice.randrange(1500, 9000))),
        lambda: with_check(ping()[: dice.randrange(1, at.SHORTEST_FRAME - at.CHECK_BYTES)]),
        lambda: finished(board.mac + noise),
        lambda: noise + b"\0",
    ]
    return dice.choice(makers)()
