"""Turns fitted coefficients into a few signed powers of two each."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from fanbeam.common.arrays import Floats, Ints, Mask
from fanbeam.kernels.binary import WIDEST_SHIFT, BinaryKernel, window
from fanbeam.kernels.weighting import misfit, triangular_factor, weighted_response

_FILLS = np.linspace(0.99, 0.9, 16)
"""Sums of the taps' magnitudes to try, as fractions of 2**shift."""
_FINALISTS = 3
_LONGEST_MOVES = (64, 16, 4, 1, 0)
"""How far a boundary may move in each round of refinement."""
_BEAM = 128
"""Partly rounded kernels that stay in the running."""
_PRICE = 0.005
"""What a power of two must save, as a share of the squared error that was there before rounding."""


@dataclass(frozen=True, eq=False)
class _System:
    """Least squares as a lower triangle: each coefficient, then its boundary's move if any."""

    reaches: Ints
    rooms: Ints
    """How many strides each boundary may move."""
    is_move: Mask
    triangle: Floats
    target: Floats


class Rounder:
    """Rounds the least-squares kernel that has these reaches, the first of which is 0.

    Moving a boundary is free in hardware, and makes up for much of what rounding loses. A move is
    taken to act in proportion to its length, so the result is refined from where it ends.
    """

    def __init__(
        self, exact: Floats, reaches: Sequence[int], *, order: int, stride: int, powers: int
    ) -> None:
        self._exact, self._order, self._stride, self._powers = exact, order, stride, powers
        self._reaches = reaches
        shapes = np.column_stack([self._window(reach) for reach in reaches])
        columns = weighted_response(shapes)
        lengths = np.linalg.norm(columns, axis=0)
        self._ideal = np.linalg.lstsq(columns / lengths, weighted_response(exact))[0] / lengths
        self._unrounded: Floats = shapes @ self._ideal
        self._price = _PRICE * misfit(self._unrounded, exact) ** 2

    def best(self) -> BinaryKernel:
        # The last coefficients fall as 1/reach**(order + 1), and want a few bits of their own.
        bits = min(max((self._order + 1) * self._reaches[-1].bit_length() + 6, 16), WIDEST_SHIFT)
        # The last digits of a fit change with BLAS's threads, and a pinned kernel must not.
        gains = [float(f"{gain:.12g}") for gain in _l1_norm(self._unrounded) / (_FILLS * 2**bits)]
        still = self._system(self._reaches, self._ideal, 0)
        moving = self._system(self._reaches, self._ideal, len(self._exact))
        kernels = [self._solve(still, gain)[1] for gain in gains]
        promising = sorted((self._solve(moving, gain) for gain in gains), key=lambda pair: pair[0])
        for _, kernel in promising[:_FINALISTS]:
            kernels.append(kernel)
            for longest_move in _LONGEST_MOVES:
                reaches, coefficients = zip(*kernel.windows, strict=True)
                system = self._system(reaches, kernel.gain * np.array(coefficients), longest_move)
                _, kernel = self._solve(system, kernel.gain)
                kernels.append(kernel)
        return _in_lowest_terms(min(dict.fromkeys(kernels), key=self._rank))

    def _rank(self, kernel: BinaryKernel) -> float:
        taps = kernel.taps(len(self._exact)).astype(float)
        cost = misfit(kernel.gain * taps, self._exact) ** 2 + self._price * kernel.powers
        # Taps whose sum has crept over a power of two would lose the output a bit of precision.
        return cost * (4 if _l1_norm(taps) < 0.75 * 2**kernel.shift else 1)

    def _window(self, reach: int) -> Floats:
        return window(reach, len(self._exact), self._order, self._stride).astype(float)

    def _system(self, reaches: Sequence[int], coefficients: Floats, longest_move: int) -> _System:
        gaps = np.diff([0, *reaches, len(self._exact) - 1]) // self._stride
        rooms = np.minimum(np.minimum(gaps[:-1], gaps[1:]) // 3, longest_move)
        columns, is_move = [], []
        for reach, coefficient, room in zip(reaches, coefficients, rooms, strict=True):
            columns.append(self._window(reach))
            is_move.append(False)
            if room:
                change = self._window(reach + self._stride) - self._window(reach - self._stride)
                columns.append(coefficient * change / 2)
                is_move.append(True)
        factor = triangular_factor(np.column_stack([*reversed(columns), self._exact]))
        factor = factor[: len(columns)][::-1]
        return _System(
            np.array(reaches), rooms, np.array(is_move), factor[:, -2::-1], factor[:, -1]
        )

    def _solve(self, system: _System, gain: float) -> tuple[float, BinaryKernel]:
        """What rounding is expected to cost, and the kernel.

        The unknowns are settled from the centre outwards, each making up for those before it.
        """
        owners = np.cumsum(~system.is_move) - 1
        settled = np.zeros((1, len(owners)))
        costs = np.zeros(1)
        for index, row in enumerate(system.triangle * np.where(system.is_move, 1, gain)):
            ideal = (system.target[index] - settled @ row) / row[index]
            if system.is_move[index]:
                options, powers = _whole_numbers(ideal, system.rooms[owners[index]])
            else:
                # The centre tap is the paper's one multiplication, and may be a little finer.
                is_centre = system.reaches[owners[index]] == 0
                possible = ideal.clip(-(2**WIDEST_SHIFT), 2**WIDEST_SHIFT)
                options, powers = _sums_of_powers(possible, self._powers + int(is_centre))
            totals = costs[:, None] + ((options - ideal[:, None]) * row[index]) ** 2
            totals = (totals + self._price * powers).ravel()
            distinct = np.flatnonzero(np.diff(options, prepend=-np.inf))
            best = distinct[np.argsort(totals[distinct], kind="stable")[:_BEAM]]
            settled, costs = settled[best // options.shape[1]], totals[best]
            settled[:, index] = options.ravel()[best]

        values = settled[0].astype(np.int64)
        reaches = system.reaches.copy()
        reaches[owners[system.is_move]] += self._stride * values[system.is_move]
        pairs = zip(reaches.tolist(), values[~system.is_move].tolist(), strict=True)
        windows = tuple((reach, coefficient) for reach, coefficient in pairs if coefficient)
        kernel = BinaryKernel(windows=windows, gain=gain, order=self._order, stride=self._stride)
        return float(costs[0]), kernel


def _sums_of_powers(values: Floats, most: int) -> tuple[Floats, Ints]:
    """For each value a rising row of whole numbers near it, and how many powers each takes."""
    sums = [np.zeros((len(values), 1))]
    for _ in range(most):
        left = values[:, None] - sums[-1]
        above = np.copysign(np.ldexp(1.0, np.maximum(np.frexp(left)[1], 0)), left)
        sums.append(np.hstack([sums[-1] + above, sums[-1] + np.trunc(above / 2)]))
    options = np.sort(np.hstack(sums[1:]), axis=1)
    whole = np.abs(options).astype(np.int64)
    # The bits in which 3n and n differ are the digits of n's shortest signed form.
    return options, np.bitwise_count(3 * whole ^ whole).astype(np.int64)


def _whole_numbers(values: Floats, most: int) -> tuple[Floats, Ints]:
    options = np.clip(np.round(values)[:, None] + [-1, 0, 1], -most, most)
    return options, np.zeros(options.shape, dtype=np.int64)


def _l1_norm(taps: Floats) -> float:
    return float(2 * np.abs(taps).sum() - abs(taps[0]))


def _in_lowest_terms(kernel: BinaryKernel) -> BinaryKernel:
    finest = min(coefficient & -coefficient for _, coefficient in kernel.windows)
    windows = tuple((reach, coefficient // finest) for reach, coefficient in kernel.windows)
    return replace(kernel, windows=windows, gain=kernel.gain * finest)
