"""Sorts the input stream into tile packets, view headers and samples."""

from amaranth import Const, Module, Mux, Signal
from amaranth.lib import data, enum, stream, wiring
from amaranth.lib.wiring import In, Out

from fanbeam.core import Core
from fanbeam.core.formats import GAIN_BITS, SAMPLE_BITS
from fanbeam.core.registers import tile_packet_words, view_header_words
from fanbeam.gateware.backprojection.raster import WORDS
from fanbeam.gateware.filter.preweight import SAMPLES
from fanbeam.gateware.parts.pipeline import Pipeline
from fanbeam.gateware.parts.streams import SkidBuffer, moves


class _Section(enum.Enum, shape=2):  # type: ignore[call-arg]
    TILE = 0
    HEADER = 1
    SAMPLES = 2


class PacketSplitter(wiring.Component):
    """Passes a word each clock, and gives every packet its right length.

    A packet that ends early is filled with zeros, and the rest of one that runs on is dropped. So
    nothing behind the splitter can hang, and the next packet starts in step.

    Members
    -------
    elements : In(range(max_elements + 1))
        A view has this many samples. A cone's has one more than the last word of its header says.
    view_count : In(range(max_views + 1))
        This many views follow each tile's packet.
    prefiltered : In(1)
        While this is high, a core with `windows` takes a short view without flagging it.
    i : In(stream)
        All packets arrive here as `word` and `last`.
    tile : Out(stream)
        Each tile's packet leaves here as `word` and `last`.
    headers : Out(stream of 16 bits)
        Each view's header leaves here, without its gain. A cone's has none.
    samples : Out(stream)
        Each sample leaves here as `value`, with its view's `gain`. `last` ends a view.
    short, long : Out(1)
        These pulse when a packet ends early, and when one runs on.
    tile_began : Out(1)
        This pulses after the first word of a tile's packet.
    """

    def __init__(self, core: Core) -> None:
        self._core = core
        super().__init__(
            {
                "elements": In(range(core.max_elements + 1)),
                "view_count": In(range(core.max_views + 1)),
                "prefiltered": In(1),
                "i": In(WORDS),
                "tile": Out(WORDS),
                "headers": Out(stream.Signature(SAMPLE_BITS)),
                "samples": Out(SAMPLES),
                "short": Out(1),
                "long": Out(1),
                "tile_began": Out(1),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        core, pipe = self._core, Pipeline(m)
        layout = data.StructLayout({"word": SAMPLE_BITS, "section": _Section, "final": 1})
        m.submodules.sorted = skid = SkidBuffer(layout, guarded=False)
        section = Signal(_Section)
        final = Signal()
        tile_words = tile_packet_words(core)
        # Words left in the section after the next one.
        left = Signal(range(max(core.max_elements, tile_words)), init=tile_words - 1)
        view = Signal(range(core.max_views + 1))
        filling = Signal()
        dropping = Signal()
        resting = Signal(init=1)
        last_element = pipe.register(self.elements - 1, "last_element", len(left))
        last_view = pipe.register(view == self.view_count, "last_view")
        # An empty view ends with its header, and a window anywhere after that.
        is_window = pipe.register(self.prefiltered & core.windows, "is_window")
        may_end = final & core.scheduled | is_window & (section == _Section.SAMPLES)
        if core.cone:
            last_element, may_end = skid.i.payload.word[: core.formats.element], Const(0)

        m.d.comb += [
            skid.i.valid.eq(filling | (self.i.valid & ~dropping)),
            skid.i.payload.word.eq(Mux(filling, 0, self.i.payload.word)),
            skid.i.payload.section.eq(section),
            skid.i.payload.final.eq(final),
            self.i.ready.eq(dropping | (skid.i.ready & ~filling)),
        ]
        m.d.sync += [self.short.eq(0), self.long.eq(0), self.tile_began.eq(0)]
        with m.If(dropping & self.i.valid & self.i.payload.last):
            m.d.sync += dropping.eq(0)
        with m.If(moves(skid.i)):
            m.d.sync += [left.eq(left - 1), final.eq(left == 1)]
            m.d.sync += [self.tile_began.eq(resting), resting.eq(0)]
            with m.If(final & (section != _Section.HEADER)):
                runs_on = ~filling & ~self.i.payload.last
                m.d.sync += [filling.eq(0), dropping.eq(runs_on), self.long.eq(runs_on)]
            with m.Elif(~filling & self.i.payload.last):
                m.d.sync += [filling.eq(1), self.short.eq(~may_end)]
            with m.If(final):
                m.d.sync += [section.eq(_Section.HEADER), left.eq(view_header_words(core) - 1)]
                with m.If(section == _Section.HEADER):
                    m.d.sync += [section.eq(_Section.SAMPLES), left.eq(last_element)]
                    if core.cone:
                        m.d.sync += final.eq(last_element == 0)
                with m.Elif(section == _Section.TILE):
                    m.d.sync += view.eq(1)
                with m.Elif(last_view):
                    m.d.sync += [section.eq(_Section.TILE), left.eq(tile_words - 1), resting.eq(1)]
                with m.Else():
                    m.d.sync += view.eq(view + 1)
        self._distribute(m, skid.o)
        return m

    def _distribute(self, m: Module, words: stream.Interface) -> None:
        word, final = words.payload.word, words.payload.final
        gain = Signal(GAIN_BITS, reset_less=True)
        m.d.comb += [
            self.tile.payload.word.eq(word),
            self.tile.payload.last.eq(final),
            self.headers.payload.eq(word),
            self.samples.payload.value.eq(word),
            self.samples.payload.gain.eq(gain),
            self.samples.payload.last.eq(final),
        ]
        with m.Switch(words.payload.section):
            with m.Case(_Section.TILE):
                m.d.comb += [self.tile.valid.eq(words.valid), words.ready.eq(self.tile.ready)]
            with m.Case(_Section.HEADER):
                # The gain comes last, so it is what stays here.
                m.d.sync += gain.eq(word)
                m.d.comb += self.headers.valid.eq(
                    words.valid if self._core.cone else words.valid & ~final
                )
                m.d.comb += words.ready.eq(self.headers.ready)
            with m.Default():
                m.d.comb += [self.samples.valid.eq(words.valid), words.ready.eq(self.samples.ready)]
