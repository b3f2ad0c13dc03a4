"""The whole filter: preweights, convolver and the corrections for an arc."""

from amaranth import Cat, Module, Mux, Signal, Value, signed
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from fanbeam.core import Core
from fanbeam.core.formats import GUARD_BITS
from fanbeam.gateware.filter.arc import ArcTerm, block_ends, term_ports
from fanbeam.gateware.filter.convolver import Convolver
from fanbeam.gateware.filter.folded_convolver import FoldedConvolver
from fanbeam.gateware.filter.preweight import SAMPLES, Preweighter, element_factor
from fanbeam.gateware.parts.memory import write_port
from fanbeam.gateware.parts.pipeline import Pipeline, saturate
from fanbeam.gateware.parts.products import pipeline_from
from fanbeam.gateware.parts.streams import decoupled, moves, split_flag, values

_HALF = 1 << (GUARD_BITS - 1)


def convolver_for(core: Core) -> Convolver | FoldedConvolver:
    return FoldedConvolver(core) if core.folded else Convolver(core)


class Filter(wiring.Component):
    """Turns samples into the views that the lanes hold: `fanbeam.model.filtered_views`.

    The rate is the convolver's, and the latency the convolver's and about 20 clocks. Set the
    tables, `elements` and the modes only while no view is inside. *w* is `core.word_bits`.

    Parameters
    ----------
    core : Core
        Its `kernel`, `convolver`, `smooth_term`, `word_bits` and `max_elements` count.

    Members
    -------
    preweights, taper : In(write port)
        These store an unsigned fraction of *w* − 1 bits for each element. `arc` takes the taper's
        share off a value.
    arc_coefficients, boost
        While this is high, the smooth term and the taper are taken off.
    elements : In(range(max_elements + 1))
        Each view has this many samples, and at least 2.
    arc : In(1)
        Take off the smooth term and the taper.
    prefiltered : In(1)
        While this is high, the samples are only preweighted.
    i : In(stream)
        Each sample arrives here as a signed `value` of 16 bits, with a `gain` that is an unsigned
        fraction of 15. `last` ends a view.
    o : Out(stream)
        Each filtered view leaves here as a signed `value` of *w* − 1 bits, and `last` ends it.
    overflow : Out(1)
        This pulses when a value saturates.
    """

    def __init__(self, core: Core) -> None:
        self._core = core
        self._convolver = convolver_for(core)
        formats = core.formats
        super().__init__(
            {
                "preweights": In(write_port(formats.element, formats.factor)),
                "taper": In(write_port(formats.element, formats.factor)),
                **term_ports(core, "arc_coefficients"),
                "elements": In(range(core.max_elements + 1)),
                "arc": In(1),
                "prefiltered": In(1),
                "i": In(SAMPLES),
                "o": Out(values(formats.value)),
                "overflow": Out(1),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.preweighter = preweighter = Preweighter(self._core)
        m.submodules.convolver = convolver = self._convolver
        m.submodules.arc_term = arc_term = ArcTerm(self._core)
        wiring.connect(m, wiring.flipped(self.preweights), preweighter.preweights)
        wiring.connect(m, wiring.flipped(self.arc_coefficients), arc_term.coefficients)
        m.d.comb += [convolver.elements.eq(self.elements), arc_term.elements.eq(self.elements)]
        if self._core.smooth_term == "matrix":
            m.d.comb += arc_term.boost.eq(self.boost)
        stages = self._core.wire_stages
        samples = decoupled(m, wiring.flipped(self.i), "samples", 2 * stages)
        wiring.connect(m, samples, preweighter.i)
        terms = decoupled(m, arc_term.o, "terms", stages)
        free = Pipeline(m)
        bypass = free.register(self.prefiltered, "bypass")
        arc = free.register(self.arc & ~self.prefiltered, "arc_mode")

        # The arc term sees no views in the other modes, so it is then always ready.
        weighted = decoupled(m, preweighter.o, "weighted", stages)
        to_convolver, to_term = (weighted.signature.create(path=(n,)) for n in ("wide", "smooth"))
        wiring.connect(m, decoupled(m, to_convolver, "convolving", stages), convolver.i)
        wiring.connect(m, decoupled(m, to_term, "summing", stages), arc_term.i)
        m.d.comb += [
            to_convolver.payload.eq(weighted.payload),
            to_convolver.valid.eq(weighted.valid & to_term.ready & ~bypass),
            to_term.payload.eq(weighted.payload),
            to_term.valid.eq(weighted.valid & to_convolver.ready & arc),
        ]

        joined = convolver.o.signature.create(path=("joined",))
        has_term = terms.valid | ~arc
        m.d.comb += convolver.o.ready.eq(joined.ready & has_term)
        with m.If(bypass):
            m.d.comb += [
                joined.payload.value.eq(weighted.payload.value.shift_left(GUARD_BITS)),
                joined.payload.last.eq(weighted.payload.last),
                joined.valid.eq(weighted.valid),
                weighted.ready.eq(joined.ready),
            ]
        with m.Else():
            m.d.comb += [
                joined.payload.eq(convolver.o.payload),
                joined.valid.eq(convolver.o.valid & has_term),
                weighted.ready.eq(to_convolver.ready & to_term.ready),
            ]
        moved = moves(convolver.o)
        ends = block_ends(m, self.elements, moved, convolver.o.payload.last, "joining")
        m.d.comb += terms.ready.eq(moved & ends)
        self._finish(m, joined, Mux(arc, terms.payload, 0), arc)
        return m

    def _finish(self, m: Module, joined: stream.Interface, term: Value, arc: Value) -> None:
        """Take off the arc term and the taper, and only then round.

        A rounded value times a weight near one would round back to itself, and bias the image.
        """
        formats = self._core.formats
        pipe = pipeline_from(m, joined, folded=self._core.folded)
        shape = signed(formats.word + GUARD_BITS)
        convolved = pipe.register(joined.payload.value, "convolved")
        fine = pipe.register(convolved + pipe.register(_HALF - term, "less_term"), "fine", shape)
        taper = pipe.register(Mux(arc, element_factor(pipe, self.taper, "entry"), 0), "share")
        coarse = pipe.register(fine.shift_right(GUARD_BITS), "coarse")
        multiplying = pipe.word_product_steps(formats.word)
        tapered = pipe.multiply_words(coarse, taper, "tapered")
        tapered = tapered.shift_right(formats.factor - GUARD_BITS)
        rest = pipe.register(pipe.delay(fine, 1 + multiplying, "fine") - tapered, "rest", shape)
        held, overflow = saturate(rest.shift_right(GUARD_BITS), formats.value)
        # `convolved`, `fine`, `coarse`, the product, `rest` and `held`.
        steps = 5 + multiplying
        result = Cat(
            pipe.register(held, "held"),
            pipe.delay(joined.payload.last, steps, "last"),
            pipe.register(overflow, "saturated"),
        )
        marked = stream.Signature(len(result)).create(path=("marked",))
        pipe.finish(marked, steps, result)
        unmarked, saturated = split_flag(m, marked, "unmarked")
        filtered = decoupled(m, unmarked, "values", self._core.wire_stages)
        wiring.connect(m, filtered, wiring.flipped(self.o))
        flag = Signal()
        m.d.sync += flag.eq(saturated)
        m.d.comb += self.overflow.eq(flag)
