"""Text as editors, Windows and spreadsheets save it, brought to one form."""

import codecs
import re
from pathlib import Path

from fanbeam.common.limits import in_bytes
from fanbeam.errors import FanbeamError

# UTF-32 comes first, because its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_FULL_WIDTH = 0xFEE0
"""How far from ASCII its wide forms lie, which East Asian keyboards type."""
_PLAIN_FORMS = {
    "\r\n": "\n",
    "\r": "\n",
    "\ufeff": "",
    "\u200b": "",
    "\u00a0": " ",
    "\u202f": " ",
    "\u2212": "-",
    "\u201c": '"',
    "\u201d": '"',
    "\u201e": '"',
    "\u2018": "'",
    "\u2019": "'",
}


def read_start(path: Path, count: int) -> bytes:
    """Up to `count` bytes of a file, or a message that says why there are none."""
    try:
        with path.open("rb") as file:
            return file.read(count)
    except FileNotFoundError:
        raise FanbeamError(f"{path} does not exist; check its name and folder") from None
    except IsADirectoryError:
        raise FanbeamError(f"{path} is a folder; name a file in it") from None
    except OSError as error:
        raise FanbeamError(f"{path} cannot be read: {error.strerror}") from None


def read_text(path: Path, limit: int) -> str:
    """A file of at most `limit` bytes, with plain line ends, spaces, quotes and minus signs."""
    too_large = path.is_file() and path.stat().st_size > limit
    data = b"" if too_large else read_start(path, limit + 1)
    if too_large or len(data) > limit:
        raise FanbeamError(
            f"{path} is larger than {in_bytes(limit)}, the limit for such a text file; "
            "check that it is the right one, and save large arrays as .npy"
        )
    try:
        text = _decode(data).rstrip("\x1a")
    except UnicodeDecodeError:
        raise FanbeamError(f"{path} is cut off or damaged; save it again as UTF-8") from None
    if "\0" in text:
        raise FanbeamError(f"{path} is not a text file; check that it is the right one")
    if not text.isascii():
        text = re.sub("[\uff01-\uff5e]", lambda wide: chr(ord(wide[0]) - _FULL_WIDTH), text)
    for typed, plain in _PLAIN_FORMS.items():
        text = text.replace(typed, plain)
    return text


def looks_like_text(start: bytes) -> bool:
    """Whether a file that begins so is text rather than binary numbers."""
    try:
        text = _decode(start[: len(start) // 4 * 4] or start)
    except UnicodeDecodeError:
        return False
    plain = sum(letter.isascii() for letter in text)
    return plain > 0.8 * len(text) and not re.search(r"[\x00-\x08\x0e-\x19]", text)


def _decode(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return data.decode(encoding)
    start = data[:512]
    even_zeros, odd_zeros = start[::2].count(0), start[1::2].count(0)
    if max(even_zeros, odd_zeros) > len(start) / 3 and min(even_zeros, odd_zeros) == 0:
        return data.decode("utf-16-be" if even_zeros else "utf-16-le")
    try:
        return data.decode("utf-8")
    except UnicodeDecodeError:
        # Keys and numbers are ASCII in every code page, so a wrong guess touches only remarks.
        return data.decode("cp1252", errors="replace")
