"""From the sinogram in memory to the filter."""

from amaranth import Module, Mux, Signal
from amaranth.lib.wiring import In, Out

from fanbeam.core.accelerator import Accelerator
from fanbeam.gateware.bus.register_file import RegisterFile
from fanbeam.gateware.memory.countdown import Countdown
from fanbeam.gateware.memory.list_pass import ListPass
from fanbeam.gateware.memory.master import ADDRESS_BITS
from fanbeam.gateware.memory.sample_path import VIEWS
from fanbeam.gateware.memory.settings import own_copy
from fanbeam.gateware.memory.transfers import RUNS, offer_run
from fanbeam.gateware.parts.states import StateMachine


class FilterPass(ListPass):
    """Has each view of a stack filtered once, into one of two buffers in memory.

    Members
    -------
    start, list_runs, list, bad_list
        These are as in `ListPass`, for the list of views.
    weighted : In(1)
        This is high if each sample has a gain of its own in memory.
    sample_runs, weight_runs : Out(RUNS)
        The pass asks one `Fetcher` for each view's samples, and another for those gains.
    views : Out(VIEWS)
        This tells the `SamplePath` of each view.
    slice_done : In(1)
        A pulse frees the older buffer.
    """

    def __init__(self, accelerator: Accelerator, file: RegisterFile) -> None:
        super().__init__(
            accelerator, file,
            weighted=In(1), sample_runs=Out(RUNS), weight_runs=Out(RUNS), views=Out(VIEWS),
            slice_done=In(1),
        )  # fmt: skip

    def elaborate(self, platform: object) -> Module:
        m = Module()
        file, target = self._file, self.views.payload.target
        sinogram = Signal(ADDRESS_BITS)
        samples = Signal(ADDRESS_BITS)
        weights = Signal(ADDRESS_BITS)
        slices = Countdown(m, "slices", file.slices)
        views = Countdown(m, "views_left", file.views)
        is_odd = Signal()
        held = Signal(2)

        with StateMachine(m, init="idle") as fsm:
            view_bytes = own_copy(m, fsm, file.elements).shift_left(1)
            list_words, first, gain = self._read_view(m, fsm, "fetch")
            with fsm.state("idle"):
                m.d.sync += sinogram.eq(file.sinogram)
                slices.load()
                with m.If(self.start):
                    fsm.next = "waiting"
            with fsm.state("waiting"), m.If(~held[1]):
                fsm.next = "slice"
            with fsm.state("slice"):
                m.d.sync += target.eq(Mux(is_odd, file.filtered_odd, file.filtered))
                m.d.sync += [weights.eq(file.weights), is_odd.eq(~is_odd)]
                views.load()
                fsm.next = "open_list"
            with (
                fsm.state("open_list"),
                m.If(offer_run(m, self.list_runs, file.view_list, list_words)),
            ):
                fsm.next = "entry"
            with fsm.state("fetch"), m.If(offer_run(m, self.sample_runs, samples, file.elements)):
                with m.If(self.weighted):
                    fsm.next = "weigh"
                with m.Else():
                    fsm.next = "announce"
            with fsm.state("weigh"), m.If(offer_run(m, self.weight_runs, weights, file.elements)):
                fsm.next = "announce"
            with fsm.state("announce"):
                m.d.comb += self.views.valid.eq(1)
                with m.If(self.views.ready):
                    fsm.next = "fetched"
            with fsm.state("fetched"):
                m.d.sync += [target.eq(target + view_bytes), weights.eq(weights + view_bytes)]
                views.loop(fsm, again="entry", then="sliced")
            with fsm.state("sliced"):
                m.d.sync += sinogram.eq(sinogram + file.sinogram_samples.shift_left(1))
                slices.loop(fsm, again="waiting", then="idle")

        m.d.comb += self.views.payload.gain.eq(gain)
        m.d.sync += samples.eq(sinogram + first.shift_left(1))
        m.d.sync += held.eq(held + fsm.ongoing("slice") - self.slice_done)
        return m
