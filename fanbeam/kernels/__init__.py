"""Filter kernels, and their conversion to shifts and adds."""

from fanbeam.common.filters import FILTERS
from fanbeam.kernels.binary import BinaryKernel
from fanbeam.kernels.offset import image_offset
from fanbeam.kernels.spec import KernelSpec

__all__ = ["FILTERS", "BinaryKernel", "KernelSpec", "image_offset"]
