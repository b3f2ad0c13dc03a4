"""The cheapest kernel within an error budget."""

from bisect import bisect_left
from dataclasses import replace

from fanbeam.common import checks
from fanbeam.errors import FanbeamError
from fanbeam.geometry import Grid
from fanbeam.kernels.accuracy import REFERENCE_ELEMENTS, measure
from fanbeam.kernels.binary import BinaryKernel
from fanbeam.kernels.design import design
from fanbeam.kernels.settings import (
    APPROXIMATIONS,
    MOST_GROUPS,
    MOST_POWERS,
    MOST_STAGES,
    KernelSettings,
)

_COARSE_GRID = Grid(size=48, pixel_size=200 / 48)
_COARSE_MARGIN = 1.25
"""A kernel this far over the budget on the coarse grid is not worth measuring on the fine one."""


def _cheapest(spec: KernelSettings, elements: int) -> BinaryKernel:
    """The kernel with the fewest adders that was found to meet `spec.max_error`.

    The error falls with the number of groups nearly always, and the search takes it to.
    """
    assert spec.max_error is not None
    search = _Search(spec.max_error, elements)
    for approximation in APPROXIMATIONS if spec.approximation == "auto" else [spec.approximation]:
        if approximation == "fitted-linear" and spec.stride not in (None, 1):
            continue
        family = replace(spec, max_error=None, approximation=approximation)
        if approximation == "gilbert":
            search.among_stages(family)
        else:
            for powers in (2, 1, *range(3, MOST_POWERS + 1)):
                search.among_groups(replace(family, powers=powers))
    if search.best is None:
        raise FanbeamError(
            f"no kernel for {spec.filter_name!r} was found within max_error = {spec.max_error:g} "
            f"HU; the best had about {search.least_error:.2g}, so allow more"
        )
    return search.best


cheapest = checks.remembering(_cheapest, most=64)


class _Search:
    def __init__(self, budget: float, elements: int) -> None:
        self._budget, self._elements = budget, elements
        self.best: BinaryKernel | None = None
        self.least_error = float("inf")

    def among_stages(self, family: KernelSettings) -> None:
        for stages in range(1, MOST_STAGES + 1):
            spec = replace(family, stages=stages)
            if not self._is_cheaper(design(spec, self._elements)) or self._meets(spec):
                return

    def among_groups(self, family: KernelSettings) -> None:
        assert family.powers is not None
        most = min(MOST_GROUPS, self._elements - 1)
        if self.best is not None:
            # On average a coefficient takes a little less than it is allowed.
            subtractors = 2 if family.approximation == "fitted-linear" else 1
            most = min(most, int(self.best.adders / (subtractors + 0.85 * family.powers)))

        def meets(groups: int) -> bool:
            return self._meets(replace(family, groups=groups))

        # Large kernels are slow to fit, so they are tried last.
        fails = 0
        for groups in sorted({min(step, most) for step in (16, 32, MOST_GROUPS)} - {0}):
            if self.best is not None and groups < most:
                continue
            if meets(groups):
                bisect_left(range(fails + 1, groups), True, key=meets)
                return
            fails = groups

    def _is_cheaper(self, kernel: BinaryKernel) -> bool:
        return self.best is None or kernel.adders < self.best.adders

    def _meets(self, spec: KernelSettings) -> bool:
        kernel = design(spec, self._elements)
        scanned = min(self._elements, REFERENCE_ELEMENTS)
        error = measure(kernel, spec, scanned, _COARSE_GRID).rms
        if error <= _COARSE_MARGIN * self._budget:
            error = measure(kernel, spec, scanned).rms
        self.least_error = min(self.least_error, error)
        if error <= self._budget and self._is_cheaper(kernel):
            self.best = kernel
        return error <= self._budget
