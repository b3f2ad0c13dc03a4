"""The steps that take several rows of a cone's pictures: filling in dead rows, and the roll."""

from collections.abc import Container, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from fanbeam.common.arrays import Floats, Singles
from fanbeam.common.sliding import reading_order, sliding
from fanbeam.files.stored import Array
from fanbeam.prepare.roll import Roll
from fanbeam.prepare.tally import Mended, Tally

_REACH = 3
"""A dead row is filled in from rows up to this far away."""
_SAMPLED_VIEWS = 8
_FEWEST_VIEWS = 16

_Row = tuple[Singles, Tally]


@dataclass(frozen=True, kw_only=True, eq=False)
class Panel:
    """An upright row is the same whichever others are wanted. Those must all rise or all fall."""

    roll: Roll
    judges: bool
    """Whether a row that never changes may be taken for a stuck one."""

    def tallied_rows(self, wanted: Sequence[float]) -> list[int]:
        """The stored rows that are turned into these upright ones."""
        return reading_order(self._turned(wanted))

    def stored_rows(self, wanted: Sequence[float]) -> list[int]:
        """Those and their neighbours, in the order in which `upright` takes them."""
        return reading_order(self._neighbours(self.tallied_rows(wanted)))

    def upright(
        self,
        wanted: Sequence[float],
        cleaned: Iterable[tuple[Floats, Tally]],
        tallied: Container[int] = (),
    ) -> Iterator[tuple[Array, Tally]]:
        """Each wanted row, with the tally of the stored rows that it is the first to use.

        The tallies leave out the stored rows that someone else has `tallied`.
        """
        rows, counted = self.tallied_rows(wanted), set[int]()
        singles = ((self.roll.stored_form(values), tally) for values, tally in cleaned)
        whole = map(self._filled, rows, sliding(self._neighbours(rows), singles))
        for row, near in zip(wanted, sliding(self._turned(wanted), whole), strict=True):
            tally = Tally()
            for number in near.keys() - counted:
                tally = tally if number in tallied else tally.merged(near[number][1])
            counted = set(near)
            yield self.roll.upright(row, {number: near[number][0] for number in near}), tally

    def _turned(self, wanted: Sequence[float]) -> list[range]:
        return [self.roll.rows_for(row)[:: _direction(wanted)] for row in wanted]

    def _neighbours(self, rows: Sequence[int]) -> list[range]:
        every = range(self.roll.cone.rows)
        return [every[max(row - _REACH, 0) : row + _REACH + 1][:: _direction(rows)] for row in rows]

    def _filled(self, row: int, near: Mapping[int, _Row]) -> _Row:
        values, tally = near[row]
        if tally.unusable:
            good = [number for number, (_, own) in near.items() if not own.unusable]
        elif self.judges and len(values) >= _FEWEST_VIEWS and not _share_changing(values):
            # Only noise tells a stuck row from a simulated one that sees air.
            good = [number for number, (own, _) in near.items() if _share_changing(own) > 0.8]
            good = good if good and min(good) < row < max(good) else []
        else:
            good = []
        if not good:
            return values, tally
        above = max((number for number in good if number < row), default=min(good))
        below = min((number for number in good if number > row), default=above)
        share = np.float32((row - above) / (below - above) if below > above else 0)
        values = near[above][0] + (near[below][0] - near[above][0]) * share
        return values, Tally(mended=Mended(dead_rows=1, samples=values.size))


def _direction(rows: Sequence[float]) -> int:
    return -1 if rows[0] > rows[-1] else 1


def _share_changing(values: Singles) -> float:
    """The share of the samples that differ from those a few views before."""
    sample = values[:: len(values) // _SAMPLED_VIEWS]
    return float(np.mean(sample[1:] != sample[:-1]))
