"""Checks of single values that users give, with messages that show the value."""

import math
import numbers
import reprlib
import warnings
from collections.abc import Callable, Hashable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from functools import lru_cache
from typing import TypeVar

import numpy as np

from fanbeam.common.arrays import Floats
from fanbeam.errors import FanbeamError, FanbeamWarning, suggestion

# Wide enough for any unit of length, and narrow enough that no square of one overflows.
_SMALLEST, _LARGEST = 1e-15, 1e15

_Result = TypeVar("_Result")


@dataclass
class Record:
    """What was said while a `recording` was open, each sentence once."""

    warnings: list[str] = field(default_factory=list)
    guesses: list[str] = field(default_factory=list)


_records: ContextVar[tuple[Record, ...]] = ContextVar("records", default=())


@contextmanager
def recording() -> Iterator[Record]:
    record = Record()
    token = _records.set((*_records.get(), record))
    try:
        yield record
    finally:
        _records.reset(token)


def record_warning(message: str) -> None:
    for record in _records.get():
        record.warnings += [message] * (message not in record.warnings)


def warn(message: str) -> None:
    record_warning(message)
    warnings.warn(message, FanbeamWarning, stacklevel=2)


def remembering(function: Callable[..., _Result], most: int) -> Callable[..., _Result]:
    """`function` with its last results kept, and their warnings recorded again at each call.

    A cluster's worker outlives a run, and must pass them on to the next one too.
    """

    @lru_cache(maxsize=most)
    def with_warnings(*arguments: Hashable) -> tuple[_Result, list[str]]:
        with recording() as record:
            return function(*arguments), record.warnings

    def remembered(*arguments: Hashable) -> _Result:
        result, messages = with_warnings(*arguments)
        for message in messages:
            record_warning(message)
        return result

    return remembered


def guess(message: str) -> None:
    """Note a choice that is too safe for a warning. `fanbeam inspect` shows it."""
    for record in _records.get():
        record.guesses += [message] * (message not in record.guesses)


def number(value: object, name: str) -> float:
    """`value` as a finite float."""
    if isinstance(value, np.ndarray) and value.size == 1:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        mend = "; write it without quotes or a unit" if isinstance(value, str) else ""
        raise FanbeamError(f"{name} must be a number, not {reprlib.repr(value)}{mend}")
    if not value <= _LARGEST or value < -_LARGEST:
        if isinstance(value, float) and math.isnan(value):
            raise FanbeamError(f"{name} is missing or NaN; give a number")
        raise FanbeamError(f"{name} must lie within ±{_LARGEST:g}, not {reprlib.repr(value)}")
    return float(value)


def positive(value: object, name: str) -> float:
    """`value` as a float above zero."""
    result = number(value, name)
    if result < _SMALLEST:
        raise FanbeamError(f"{name} must be above zero, not {result:g}")
    return result


def whole(value: object, name: str, least: int, most: int) -> int:
    """`value` as an integer from `least` to `most`."""
    result = number(value, name)
    if result != math.floor(result) or not least <= result <= most:
        raise FanbeamError(f"{name} must be a whole number from {least} to {most}, not {value}")
    return int(result)


def choice(value: object, name: str, choices: Iterable[str]) -> str:
    """`value` as one of `choices`, whatever its letter case."""
    known, word = list(choices), str(value).strip().lower()
    if word not in known:
        raise FanbeamError(f"unknown {name} {value!r}; {suggestion(word, known)}")
    return word


def number_list(values: object, name: str) -> Floats:
    """A list, a row or a column of finite numbers."""
    try:
        array = np.asarray(values)
    except ValueError:
        array = np.asarray(None)
    if array.dtype.kind not in "iuf" or array.size == 0 or array.size not in array.shape:
        raise FanbeamError(f"{name} must be a list of numbers, not {reprlib.repr(values)}")
    result = array.astype(np.float64).ravel()
    for index in np.flatnonzero(~(np.abs(result) <= _LARGEST))[:1]:
        number(float(result[index]), f"item {index + 1} of {name}")
    return result
