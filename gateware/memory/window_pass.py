"""From the filtered views in memory to the lanes."""

from amaranth import Module, Mux, Signal
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from fanbeam.core import registers
from fanbeam.core.accelerator import WINDOW_WORDS, Accelerator
from fanbeam.core.formats import SAMPLE_BITS
from fanbeam.gateware.backprojection.raster import WORDS
from fanbeam.gateware.bus.register_file import RegisterFile
from fanbeam.gateware.memory.countdown import Countdown
from fanbeam.gateware.memory.list_pass import ListPass, times
from fanbeam.gateware.memory.master import ADDRESS_BITS
from fanbeam.gateware.memory.settings import own_copy
from fanbeam.gateware.memory.transfers import ADDRESSES, RUNS, offer_run
from fanbeam.gateware.parts.pipeline import Pipeline
from fanbeam.gateware.parts.queue import Queue
from fanbeam.gateware.parts.states import StateMachine
from fanbeam.gateware.parts.streams import decoupled, moves, values

_HEADER_WORDS = 64
"""Those of about five views, which is how far the windows are asked for ahead."""


class WindowPass(ListPass):
    """Feeds the array each tile, and the window of each filtered view that the tile sees.

    Members
    -------
    start, list_runs, list, bad_list
        These are as in `ListPass`, for the list of tiles.
    window_runs : Out(RUNS), windows : In(stream)
        The pass asks a `Fetcher` for each window, and receives it.
    sources : In(ADDRESSES)
        For each tile, this gives each lane's filtered view. An image begins when its first comes.
    tile, headers, views : Out(stream)
        These go to the members of `AccumulatorArray` with the same names.
    """

    def __init__(self, accelerator: Accelerator, file: RegisterFile) -> None:
        super().__init__(
            accelerator, file,
            window_runs=Out(RUNS), windows=In(WORDS), sources=In(ADDRESSES), tile=Out(WORDS),
            headers=Out(stream.Signature(SAMPLE_BITS)),
            views=Out(values(accelerator.array_core.formats.value)),
        )  # fmt: skip

    def elaborate(self, platform: object) -> Module:
        m = Module()
        core, file, word = self._accelerator.array_core, self._file, self.list.payload.word
        pipe, packet_words = Pipeline(m), registers.tile_packet_words(core)
        window_words = times(m, file.views, WINDOW_WORDS, "window_words")
        tile_words = pipe.register(packet_words + window_words, "tile_words")
        m.submodules.waiting = headers = Queue(SAMPLE_BITS, _HEADER_WORDS)
        wiring.connect(m, headers.o, wiring.flipped(self.headers))
        packet = self.tile.signature.create(path=("packet",))
        wiring.connect(m, decoupled(m, packet, "tile_packet"), wiring.flipped(self.tile))
        tiles = Countdown(m, "tiles", file.tiles)
        views = Countdown(m, "views_left", file.views)
        listed = Signal(ADDRESS_BITS)
        source = Signal(ADDRESS_BITS)
        # A bit for each word of the packet or the header that is passing.
        place = Signal(max(packet_words, WINDOW_WORDS), init=1)
        is_shift = place[registers.SCHEDULE_WORDS - 1]
        m.d.comb += [
            packet.payload.word.eq(Mux(is_shift, file.sum_shift, word)),
            packet.payload.last.eq(place[packet_words - 1]),
            headers.i.payload.eq(word),
        ]

        def passing(sink: stream.Interface, words: int, following: str) -> None:
            m.d.comb += [sink.valid.eq(self.list.valid), self.list.ready.eq(sink.ready)]
            with m.If(self.list.valid & sink.ready):
                m.d.sync += place.eq(place << 1)
                with m.If(place[words - 1]):
                    fsm.next = following

        with StateMachine(m, init="idle") as fsm:
            with fsm.state("idle"), m.If(self.start):
                fsm.next = "image"
            with fsm.state("image"):
                m.d.sync += listed.eq(file.tile_list)
                tiles.load()
                with m.If(self.sources.valid):
                    fsm.next = "tile"
            with fsm.state("tile"):
                m.d.sync += place.eq(1)
                views.load()
                with m.If(offer_run(m, self.list_runs, listed, tile_words)):
                    fsm.next = "packet"
            with fsm.state("packet"):
                passing(packet, packet_words, "source")
            with fsm.state("source"):
                m.d.comb += self.sources.ready.eq(1)
                m.d.sync += [source.eq(self.sources.payload), place.eq(1)]
                with m.If(self.sources.valid):
                    fsm.next = "entry"
            entry = self._read_entry(m, fsm, 2)
            first, length = entry[:SAMPLE_BITS], entry[SAMPLE_BITS:]
            fits_lane = (length != 0) & (length <= (1 << core.formats.element) - 2)
            elements = own_copy(m, fsm, file.elements)
            self._check_entry(m, fsm, first + length, elements, fits_lane, "fetch")
            window = pipe.register(source + first.shift_left(1), "window", ADDRESS_BITS)
            with fsm.state("fetch"), m.If(offer_run(m, self.window_runs, window, length)):
                fsm.next = "header"
            with fsm.state("header"):
                passing(headers.i, WINDOW_WORDS - 2, "placed")
            with fsm.state("placed"):
                views.loop(fsm, again="source", then="tiled")
            with fsm.state("tiled"):
                m.d.sync += listed.eq(listed + tile_words.shift_left(1))
                tiles.loop(fsm, again="tile", then="image")
        self._frame(m)
        return m

    def _frame(self, m: Module) -> None:
        """A zero on each side of a window is what a ray just past the detector's end reads."""
        framed = values(len(self.views.payload.value)).create(path=("framed",))
        low_bits = len(framed.payload.value) - self._accelerator.stored_bits
        with StateMachine(m, init="leading_zero") as fsm:
            with fsm.state("leading_zero"):
                m.d.comb += framed.valid.eq(self.windows.valid)
                with m.If(moves(framed)):
                    fsm.next = "window"
            with fsm.state("window"):
                m.d.comb += [
                    framed.payload.value.eq(self.windows.payload.word.shift_left(low_bits)),
                    framed.valid.eq(self.windows.valid),
                    self.windows.ready.eq(framed.ready),
                ]
                with m.If(moves(framed) & self.windows.payload.last):
                    fsm.next = "trailing_zero"
            with fsm.state("trailing_zero"):
                m.d.comb += [framed.valid.eq(1), framed.payload.last.eq(1)]
                with m.If(framed.ready):
                    fsm.next = "leading_zero"
        wiring.connect(m, decoupled(m, framed, "between_zeros"), wiring.flipped(self.views))
