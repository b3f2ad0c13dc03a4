"""From samples or counts to the filtered words that are stored."""

from amaranth import Cat, Module, Mux, Value, signed
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from fanbeam.core.accelerator import MOST_VALUE_SHIFT, Accelerator
from fanbeam.core.formats import GAIN_BITS, SAMPLE_BITS
from fanbeam.gateware.backprojection.raster import WORDS
from fanbeam.gateware.bus.register_file import RegisterFile
from fanbeam.gateware.filter.corrector import COUNTS
from fanbeam.gateware.filter.mender import CORRECTED
from fanbeam.gateware.filter.preweight import SAMPLES
from fanbeam.gateware.memory.master import ADDRESS_BITS
from fanbeam.gateware.memory.transfers import RUNS
from fanbeam.gateware.parts.pipeline import saturate
from fanbeam.gateware.parts.queue import Queue
from fanbeam.gateware.parts.streams import StallingPipeline, decoupled, moves, values

VIEWS = stream.Signature(data.StructLayout({"target": ADDRESS_BITS, "gain": GAIN_BITS}))
"""Where a view is to be stored once it is filtered, and its gain."""
CHECKED = wiring.Signature({"overflow": Out(1), "ends_view": Out(1)})
"""For each value that passes a place, `overflow` pulses if it saturated, and `ends_view` with a
view's last."""
VIEWS_AHEAD = 16
"""The depth of the queues that hold a word for each view on its way."""


class SamplePath(wiring.Component):
    """Leads each view through the `Corrector` or past it, and then through the `Filter`.

    It moves a sample each clock. Its last step narrows the filtered values for memory.

    Members
    -------
    are_counts, lenient, weighted, live, unbiased : In(1)
        These are the run's bits of `CONTROL`.
    views : In(VIEWS)
        Each view is announced here.
    samples, weights : In(stream)
        Its samples, and their gains if they have any, arrive here as `word` and `last`.
    to_corrector : Out(stream), from_corrector : In(stream)
    to_filter : Out(stream), from_filter : In(stream)
        These go to the two blocks, and come back from them.
    filtered_runs : Out(RUNS), filtered : Out(stream of 16 bits)
        These tell a `Storer` where to write each filtered view, and what.
    clamped : Out(1)
        This pulses for each count at or below the dark, except in an empty lane.
    corrected, narrowed : Out(CHECKED)
        These report on the corrector's values, and on those that are stored. In a live run, a
        filtered value at either end of the filter's range counts as saturated.
    """

    def __init__(self, accelerator: Accelerator, file: RegisterFile) -> None:
        self._accelerator, self._file = accelerator, file
        super().__init__(
            {
                **{
                    name: In(1)
                    for name in ("are_counts", "lenient", "weighted", "live", "unbiased")
                },
                "views": In(VIEWS),
                "samples": In(WORDS),
                "weights": In(WORDS),
                "to_corrector": Out(COUNTS),
                "from_corrector": In(stream.Signature(CORRECTED)),
                "to_filter": Out(SAMPLES),
                "from_filter": In(values(accelerator.filter_core.formats.value)),
                "filtered_runs": Out(RUNS),
                "filtered": Out(stream.Signature(SAMPLE_BITS)),
                "clamped": Out(1),
                "corrected": Out(CHECKED),
                "narrowed": Out(CHECKED),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        views, runs = decoupled(m, wiring.flipped(self.views), "announced"), self.filtered_runs
        m.submodules.gains = gains = Queue(GAIN_BITS, VIEWS_AHEAD)
        m.submodules.targets = targets = Queue(ADDRESS_BITS, VIEWS_AHEAD, buffered=False)
        m.d.comb += [
            views.ready.eq(gains.i.ready & targets.i.ready),
            gains.i.payload.eq(views.payload.gain),
            gains.i.valid.eq(moves(views)),
            targets.i.payload.eq(views.payload.target),
            targets.i.valid.eq(moves(views)),
            runs.payload.eq(Cat(targets.o.payload, self._file.elements)),
            runs.valid.eq(targets.o.valid),
            targets.o.ready.eq(runs.ready),
        ]
        self._weigh(m, self._line_integrals(m), gains.o)
        self._narrow(m)
        return m

    def _line_integrals(self, m: Module) -> stream.Interface:
        samples = self.samples
        chosen = stream.Signature(CORRECTED).create(path=("chosen",))
        m.d.comb += [
            self.to_corrector.payload.eq(samples.payload.as_value()),
            self.to_corrector.valid.eq(samples.valid & self.are_counts),
            self.from_corrector.ready.eq(chosen.ready),
            samples.ready.eq(Mux(self.are_counts, self.to_corrector.ready, chosen.ready)),
            chosen.valid.eq(Mux(self.are_counts, self.from_corrector.valid, samples.valid)),
        ]
        with m.If(self.are_counts):
            m.d.comb += chosen.payload.eq(self.from_corrector.payload)
        with m.Else():
            m.d.comb += chosen.payload.value.eq(samples.payload.word)
            m.d.comb += chosen.payload.last.eq(samples.payload.last)
        return decoupled(m, chosen, "integrals")

    def _weigh(self, m: Module, integrals: stream.Interface, gains: stream.Interface) -> None:
        weights, sample = self.weights, integrals.payload
        joined = SAMPLES.create(path=("joined",))
        has_gain = gains.valid & (weights.valid | ~self.weighted)
        m.d.comb += [
            joined.payload.value.eq(sample.value),
            joined.payload.gain.eq(Mux(self.weighted, weights.payload.word, gains.payload)),
            joined.payload.last.eq(sample.last),
            joined.valid.eq(integrals.valid & has_gain),
            integrals.ready.eq(joined.ready & has_gain),
            weights.ready.eq(integrals.valid & gains.valid & joined.ready),
            gains.ready.eq(moves(joined) & sample.last),
        ]
        wiring.connect(m, decoupled(m, joined, "gained"), wiring.flipped(self.to_filter))
        # An empty lane reads its partner's view again.
        is_used = gains.payload.any()
        m.d.sync += self.clamped.eq(moves(joined) & is_used & sample.clamped)
        overflow = is_used & sample.saturated & ~self.lenient
        _report(m, self.corrected, moves(joined), overflow, sample.last)

    def _narrow(self, m: Module) -> None:
        pipe, value = StallingPipeline(m, self.from_filter), self.from_filter.payload.value
        shift = self._file.value_shift
        fine = pipe.register(value.shift_left(1) >> shift, "fine")
        # Halves are so common, with so few bits dropped, that rounding them up lifts the image.
        below_half = Cat(value[bit] & (shift > bit + 1) for bit in range(MOST_VALUE_SHIFT - 1))
        rises = pipe.register(below_half.any() | ~self.unbiased, "rises")
        whole = fine.shift_right(1) + (fine[0] & (fine[1] | rises))
        # The filter's own flag does not say which view it is for.
        at_limit = pipe.delay(value[:-1] == (~value[-1]).replicate(len(value) - 1), 2, "at_limit")
        held, overflow = saturate(pipe.register(whole, "value"), self._accelerator.stored_bits)
        word = pipe.register(held, "held", signed(SAMPLE_BITS))
        saturated = pipe.register(overflow | at_limit & self.live, "saturated")
        last = pipe.delay(self.from_filter.payload.last, 3, "last")
        layout = data.StructLayout({"word": SAMPLE_BITS, "saturated": 1, "last": 1})
        narrow = stream.Signature(layout.size).create(path=("narrow",))
        pipe.finish(narrow, 3, Cat(word, saturated, last))
        marked = data.View(layout, narrow.payload)
        m.d.comb += [
            self.filtered.payload.eq(marked.word),
            self.filtered.valid.eq(narrow.valid),
            narrow.ready.eq(self.filtered.ready),
        ]
        _report(m, self.narrowed, moves(narrow), marked.saturated, marked.last)


def _report(m: Module, port: wiring.PureInterface, moved: Value, bad: Value, last: Value) -> None:
    m.d.sync += [port.overflow.eq(Mux(moved, bad, 0)), port.ends_view.eq(Mux(moved, last, 0))]
