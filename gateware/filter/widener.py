"""What a cone's core has in place of the filter, since the host filters its pictures."""

from amaranth import Module
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from fanbeam.core import Core
from fanbeam.core.formats import SAMPLE_BITS
from fanbeam.gateware.filter.preweight import SAMPLES
from fanbeam.gateware.parts.streams import decoupled, values


class Widener(wiring.Component):
    """Gives each sample the width of a lane's values, at one each clock and two clocks later.

    Members
    -------
    i : In(stream)
        Each sample arrives here as a signed `value` of 16 bits, and `last` ends a view. The `gain`
        is not used.
    o : Out(stream)
        It leaves here in the top of `word_bits` − 1 bits, with its `last`.
    overflow : Out(1)
        This stays low.
    """

    def __init__(self, core: Core) -> None:
        self._bits = core.formats.value
        super().__init__({"i": In(SAMPLES), "o": Out(values(self._bits)), "overflow": Out(1)})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        wide = self.o.signature.create(path=("wide",))
        m.d.comb += [
            wide.payload.value.eq(self.i.payload.value.shift_left(self._bits - SAMPLE_BITS)),
            wide.payload.last.eq(self.i.payload.last),
            wide.valid.eq(self.i.valid),
            self.i.ready.eq(wide.ready),
        ]
        wiring.connect(m, decoupled(m, wide, "values", 2), wiring.flipped(self.o))
        return m
