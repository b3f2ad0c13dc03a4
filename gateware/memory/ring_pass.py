"""From the ring to the windows of a live image."""

from amaranth import Cat, Module, Mux, Signal, signed
from amaranth.lib import stream
from amaranth.lib.wiring import In, Out

from fanbeam.core.accelerator import Accelerator
from fanbeam.core.formats import GAIN_BITS, SAMPLE_BITS
from fanbeam.gateware.backprojection.raster import WORDS
from fanbeam.gateware.bus.register_file import RegisterFile
from fanbeam.gateware.memory.countdown import Countdown
from fanbeam.gateware.memory.list_pass import ListPass
from fanbeam.gateware.memory.master import ADDRESS_BITS
from fanbeam.gateware.memory.ring import latest_layout
from fanbeam.gateware.memory.sample_path import VIEWS_AHEAD
from fanbeam.gateware.memory.transfers import ADDRESSES, offer_run
from fanbeam.gateware.parts.pipeline import Pipeline, rounded
from fanbeam.gateware.parts.products import FlowingPipeline
from fanbeam.gateware.parts.queue import Queue
from fanbeam.gateware.parts.states import StateMachine
from fanbeam.gateware.parts.streams import moves


class RingPass(ListPass):
    """Finds each lane's view in the ring, for one tile after another, and applies its gain.

    The ring holds each view once and at full gain, so that filtering waits for no list.

    Members
    -------
    start, list_runs, list, bad_list
        These are as in `ListPass`, for the list of views. `start` pulses for each image.
    live : In(1)
        While this is low, the windows pass as they are.
    latest : In(latest_layout)
        The image's views are read from here as `start` pulses.
    sources : Out(ADDRESSES)
        This gives the `WindowPass` each lane's view, for each tile.
    fetched : In(stream), windows : Out(stream)
        The windows pass through here on their way to the `WindowPass`.
    reading : Out(1)
        This is high from `start` until the image's last window has come from memory.
    """

    def __init__(self, accelerator: Accelerator, file: RegisterFile) -> None:
        super().__init__(
            accelerator, file,
            live=In(1), latest=In(latest_layout(file)), sources=Out(ADDRESSES), fetched=In(WORDS),
            windows=Out(WORDS), reading=Out(1),
        )  # fmt: skip

    def elaborate(self, platform: object) -> Module:
        m = Module()
        file, pipe = self._file, Pipeline(m)
        m.submodules.gains = gains = Queue(GAIN_BITS, VIEWS_AHEAD)
        chosen = Signal.like(self.latest, name="chosen")
        tiles = Countdown(m, "tiles", file.tiles)
        views = Countdown(m, "views", file.views)
        unfetched = Signal(range(2 * VIEWS_AHEAD))

        with StateMachine(m, init="idle") as fsm:
            list_words, first, gain = self._read_view(m, fsm, "queueing")
            with fsm.state("idle"):
                m.d.sync += chosen.eq(self.latest)
                tiles.load()
                with m.If(self.start):
                    fsm.next = "tile"
            with fsm.state("tile"):
                views.load()
                with m.If(offer_run(m, self.list_runs, file.view_list, list_words)):
                    fsm.next = "entry"
            with fsm.state("queueing"):
                m.d.comb += gains.i.valid.eq(1)
                with m.If(gains.i.ready):
                    fsm.next = "offering"
            with fsm.state("offering"):
                m.d.comb += self.sources.valid.eq(1)
                with m.If(self.sources.ready):
                    fsm.next = "offered"
            with fsm.state("offered"):
                views.loop(fsm, again="entry", then="tiled")
            with fsm.state("tiled"):
                tiles.loop(fsm, again="tile", then="finishing")
            with fsm.state("finishing"), m.If(unfetched == 0):
                fsm.next = "idle"

        is_newer = pipe.register(first < chosen.newer_samples, "is_newer")
        turn = pipe.register(Mux(is_newer, chosen.newer, chosen.older), "turn")
        source = pipe.register(turn + first.shift_left(1), "source", ADDRESS_BITS)
        came = Signal()
        m.d.sync += [
            came.eq(gains.o.ready),
            unfetched.eq(unfetched + fsm.ongoing("offered") - came),
        ]
        m.d.comb += [
            self.sources.payload.eq(source),
            gains.i.payload.eq(gain),
            self.reading.eq(~fsm.ongoing("idle")),
        ]
        self._apply(m, gains.o)
        return m

    def _apply(self, m: Module, gains: stream.Interface) -> None:
        """A gain is queued before its window is asked for, so it is always there in time."""
        pipe, fetched = FlowingPipeline(m, self.fetched), self.fetched.payload
        m.d.comb += gains.ready.eq(moves(self.fetched) & fetched.last)
        # The choice becomes the first register's reset. The second can then move into the block.
        gain = pipe.delay(Mux(self.live, gains.payload, 1 << GAIN_BITS), 2, "gain")
        product = pipe.multiply(pipe.delay(fetched.word.as_signed(), 2, "word"), gain, "product")
        word = pipe.register(rounded(product, GAIN_BITS), "gained", signed(SAMPLE_BITS))
        pipe.finish(self.windows, 4, Cat(word, pipe.delay(fetched.last, 4, "last")))
