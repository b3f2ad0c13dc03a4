"""Walks round and round the spans inside a tile's outline."""

from amaranth import Cat, Module, Mux, Signal
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from fanbeam.core import Core
from fanbeam.core.formats import SAMPLE_BITS, bits_for
from fanbeam.core.registers import TILE_HEADER_WORDS
from fanbeam.gateware.parts.memory import ram
from fanbeam.gateware.parts.pipeline import Pipeline
from fanbeam.gateware.parts.streams import moves

WORDS = stream.Signature(data.StructLayout({"word": SAMPLE_BITS, "last": 1}))


def span_layout(core: Core) -> data.StructLayout:
    """A span's place in the tile, and whether a sweep begins with it."""
    return data.StructLayout(
        {"row": bits_for(core.tile_height), "strip": bits_for(core.strips), "first": 1}
    )


class Raster(wiring.Component):
    """Takes a whole tile packet, and then offers the tile's spans in sweep after sweep.

    It looks at one place every three clocks. An outline without a span would never finish a sweep,
    so it gets its last place.

    Members
    -------
    tile : In(stream)
        A tile's packet is taken here, but only while `running` is low.
    finish : In(1)
        A pulse gives the tile up.
    running : Out(1)
        This is high from the packet's end until `finish`.
    first_row, first_strip : Out(16)
        These give the tile's corner in the image.
    spans : Out(stream of span_layout)
        The spans inside the outline are offered here, row by row.
    empty : Out(1)
        This pulses if the outline holds no span.
    """

    def __init__(self, core: Core) -> None:
        self._core = core
        super().__init__(
            {
                "tile": In(WORDS),
                "finish": In(1),
                "running": Out(1),
                "first_row": Out(SAMPLE_BITS),
                "first_strip": Out(SAMPLE_BITS),
                "spans": Out(stream.Signature(span_layout(core))),
                "empty": Out(1),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        core, pipe = self._core, Pipeline(m)
        bound_bits = bits_for(core.tile_height + 1)
        outline = ram(m, "outline", 2 * bound_bits, max(core.strips, 2))
        write, read = outline.write_port(), outline.read_port()
        word = self.tile.payload.word
        header = Signal(TILE_HEADER_WORDS, init=1)
        place = Signal(bits_for(2 * core.strips))
        rows = Signal(bound_bits, reset_less=True)
        start = Signal(bound_bits, reset_less=True)
        m.d.comb += self.tile.ready.eq(~self.running)
        m.d.comb += [write.addr.eq(place[1:]), write.data.eq(Cat(start, word[:bound_bits]))]
        with m.If(moves(self.tile)):
            m.d.sync += [header.eq(header.shift_left(1)), start.eq(word)]
            for chosen, register in zip(
                header, (self.first_row, self.first_strip, rows), strict=True
            ):
                with m.If(chosen):
                    m.d.sync += register.eq(word)
            with m.If(header == 0):
                m.d.sync += place.eq(place + 1)
                m.d.comb += write.en.eq(place[0])
            with m.If(self.tile.payload.last):
                m.d.sync += [header.eq(1), place.eq(0), self.running.eq(1)]
        with m.If(self.finish):
            m.d.sync += self.running.eq(0)

        span = self.spans.payload
        row, strip = Signal.like(span.row, name="row"), Signal.like(span.strip, name="strip")
        first = Signal(init=1)
        settling = Signal(2)
        m.d.comb += read.addr.eq(strip)
        start, end = read.data[:bound_bits], read.data[bound_bits:]
        inside = pipe.register((start <= row) & (row < end), "inside")
        last_strip = pipe.register(strip == core.strips - 1, "last_strip")
        next_row = pipe.register(row + 1, "next_row")
        last_row = pipe.register((next_row == rows) | (next_row == core.tile_height), "last_row")
        wraps = last_strip & last_row
        m.d.sync += [settling.eq(Cat(1, settling)), self.empty.eq(0)]
        with m.If(self.spans.ready):
            m.d.sync += self.spans.valid.eq(0)
        with m.If(~self.spans.valid):
            m.d.sync += [span.row.eq(row), span.strip.eq(strip), span.first.eq(first)]
        with m.If(~self.running):
            m.d.sync += [row.eq(0), strip.eq(0), first.eq(1), settling.eq(0)]
            m.d.sync += self.spans.valid.eq(0)
        with m.Elif(settling[-1] & ~(self.spans.valid & (inside | wraps & first))):
            m.d.sync += [settling.eq(0), strip.eq(Mux(last_strip, 0, strip + 1))]
            with m.If(inside | wraps & first):
                m.d.sync += [self.spans.valid.eq(1), first.eq(0), self.empty.eq(~inside)]
            with m.If(last_strip):
                m.d.sync += row.eq(Mux(last_row, 0, next_row))
            with m.If(wraps):
                m.d.sync += first.eq(1)
        return m
