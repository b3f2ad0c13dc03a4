"""Binary kernels whose group boundaries and coefficients are fitted by least squares."""

from itertools import product

import numpy as np

from fanbeam.common.arrays import Floats, Ints, Mask
from fanbeam.kernels.binary import BinaryKernel, window
from fanbeam.kernels.rounding import Rounder
from fanbeam.kernels.weighting import ripple, triangular_factor

_SHORT_REACH = 64
"""Windows below this reach add no block RAM to a kernel that has longer ones."""


class Fitter:
    """Fits kernels of one order and stride to one exact kernel.

    A choice of windows is a rising list of indices of candidate reaches. It begins with the centre.
    """

    def __init__(self, exact: Floats, *, order: int, stride: int) -> None:
        self._exact, self._order, self._stride = exact, order, stride
        self._reaches = _candidate_reaches(exact, stride)
        self._shapes = np.column_stack(
            [window(reach, len(exact), order, stride) for reach in self._reaches]
        )
        factor = triangular_factor(np.column_stack([self._shapes, exact]))
        self._columns, self._target = factor[:, :-1], factor[:, -1]
        self._choices: dict[int, list[int]] = {}

    def fit(self, *, groups: int, powers: int) -> BinaryKernel:
        """A kernel of at most `groups` windows of `powers` powers of two, and a centre tap."""
        if groups not in self._choices:
            self._choices[groups] = self._choose(groups)
        return self._rounded(self._choices[groups], powers)

    def fit_like(self, model: "Fitter", *, groups: int, powers: int) -> BinaryKernel:
        """A kernel with the windows of `model`, and as many more short ones as make it as good.

        Far out every ramp filter is −1/k², so filters differ only in the windows that are cheap.
        """
        theirs = model._choose(groups)
        good_enough = 1.25 * model._error(theirs)
        chosen = np.flatnonzero(np.isin(self._reaches, model._reaches[theirs])).tolist()
        chosen = sorted({*chosen, len(self._reaches) - 1})
        short = self._reaches < _SHORT_REACH
        while len(chosen) <= 2 * groups and short.sum() > short[chosen].sum():
            taps = self._unrounded(chosen)
            if self._error(chosen) <= good_enough and ripple(taps, self._exact) < 0.01:
                break
            chosen.append(self._best_addition(chosen, among=short)[0])
        return self._rounded(sorted(chosen), powers)

    def _unrounded(self, chosen: list[int]) -> Floats:
        from scipy import linalg

        q, r = np.linalg.qr(self._columns[:, chosen])
        return np.asarray(self._shapes[:, chosen] @ linalg.solve_triangular(r, q.T @ self._target))

    def _rounded(self, chosen: list[int], powers: int) -> BinaryKernel:
        reaches = self._reaches[chosen].tolist()
        rounder = Rounder(
            self._exact, reaches, order=self._order, stride=self._stride, powers=powers
        )
        return rounder.best()

    def _choose(self, groups: int) -> list[int]:
        """The candidates that serve best, the centre first."""
        last = len(self._reaches) - 1
        if groups >= last:
            return list(range(last + 1))
        # The longest window is the view's total, which costs no delay line.
        total_is_free = (
            self._order == self._stride == 1 and self._reaches[-1] == len(self._exact) - 1
        )
        fixed = [0, last] if total_is_free else [0]
        count = groups + 1 - len(fixed)
        greedy = list(fixed)
        for _ in range(count):
            greedy.append(self._best_addition(greedy)[0])
        layouts = sorted(self._layouts(count), key=lambda layout: self._error(fixed + layout))
        tried = [self._improve(fixed, start) for start in (greedy[len(fixed) :], *layouts[:2])]
        best = min(tried, key=self._error)
        return sorted(best)

    def _layouts(self, count: int) -> list[list[int]]:
        """Reaches in nearly geometric series. One move at a time does not find the best ratio."""
        rank = np.arange(count)
        most = len(self._reaches) - 1 - count
        layouts = set()
        for top, lead in product((0.5, 0.6, 0.7, 0.8, 1.0), np.geomspace(0.3, 60, 12)):
            reaches = np.geomspace(1 + lead, top * self._reaches[-1] + lead, count) - lead
            nearest = np.abs(self._reaches[:, None] - reaches).argmin(axis=0)
            layouts.add(tuple(np.maximum.accumulate(nearest - rank).clip(1, most) + rank))
        return [list(layout) for layout in sorted(layouts)]

    def _improve(self, fixed: list[int], free: list[int]) -> list[int]:
        """Move each free boundary in turn to its best place, until none moves."""
        error, unmoved = self._error(fixed + free), 0
        while unmoved < len(free) and error > 1e-20 * self._target @ self._target:
            moved, moved_error = self._best_addition(fixed + free[1:])
            if moved_error < 0.999 * error:
                free, error, unmoved = [*free[1:], moved], moved_error, 0
            else:
                free, unmoved = [*free[1:], free[0]], unmoved + 1
        return fixed + free

    def _error(self, chosen: list[int]) -> float:
        basis, _ = np.linalg.qr(self._columns[:, chosen])
        return float(np.sum((self._target - basis @ (basis.T @ self._target)) ** 2))

    def _best_addition(self, chosen: list[int], among: Mask | None = None) -> tuple[int, float]:
        """The candidate that most lowers the squared error, and the error that is then left."""
        basis, _ = np.linalg.qr(self._columns[:, chosen])
        residual = self._target - basis @ (basis.T @ self._target)
        fresh = self._columns - basis @ (basis.T @ self._columns)
        lengths = np.einsum("ij,ij->j", fresh, fresh)
        lengths[chosen] = np.inf
        savings = (residual @ fresh) ** 2 / lengths
        savings[chosen] = -np.inf
        if among is not None:
            savings[~among] = -np.inf
        best = int(np.argmax(savings))
        return best, float(residual @ residual - savings[best])


def _candidate_reaches(exact: Floats, stride: int) -> Ints:
    """Every short reach that the stride allows, then steps of about 3 %, up to the last tap."""
    count = len(exact)
    last = int(np.flatnonzero(exact)[-1])
    if stride == 1 and last == count - 2:
        last += 1
    steps = np.geomspace(1, count - 1, int(32 * np.log(count))).round().astype(np.int64)
    reaches = np.concatenate([np.arange(_SHORT_REACH), steps, [last]]).clip(0, last)
    if stride % 2:
        return np.unique(reaches // stride * stride)
    # An even stride has two interleaved sets of windows.
    half = stride // 2
    return np.unique([reaches // half * half, np.maximum(reaches // half - 1, 0) * half])
