"""Where a stack's filtered views and images lie."""

from amaranth import Module, Mux, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from fanbeam.gateware.bus.register_file import RegisterFile
from fanbeam.gateware.memory.countdown import Countdown
from fanbeam.gateware.memory.settings import own_copy
from fanbeam.gateware.memory.transfers import ADDRESSES
from fanbeam.gateware.parts.pipeline import Pipeline
from fanbeam.gateware.parts.states import StateMachine


class Stack(wiring.Component):
    """Leads the `WindowPass` and the `ImagePass` through the slices of a stack.

    Members
    -------
    start : In(1)
        A pulse begins the run.
    view_stored : In(1)
        This pulses when another filtered view is in memory.
    sources : Out(ADDRESSES)
        For each tile of each slice, this gives each lane's filtered view, once that is in memory.
    images : Out(ADDRESSES)
        This gives each slice's image.
    """

    def __init__(self, file: RegisterFile) -> None:
        self._file = file
        super().__init__(
            {
                "start": In(1),
                "view_stored": In(1),
                "sources": Out(ADDRESSES),
                "images": Out(ADDRESSES),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        self._give_sources(m)
        self._give_images(m)
        return m

    def _give_sources(self, m: Module) -> None:
        file, source = self._file, self.sources.payload
        slices = Countdown(m, "slices", file.slices)
        tiles = Countdown(m, "tiles", file.tiles)
        views = Countdown(m, "views", file.views)
        is_odd = Signal()
        is_first_tile = Signal()
        # Views in memory that no first tile has had yet. Those of two slices may be there.
        unused = Signal(len(file.views) + 1)
        used = Signal()
        m.d.sync += [unused.eq(unused + self.view_stored - used), used.eq(0)]
        is_stored = Pipeline(m).register(unused != 0, "is_stored")

        with StateMachine(m, init="idle") as fsm:
            view_bytes = own_copy(m, fsm, file.elements).shift_left(1)
            with fsm.state("idle"):
                slices.load()
                with m.If(self.start):
                    fsm.next = "slice"
            with fsm.state("slice"):
                m.d.sync += is_first_tile.eq(1)
                tiles.load()
                fsm.next = "tile"
            with fsm.state("tile"):
                m.d.sync += source.eq(Mux(is_odd, file.filtered_odd, file.filtered))
                views.load()
                fsm.next = "waiting"
            with fsm.state("waiting"), m.If(is_stored | ~is_first_tile):
                m.d.sync += used.eq(is_first_tile)
                fsm.next = "offering"
            with fsm.state("offering"):
                m.d.comb += self.sources.valid.eq(1)
                with m.If(self.sources.ready):
                    fsm.next = "offered"
            with fsm.state("offered"):
                m.d.sync += source.eq(source + view_bytes)
                views.loop(fsm, again="waiting", then="tiled")
            with fsm.state("tiled"):
                m.d.sync += is_first_tile.eq(0)
                tiles.loop(fsm, again="tile", then="sliced")
            with fsm.state("sliced"):
                m.d.sync += is_odd.eq(~is_odd)
                slices.loop(fsm, again="slice", then="idle")

    def _give_images(self, m: Module) -> None:
        file, images = self._file, self.images
        slices = Countdown(m, "images_left", file.slices)
        with m.If(~images.valid):
            m.d.sync += [images.payload.eq(file.image), images.valid.eq(self.start)]
            slices.load()
        with m.Elif(images.ready):
            m.d.sync += images.payload.eq(images.payload + file.image_pixels.shift_left(2))
            m.d.sync += images.valid.eq(~slices.ended)
            slices.step()
