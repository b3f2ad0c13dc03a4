"""A number for each view, from an array file or from a row or a column of text."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from fanbeam.common import checks, limits
from fanbeam.common.arrays import Floats, Mask
from fanbeam.errors import FanbeamError
from fanbeam.files.formats import choose_array, has_header, open_contents
from fanbeam.files.nexus import views_in_list
from fanbeam.files.stored import Contents, shape_text
from fanbeam.files.tables.labels import COUNTER_NAME
from fanbeam.files.tables.table import Table
from fanbeam.files.text import read_start


def holds_arrays(path: Path) -> bool:
    return has_header(read_start(path, 4096))


@dataclass(frozen=True)
class Quantity:
    """What a list holds, and how it is told from the others in its file."""

    name: str
    likeness: Callable[[str], int]
    """How clearly a title names it; below 0 if the title names something else."""

    @contextmanager
    def array_in(self, path: Path, wanted: str | None) -> Iterator[tuple[Contents, str]]:
        """The open file, and the name of the list in it."""
        with ExitStack() as resources:
            contents = open_contents(path, resources)
            lists = [key for key, array in contents.arrays.items() if len(array.sides) == 1]
            named = self._likeliest({key: key.rpartition("/")[2] for key in lists})
            plausible = named or lists
            mend = f"name one, as in {path.name}:NAME"
            yield contents, choose_array(contents, wanted, plausible, f"the {self.name}s", mend)

    def stored(self, contents: Contents, name: str, is_view: Mask | None = None) -> Floats:
        """Of a list with an item for every frame of a NeXus file, those of the views."""
        array = contents.arrays[name]
        if not array.is_real or len(array.sides) > 1 or array.size > limits.MOST_VIEWS:
            raise FanbeamError(
                f"{array.label} is {shape_text(array.shape)} {array.dtype}; {self.name}s must be "
                f"one list of at most {limits.MOST_VIEWS} numbers"
            )
        values = array.read().ravel()
        is_view = views_in_list(contents, name) if is_view is None else is_view
        # Flats and darks often have NaN for their item.
        if is_view is not None and len(is_view) == len(values):
            values = values[is_view]
        return checks.number_list(values, f"the {self.name}s in {array.label}")

    def column_in(self, table: Table, path: Path, wanted: str | None) -> tuple[Floats, str, bool]:
        """The numbers, their title, and whether an untitled count beside them was passed over."""
        filled = np.flatnonzero(~(table.is_blank | table.is_words)).tolist()
        header, what, is_counted = table.header, f"the {self.name}s", False
        if len(table.values) == 1 and wanted is None:
            return checks.number_list(table.columns(filled), f"{what} in {path}"), "", False
        numbers = {str(column + 1): column for column in np.flatnonzero(~table.is_words).tolist()}
        if wanted is not None:
            columns = [column for column in filled if header[column].lower() == wanted.lower()]
            columns = columns or [numbers[key] for key in numbers if key == wanted]
        else:
            named = self._likeliest({key: header[column] for key, column in numbers.items()})
            columns = [numbers[key] for key in named] or [
                column
                for column in filled
                if not COUNTER_NAME.fullmatch(header[column]) and self.likeness(header[column]) == 0
            ]
            counter = table.values[:, columns[0]] if len(columns) == 2 else np.array([np.nan])
            if is_counted := bool(
                counter[0] in (0, 1) and all(np.diff(counter) == 1) and not named
            ):
                columns = columns[1:]
        if len(columns) != 1:
            listed = ", ".join(header[column] or str(column + 1) for column in filled[:12])
            cause = f"{len(columns) or 'no'} columns that could be {what}"
            cause = cause if wanted is None else f"no single column {wanted!r}"
            raise FanbeamError(
                f"{path} has {cause}; say which of {listed} it is, as in "
                f"{path.name}:{filled[-1] + 1}, or write '{self.name}' above it"
            )
        (column,) = columns
        if len(filled) > 1 and wanted is None:
            title = f" ({header[column]})" * bool(header[column])
            checks.guess(f"{what} were taken from column {column + 1}{title} of {path}")
        values = checks.number_list(table.columns(columns), f"{what} in {path}")
        return values, header[column], is_counted

    def _likeliest(self, titles: dict[str, str]) -> list[str]:
        likeness = {key: self.likeness(title) for key, title in titles.items()}
        return [key for key, value in likeness.items() if 0 < value == max(likeness.values())]


def stored_title(contents: Contents, name: str) -> str:
    """The unit that an array's attribute states, in brackets, or else the array's own name."""
    stated = contents.texts.get(f"{name}@units", "").strip()
    return f"({stated})" if stated else name.rpartition("/")[2]
