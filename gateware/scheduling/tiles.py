"""The tiles inside a scheduled core, each with its raster."""

from amaranth import Cat, Module, Mux, Signal
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from fanbeam.core import Core
from fanbeam.core.formats import SAMPLE_BITS, SHIFT_BITS
from fanbeam.core.registers import SCHEDULE_WORDS
from fanbeam.gateware.backprojection.raster import WORDS, Raster, span_layout
from fanbeam.gateware.parts.streams import decoupled, moves

CORNER = data.StructLayout({"row": SAMPLE_BITS, "strip": SAMPLE_BITS})


def walk_signature(core: Core) -> wiring.Signature:
    """One tile's spans and the numbers of its schedule. `finish` pulses to give it up."""
    return wiring.Signature(
        {
            "spans": Out(stream.Signature(span_layout(core))),
            "spacing": Out(SAMPLE_BITS),
            "shift": Out(SHIFT_BITS),
            "finish": In(1),
        }
    )


class _TileRaster(wiring.Component):
    """Holds one tile: its `Raster`, and the schedule with which its packet begins.

    Members
    -------
    packet : In(stream)
        A tile's packet is taken here, but only while no tile is held.
    walk : Out(walk_signature)
        The spans are offered here, once the schedule's `skip` have been passed over.
    corner : Out(stream of CORNER)
        The tile's first row and strip are offered here once.
    running : Out(1)
        This is high from the packet's end until `walk.finish`.
    empty : Out(1)
        This pulses if the tile's outline holds no span.
    """

    def __init__(self, core: Core) -> None:
        self._core = core
        super().__init__(
            {
                "packet": In(WORDS),
                "walk": Out(walk_signature(core)),
                "corner": Out(stream.Signature(CORNER)),
                "running": Out(1),
                "empty": Out(1),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.raster = raster = Raster(self._core)
        packet, walk = self.packet, self.walk
        # One bit for each word of the schedule, and the last for all that follows.
        place = Signal(SCHEDULE_WORDS + 1, init=1)
        skip = Signal(SAMPLE_BITS, reset_less=True)
        m.d.comb += [
            packet.ready.eq(raster.tile.ready),
            raster.tile.payload.eq(packet.payload),
            raster.tile.valid.eq(packet.valid & place[-1]),
            raster.finish.eq(walk.finish),
            self.running.eq(raster.running),
            self.empty.eq(raster.empty),
            self.corner.payload.row.eq(raster.first_row),
            self.corner.payload.strip.eq(raster.first_strip),
        ]
        with m.If(moves(packet)):
            m.d.sync += place.eq(Mux(place[-1], Mux(packet.payload.last, 1, place), place << 1))
        for chosen, register in zip(place, (skip, walk.spacing, walk.shift), strict=False):
            with m.If(chosen & ~raster.running):
                m.d.sync += register.eq(packet.payload.word)

        was_running = Signal()
        m.d.sync += was_running.eq(raster.running)
        with m.If(self.corner.ready):
            m.d.sync += self.corner.valid.eq(0)
        with m.If(raster.running & ~was_running):
            m.d.sync += self.corner.valid.eq(1)

        # A span is passed over in three clocks: seen, counted, and the count compared.
        skipping = Signal()
        passing = Signal(2)
        m.d.sync += skipping.eq(skip != 0)
        m.d.sync += passing.eq(Cat(raster.spans.valid & skipping & ~passing.any(), passing[0]))
        with m.If(passing[0]):
            m.d.sync += skip.eq(skip - 1)
        m.d.comb += [
            walk.spans.payload.eq(raster.spans.payload),
            walk.spans.valid.eq(raster.spans.valid & ~skipping),
            raster.spans.ready.eq(walk.spans.ready | passing[0]),
        ]
        return m


class Tiles(wiring.Component):
    """Deals the tile packets to two rasters in turn if tiles overlap, and else all to one.

    Members
    -------
    packet : In(stream)
        Each tile's packet arrives here as `word` and `last`.
    walks : Out(walk_signature).array(1 or 2)
        Each raster offers its tile's spans and schedule here.
    corner : Out(stream of CORNER)
        Each tile's first row and strip leave here, in the order of the packets.
    idle : Out(1)
        This is high while no raster holds a tile.
    empty : Out(1)
        This pulses if a tile's outline holds no span.
    """

    def __init__(self, core: Core) -> None:
        self._core = core
        super().__init__(
            {
                "packet": In(WORDS),
                "walks": Out(walk_signature(core)).array(1 + core.overlap_tiles),
                "corner": Out(stream.Signature(CORNER)),
                "idle": Out(1, init=1),
                "empty": Out(1),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        packet = decoupled(m, wiring.flipped(self.packet), "words")
        tiles = [_TileRaster(self._core) for _ in self.walks]
        filling, placing = (Signal(range(len(tiles)), name=name) for name in ("filling", "placing"))
        for side, (tile, walk) in enumerate(zip(tiles, self.walks, strict=True)):
            m.submodules[f"tile{side}"] = tile
            wiring.connect(m, tile.walk, wiring.flipped(walk))
            m.d.comb += tile.packet.payload.eq(packet.payload)
            with m.If(filling == side):
                m.d.comb += [tile.packet.valid.eq(packet.valid), packet.ready.eq(tile.packet.ready)]
            with m.If(placing == side):
                wiring.connect(m, tile.corner, wiring.flipped(self.corner))
        with m.If(moves(packet) & packet.payload.last):
            m.d.sync += filling.eq(filling + 1)
        with m.If(moves(self.corner)):
            m.d.sync += placing.eq(placing + 1)
        m.d.sync += self.idle.eq(~Cat(tile.running for tile in tiles).any())
        m.d.sync += self.empty.eq(Cat(tile.empty for tile in tiles).any())
        return m
