"""Frames on a stream of bytes: flags between them, escapes inside, and a CRC-32 at the end."""

import zlib

from fanbeam.core.serial_protocol import CHECK_BYTES, ESCAPE, ESCAPE_FLIP, FLAG

_FLAG = bytes([FLAG])
# The escape comes first, or the escapes put before flags would be escaped again.
_SPELLINGS = [(bytes([byte]), bytes([ESCAPE, byte ^ ESCAPE_FLIP])) for byte in (ESCAPE, FLAG)]
_LONGEST = 4096


def _check(body: bytes) -> bytes:
    return zlib.crc32(body).to_bytes(CHECK_BYTES, "little")


def encode_frame(body: bytes) -> bytes:
    frame = body + _check(body)
    for byte, spelling in _SPELLINGS:
        frame = frame.replace(byte, spelling)
    return _FLAG + frame + _FLAG


class FrameReader:
    """Finds the frames in bytes that come in pieces."""

    def __init__(self) -> None:
        self._unfinished = b""

    def feed(self, data: bytes) -> list[bytes | None]:
        """The body of each frame that `data` completes, or None for a damaged one."""
        *frames, rest = (self._unfinished + data).split(_FLAG)
        self._unfinished = rest[:_LONGEST]
        return [_decode(frame) for frame in frames if frame]


def _decode(frame: bytes) -> bytes | None:
    for byte, spelling in reversed(_SPELLINGS):
        frame = frame.replace(spelling, byte)
    body, check = frame[:-CHECK_BYTES], frame[-CHECK_BYTES:]
    return body if body and check == _check(body) else None
