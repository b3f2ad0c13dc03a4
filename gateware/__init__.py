"""The Amaranth components. Each is made from a `Core`, and can be used alone."""

from fanbeam.gateware.array import AccumulatorArray
from fanbeam.gateware.backprojection.interpolator import Interpolator
from fanbeam.gateware.backprojection.lookup import Lookup
from fanbeam.gateware.bus.axi_core import AxiCore
from fanbeam.gateware.filter.convolver import Convolver
from fanbeam.gateware.filter.folded_convolver import FoldedConvolver
from fanbeam.gateware.filter.preweight import Preweighter

__all__ = [
    "AccumulatorArray",
    "AxiCore",
    "Convolver",
    "FoldedConvolver",
    "Interpolator",
    "Lookup",
    "Preweighter",
]
