"""Grey PNG pictures of 8 or 16 bits."""

import struct
import zlib
from collections.abc import Iterator, Mapping
from itertools import takewhile
from pathlib import Path
from typing import Any

import numpy as np
from PIL import PngImagePlugin

from fanbeam.errors import FanbeamError
from fanbeam.files.levels import AS_SRGB, Coding, of_gamma, of_profile
from fanbeam.files.stored import Array, check_picture_size, damaged, reading
from fanbeam.files.text import read_start

_GREY, _PALETTE = 0, 3
"""The format's codes for its kinds of colour."""
_CHANNELS = {_GREY: 1, 2: 3, _PALETTE: 1, 4: 2, 6: 4}
_TRANSFERS = {8: Coding(says_linear=True), 13: AS_SRGB}
"""By their codes in ITU-T H.273."""


def read_png(path: Path) -> tuple[Array, Coding]:
    """The stored levels. Colours that are all grey count as grey."""
    with reading(path):
        width, height, bits, colour = struct.unpack(">16xIIBB", read_start(path, 26))
        check_picture_size(path, (height, width))
        # Pillow would drop the low byte of 16-bit colours, and stretch greys of under 8 bits.
        if bits != 8 and (colour, bits) != (_GREY, 16) and colour != _PALETTE:
            kind = "grey" if colour == _GREY else "colour or transparency"
            raise FanbeamError(f"{path} has {bits}-bit {kind}; save it as 8-bit or 16-bit grey")
        with PngImagePlugin.PngImageFile(path) as picture:
            picture.verify()
        with PngImagePlugin.PngImageFile(path) as picture:
            if picture.n_frames > 1:
                raise FanbeamError(f"{path} is animated; save each frame as a file of its own")
            coding = _coding(path, picture.info)
            stored = np.asarray(picture)
            if not stored[-2:].any(axis=1).all():
                _check_rows(path, height * (1 + width * _CHANNELS[colour] * bits // 8))
            if colour == _GREY:
                return stored.astype(f"u{bits // 8}", copy=False), coding
            channels = np.asarray(picture.convert("RGBA"))
    if (channels[..., 1:3] != channels[..., :1]).any() or (channels[..., 3] != 255).any():
        raise FanbeamError(
            f"{path} is a colour picture or partly transparent; save the measured values as grey "
            "levels"
        )
    return channels[..., 0], coding


def _coding(path: Path, info: Mapping[Any, Any]) -> Coding:
    """By the first of cICP, iCCP, sRGB and gAMA that the file has, as PNG's third edition says."""
    before_pixels = takewhile(lambda chunk: chunk[0] != b"IDAT", _chunks(path))
    if code_points := dict(before_pixels).get(b"cICP"):
        _, transfer, _, is_full_range = code_points
        known = _TRANSFERS.get(transfer) if is_full_range else None
        return known or Coding(f"a video curve (cICP {transfer})")
    if "icc_profile" in info:
        return of_profile(info["icc_profile"])
    if "srgb" in info:
        return AS_SRGB
    return of_gamma(1 / info["gamma"]) if info.get("gamma") else Coding()


def _chunks(path: Path) -> Iterator[tuple[bytes, bytes]]:
    """The kind and the data of each, in a file that has been verified."""
    with path.open("rb") as file:
        file.seek(8)
        while (head := struct.unpack(">I4s", file.read(8)))[1] != b"IEND":
            yield head[1], file.read(head[0] + 4)[:-4]


def _check_rows(path: Path, least_bytes: int) -> None:
    """Pillow leaves the last rows at 0 if the compressed stream is whole but too short."""
    packed = b"".join(data for kind, data in _chunks(path) if kind == b"IDAT")
    if len(zlib.decompressobj().decompress(packed, least_bytes)) < least_bytes:
        raise damaged(path, "its rows end early")
