"""The row and column of labels that tables often carry around their numbers."""

import re
from collections import defaultdict
from pathlib import Path

import numpy as np

from fanbeam.common.arrays import Floats
from fanbeam.common.checks import guess, warn
from fanbeam.files.tables.table import Table
from fanbeam.files.units import angle_likeness

COUNTER_NAME = re.compile(r"(view|index|projection|frame|no\.?|unnamed: 0)", re.IGNORECASE)
_FEWEST_TO_JUDGE = 12


def without_labels(
    table: Table, path: Path, shape: tuple[int | None, int | None] = (None, None)
) -> tuple[Floats, int | None]:
    """The measurements alone, and which column has their angles, if one is named so.

    No row or column is left out on a guess if the table has the `shape` that the scan states.
    """
    header, has_header = table.header, any(table.header)
    if not has_header and 1 in table.values.shape and not (table.is_blank | table.is_words).any():
        return table.values, None
    series = _numbered_columns(header)
    others = sorted({*range(len(header))} - {*series}) if has_header else []
    likeness = {column: angle_likeness(header[column]) for column in others}
    angles = [column for column in others if likeness[column] == 2 and not table.is_words[column]]
    labels = {n for n in others if likeness[n] or COUNTER_NAME.fullmatch(header[n])}
    # A word among the labels marks a row that is no view, such as a row of totals.
    table.columns([column for column in sorted(labels) if not table.is_words[column]])
    angle_column = angles[0] if len(angles) == 1 else None
    if series:
        _note_left_out(table, series, path)
        return table.columns(series), angle_column

    is_margin = [
        table.is_words[column] or column in labels or (not name and has_header)
        or (table.is_blank[column] and not name)
        for column, name in enumerate(header)
    ]  # fmt: skip
    # An empty column inside the table is a dead element, and words there are a typo.
    inside = [column for column, margin in enumerate(is_margin) if not margin] or [0]
    if not has_header and shape[1] == len(header) and not table.is_words.any():
        inside = [0, len(header) - 1]
    elif table.is_blank[[0, -1]].any() and not has_header and len(inside) > 1:
        warn(f"an empty column at the side of {path} was left out; write nan for a dead element")
    kept = range(inside[0], inside[-1] + 1)
    _note_left_out(table, list(kept), path)
    values = table.columns(kept)
    if 1 < len(values) != shape[0] and not has_header and _labels_first(values[:, 1:]):
        say = guess if (np.diff(values[0, 1:]) == 1).all() else warn
        say(f"the first row of {path} runs steadily, so it was taken for labels")
        values = values[1:]
    if 1 < values.shape[1] != shape[1] and _labels_first(values.T):
        say = guess if (np.diff(values[:, 0]) == 1).all() else warn
        say(f"the first column of {path} runs steadily, so it was taken for labels")
        values = values[:, 1:]
    return values, angle_column


def _note_left_out(table: Table, kept: list[int], path: Path) -> None:
    others = sorted({*np.flatnonzero(~table.is_blank).tolist()} - {*kept})
    if others:
        listed = ", ".join(table.header[column] or f"column {column + 1}" for column in others[:8])
        guess(f"in {path}, these were taken for labels and not for elements: {listed}")


def _numbered_columns(header: list[str]) -> list[int]:
    """If most columns have names such as e0, e1, e2: those, in the order of their numbers."""
    series = defaultdict(list)
    for column, name in enumerate(header):
        if parts := re.fullmatch(r"([^\d.,-]*)(\d{1,9})(\D*)", name):
            series[parts[1].lower(), parts[3]].append((int(parts[2]), column))
    if not series:
        return []
    members = max(series.values(), key=len)
    members.sort()
    numbers = [number for number, _ in members]
    if len(members) < 0.75 * len(header) or set(np.diff(numbers)) != {1}:
        return []
    return [column for _, column in members]


def _labels_first(rows: Floats) -> bool:
    """Whether the first row keeps rising or falling while the next goes up and down."""
    if rows.shape[1] < _FEWEST_TO_JUDGE:
        return False
    with np.errstate(invalid="ignore"):
        steps = np.diff(rows[:2], axis=1)
    first, second = ((row > 0).all() or (row < 0).all() for row in steps)
    return bool(first and not second)
