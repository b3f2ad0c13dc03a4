"""What fanbeam raises and warns with."""

import difflib
from collections.abc import Iterable

__all__ = ["FanbeamError", "FanbeamWarning"]


class FanbeamError(Exception):
    """A problem that the user can mend. The message names the cause and the mend."""


class LinkError(FanbeamError):
    """A board cannot be reached. What it gave before stands, and another board can go on."""


class FanbeamWarning(UserWarning):
    """The result stands, but the user should know how it came about."""


def suggestion(word: str, choices: Iterable[str]) -> str:
    """The end of a message about an unknown `word`: the nearest choice, or all of them."""
    known = list(choices)
    nearest = difflib.get_close_matches(word.lower(), known, n=1)
    return f"did you mean {nearest[0]!r}?" if nearest else f"choose from {', '.join(known)}"
