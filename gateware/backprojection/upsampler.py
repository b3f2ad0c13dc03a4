"""Gilbert's way to interpolate: once for each view, before any lane sees it."""

from amaranth import Module, Mux, Signal, signed
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from fanbeam.core import Core
from fanbeam.gateware.parts.streams import SkidBuffer, moves, values


class Upsampler(wiring.Component):
    """Gives 2 ** `fraction_bits` values for each one taken, on the line to the next, by adding.

    It needs a clock for each, and one more for each element. An element's first value follows the
    next element by 2 clocks. A view's last element falls towards zero.

    Parameters
    ----------
    core : Core
        Its `fraction_bits` and `word_bits` count.

    Members
    -------
    i : In(stream), o : Out(stream)
        Both carry a signed `value` of `word_bits` − 1 bits, and `last`, which ends a view.
    """

    def __init__(self, core: Core) -> None:
        self._bits = core.fraction_bits
        super().__init__(
            {"i": In(values(core.formats.value)), "o": Out(values(core.formats.value))}
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.skid = skid = SkidBuffer(self.o.payload.shape())
        wiring.connect(m, skid.o, wiring.flipped(self.o))
        bits, width, dense = self._bits, len(self.i.payload.value), skid.i
        held = Signal(self.i.payload.shape())
        holding = Signal()
        line = Signal(signed(width + bits), reset_less=True)
        rise = Signal(signed(width + 1), reset_less=True)
        count = Signal(bits)
        closing = Signal()
        m.d.comb += [
            self.i.ready.eq(~dense.valid & ~(holding & held.last)),
            dense.payload.value.eq(line[bits:]),
            dense.payload.last.eq(closing & count.all()),
        ]
        with m.If(moves(dense)):
            m.d.sync += [line.eq(line + rise), count.eq(count + 1), dense.valid.eq(~count.all())]
        with m.If(~dense.valid & holding & (held.last | self.i.valid)):
            m.d.sync += [
                line.eq(held.value.shift_left(bits) | 1 << (bits - 1)),
                rise.eq(Mux(held.last, 0, self.i.payload.value) - held.value),
                dense.valid.eq(1),
                closing.eq(held.last),
                holding.eq(0),
            ]
        with m.If(moves(self.i)):
            m.d.sync += [held.eq(self.i.payload), holding.eq(1)]
        return m
