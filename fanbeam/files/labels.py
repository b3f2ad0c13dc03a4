"""The row and column of labels that tables often carry around their numbers."""

import re
from collections import defaultdict
from pathlib import Path

import numpy as np

from fanbeam.arrays import Floats
from fanbeam.checks import warn
from fanbeam.files.table import Table

COUNTER_NAME = re.compile(r"(view|index|projection|frame|no\.?|unnamed: 0)", re.IGNORECASE)
_LABEL_NAME = re.compile(rf"(angles?|theta)\b\D*|{COUNTER_NAME.pattern}", re.IGNORECASE)
_FEWEST_TO_JUDGE = 12


def without_labels(table: Table, path: Path) -> Floats:
    """The measurements alone: no row of element numbers, no column of view numbers or angles."""
    header, has_header = table.header, any(table.header)
    # A word among the labels marks a row that is no view, such as a row of totals.
    labels = [column for column, name in enumerate(header) if _LABEL_NAME.fullmatch(name)]
    table.columns([column for column in labels if not table.is_words[column]])
    columns = _numbered_columns(header)
    if columns:
        return table.columns(columns)
    is_margin = [
        table.is_words[column] or _LABEL_NAME.fullmatch(name) or (not name and has_header)
        or (table.is_blank[column] and not name)
        for column, name in enumerate(header)
    ]  # fmt: skip
    # An empty column inside the table is a dead element, and words there are a typo.
    inside = [column for column, margin in enumerate(is_margin) if not margin] or [0]
    if table.is_blank[[0, -1]].any() and not has_header and len(inside) > 1:
        warn(f"an empty column at the side of {path} was left out; write nan for a dead element")
    values = table.columns(range(inside[0], inside[-1] + 1))
    if len(values) > 1 and not has_header and _labels_first(values[:, 1:]):
        if not (np.diff(values[0, 1:]) == 1).all():
            warn(f"the first row of {path} runs steadily, so it was taken for labels")
        values = values[1:]
    if values.shape[1] > 1 and _labels_first(values.T):
        if not (np.diff(values[:, 0]) == 1).all():
            warn(f"the first column of {path} runs steadily, so it was taken for labels")
        values = values[:, 1:]
    return values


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
