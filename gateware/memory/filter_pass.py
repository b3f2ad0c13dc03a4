"""From the sinogram in memory, through the filter, and back to memory."""

from amaranth import Cat, Module, Mux, Signal, signed
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from fanbeam.core.accelerator import VIEW_WORDS, Accelerator
from fanbeam.core.formats import GAIN_BITS, SAMPLE_BITS
from fanbeam.gateware.backprojection.raster import WORDS
from fanbeam.gateware.bus.register_file import RegisterFile
from fanbeam.gateware.filter.preweight import SAMPLES
from fanbeam.gateware.memory.list_pass import ListPass, times
from fanbeam.gateware.memory.master import ADDRESS_BITS
from fanbeam.gateware.memory.transfers import RUNS, offer_run
from fanbeam.gateware.parts.pipeline import rounded, saturate
from fanbeam.gateware.parts.queue import Queue
from fanbeam.gateware.parts.states import StateMachine
from fanbeam.gateware.parts.streams import StallingPipeline, moves, split_flag, values

_VIEWS_AHEAD = 8


class FilterPass(ListPass):
    """Filters each view once, into one of two buffers in memory.

    Members
    -------
    start, list_runs, list, bad_list
        These are as in `ListPass`, for the list of views.
    sample_runs : Out(RUNS), samples : In(stream)
        The pass asks a `Fetcher` for each view's samples, and receives them.
    to_filter : Out(stream), from_filter : In(stream)
        These go to the `Filter`, and come back from it.
    filtered_runs : Out(RUNS), filtered : Out(stream of 16 bits)
        These tell a `Storer` where to write each filtered view, and what.
    slice_done : In(1)
        A pulse frees the older buffer.
    overflow : Out(1)
        This pulses when a filtered value saturates as it is narrowed for memory.
    """

    def __init__(self, accelerator: Accelerator, file: RegisterFile) -> None:
        super().__init__(
            accelerator, file,
            sample_runs=Out(RUNS), samples=In(WORDS), to_filter=Out(SAMPLES),
            from_filter=In(values(accelerator.filter_core.formats.value)),
            filtered_runs=Out(RUNS), filtered=Out(stream.Signature(SAMPLE_BITS)),
            slice_done=In(1), overflow=Out(1),
        )  # fmt: skip

    def elaborate(self, platform: object) -> Module:
        m = Module()
        file = self._file
        m.submodules.gains = gains = Queue(GAIN_BITS, _VIEWS_AHEAD, buffered=False)
        m.submodules.targets = targets = Queue(ADDRESS_BITS, _VIEWS_AHEAD, buffered=False)
        sinogram = Signal(ADDRESS_BITS)
        target = Signal(ADDRESS_BITS)
        slices = Signal(len(file.slices))
        views = Signal(len(file.views))
        held = Signal(2)
        claims = Signal()
        m.d.sync += held.eq(held + claims - self.slice_done)

        with StateMachine(m, init="idle") as fsm:
            with fsm.state("idle"), m.If(self.start):
                m.d.sync += sinogram.eq(file.sinogram)
                fsm.next = "slice"
            with fsm.state("slice"), m.If(~held[1]):
                with m.If(
                    offer_run(m, self.list_runs, file.view_list, times(file.views, VIEW_WORDS))
                ):
                    m.d.comb += claims.eq(1)
                    m.d.sync += target.eq(Mux(slices[0], file.filtered_odd, file.filtered))
                    m.d.sync += [views.eq(file.views), slices.eq(slices + 1)]
                    fsm.next = "entry"
            entry = self._read_entry(m, fsm, VIEW_WORDS)
            first, gain = entry[:32], entry[32:]
            self._check_entry(m, fsm, first + file.elements <= file.sinogram_samples, "fetch")
            with fsm.state("fetch"), m.If(gains.i.ready & targets.i.ready):
                with m.If(
                    offer_run(m, self.sample_runs, sinogram + first.shift_left(1), file.elements)
                ):
                    m.d.comb += [gains.i.valid.eq(1), targets.i.valid.eq(1)]
                    m.d.sync += [
                        target.eq(target + file.elements.shift_left(1)),
                        views.eq(views - 1),
                    ]
                    fsm.next = "fetched"
            with fsm.state("fetched"):
                with m.If(views != 0):
                    fsm.next = "entry"
                with m.Elif(slices != file.slices):
                    m.d.sync += sinogram.eq(sinogram + file.sinogram_samples.shift_left(1))
                    fsm.next = "slice"
                with m.Else():
                    fsm.next = "idle"

        m.d.comb += [
            gains.i.payload.eq(gain),
            targets.i.payload.eq(target),
            self.filtered_runs.payload.eq(Cat(targets.o.payload, file.elements)),
            self.filtered_runs.valid.eq(targets.o.valid),
            targets.o.ready.eq(self.filtered_runs.ready),
            self.to_filter.payload.value.eq(self.samples.payload.word),
            self.to_filter.payload.gain.eq(gains.o.payload),
            self.to_filter.payload.last.eq(self.samples.payload.last),
            self.to_filter.valid.eq(self.samples.valid & gains.o.valid),
            self.samples.ready.eq(self.to_filter.ready & gains.o.valid),
            gains.o.ready.eq(moves(self.samples) & self.samples.payload.last),
        ]
        self._narrow(m)
        return m

    def _narrow(self, m: Module) -> None:
        pipe = StallingPipeline(m, self.from_filter)
        fine = pipe.register(
            self.from_filter.payload.value.shift_left(1) >> self._file.value_shift, "fine"
        )
        held, overflow = saturate(
            pipe.register(rounded(fine, 1), "value"), self._accelerator.stored_bits
        )
        word = pipe.register(held, "held", signed(SAMPLE_BITS))
        marked = stream.Signature(SAMPLE_BITS + 1).create(path=("marked",))
        pipe.finish(marked, 3, Cat(word, pipe.register(overflow, "saturated")))
        unmarked, saturated = split_flag(m, marked, "unmarked")
        wiring.connect(m, unmarked, wiring.flipped(self.filtered))
        m.d.sync += self.overflow.eq(saturated)
