"""From the `[kernel]` table of a core file to the kernel that the hardware gets."""

from dataclasses import replace
from typing import Self

from fanbeam.common import checks
from fanbeam.kernels.binary import BinaryKernel
from fanbeam.kernels.design import design
from fanbeam.kernels.settings import LONGEST, KernelSettings


class KernelSpec(KernelSettings):
    """A filter, and the size of its multiplier-free form or the error that form may have.

    A size left as None is chosen to suit the filter. docs/reference/kernels.md describes every key.
    """

    def design(self, max_elements: int) -> BinaryKernel:
        """The multiplier-free kernel for views of any length up to `max_elements`."""
        elements = checks.whole(max_elements, "max_elements", 2, LONGEST)
        if self.max_error is None:
            return design(self, elements)
        # The search measures images in floating point, which takes SciPy a while to load.
        from fanbeam.kernels.budget import cheapest

        return cheapest(self, elements)

    def pinned(self, max_elements: int) -> Self:
        """A spec that holds the finished design, and so gives the same hardware for ever."""
        kernel = self.design(max_elements)
        return replace(
            self.filter_only,
            stride=kernel.stride,
            correction=bool(kernel.offset_taps) or None,
            windows=kernel.windows,
            gain=kernel.gain,
            order=kernel.order,
            elements=max_elements,
            designed_for=self.filter_name,
        )
