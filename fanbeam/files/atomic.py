"""Outputs that appear whole or not at all."""

import errno
import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from fanbeam.errors import FanbeamError

_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


@contextmanager
def naming(path: str | os.PathLike[str]) -> Iterator[None]:
    """A full disk is reported without the name of any file, so this adds it."""
    try:
        yield
    except OSError as error:
        if error.errno not in _NO_ROOM:
            raise
        raise FanbeamError(
            f"{path} cannot be written: {error.strerror}; make room, or choose another place"
        ) from None


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """A temporary file with the same suffix, which becomes `path` if the block succeeds.

    Missing folders are made. A place that cannot be written is refused on entry.
    """
    if Path(path).is_dir():
        raise FanbeamError(f"{path} is a folder; name a file to write")
    if Path(path).exists() and not Path(path).is_file():
        # A device or a pipe, such as /dev/stdout, must be written to and never replaced.
        with naming(path):
            yield Path(path)
        return
    target = Path(path).resolve()
    temporary = target.with_name(f".partial-{secrets.token_hex(6)}{Path(path).suffix}")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        temporary.touch(exist_ok=False)
    except OSError as error:
        raise FanbeamError(
            f"{path} cannot be written: {error.strerror}; choose another place"
        ) from None
    try:
        with naming(path):
            yield temporary
            temporary.replace(target)
    finally:
        temporary.unlink(missing_ok=True)
