"""Fills the slots of pixels in the form that the session has chosen."""

from amaranth import Module, Mux
from amaranth.lib import wiring
from amaranth.lib.wiring import In

from fanbeam.gateware.ethernet.difference_packer import DifferencePacker
from fanbeam.gateware.ethernet.packer import Packer, packer_signature


class PixelSlots(wiring.Component):
    """Holds a packer of either kind, of which one is at work and the other stays at its reset.

    Members
    -------
    packed : In(1)
        This chooses the `DifferencePacker`. It may change only during a reset.
    i, freed, filled, sizes, write
        These are as in `Packer`, but `filled` and `write` come a clock later.
    """

    def __init__(self, pixel_bits: int) -> None:
        self._bits = pixel_bits
        super().__init__({"packed": In(1), **packer_signature(pixel_bits).members})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.whole = whole = Packer(self._bits)
        m.submodules.differences = differences = DifferencePacker(self._bits)
        for packer, chosen in ((whole, ~self.packed), (differences, self.packed)):
            m.d.comb += [packer.i.payload.eq(self.i.payload), packer.freed.eq(self.freed)]
            m.d.comb += packer.i.valid.eq(self.i.valid & chosen)
        m.d.comb += [
            self.i.ready.eq(Mux(self.packed, differences.i.ready, whole.i.ready)),
            self.sizes.eq(differences.sizes.as_value() | whole.sizes.as_value()),
        ]
        m.d.sync += self.filled.eq(differences.filled | whole.filled)
        for name in self.write.signature.members:
            chosen = Mux(self.packed, getattr(differences.write, name), getattr(whole.write, name))
            m.d.sync += getattr(self.write, name).eq(chosen)
        return m
