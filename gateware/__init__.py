"""The Amaranth components. Each is made from a `Core`, and can be used alone.

They run on the `sync` domain. A stream is an `amaranth.lib.stream` interface. A write port has
`enable`, `address` and `data`, and writes in each clock in which `enable` is high.
"""

from fanbeam.gateware.array import AccumulatorArray
from fanbeam.gateware.backprojection.interpolator import Interpolator
from fanbeam.gateware.backprojection.lookup import Lookup
from fanbeam.gateware.backprojection.upsampler import Upsampler
from fanbeam.gateware.bus.axi_core import AxiCore
from fanbeam.gateware.filter.arc import ArcTerm
from fanbeam.gateware.filter.chain import Filter
from fanbeam.gateware.filter.convolver import Convolver
from fanbeam.gateware.filter.corrector import Corrector
from fanbeam.gateware.filter.folded_convolver import FoldedConvolver
from fanbeam.gateware.filter.preweight import Preweighter

__all__ = [
    "AccumulatorArray",
    "ArcTerm",
    "AxiCore",
    "Convolver",
    "Corrector",
    "Filter",
    "FoldedConvolver",
    "Interpolator",
    "Lookup",
    "Preweighter",
    "Upsampler",
]
