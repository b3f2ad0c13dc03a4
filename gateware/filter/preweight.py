"""Weights each sample by its view's gain and its element's preweight."""

from amaranth import Cat, Module, Mux, Signal, signed
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from fanbeam.core import Core
from fanbeam.core.formats import GAIN_BITS, SAMPLE_BITS
from fanbeam.gateware.parts.memory import table, write_port
from fanbeam.gateware.parts.pipeline import rounded
from fanbeam.gateware.parts.products import ProductPipeline, pipeline_from
from fanbeam.gateware.parts.streams import moves, values

SAMPLES = stream.Signature(
    data.StructLayout({"value": signed(SAMPLE_BITS), "gain": GAIN_BITS, "last": 1})
)


def element_factor(pipe: ProductPipeline, port: wiring.PureInterface, name: str) -> Signal:
    """The entry of the table behind `port` for each element of the source, two steps later."""
    m = pipe.m
    element = Signal(len(port.address))
    with m.If(moves(pipe.source)):
        m.d.sync += element.eq(Mux(pipe.source.payload.last, 0, element + 1))
    read = table(m, f"{name}_table", port).read_port()
    m.d.comb += [read.addr.eq(element), read.en.eq(pipe.advance)]
    return pipe.register(read.data, name)


class Preweighter(wiring.Component):
    """Multiplies each sample by its view's gain and its element's preweight, rounding each time.

    Full scale in is full scale out. The latency is 7 clocks, or 10 if *w* is above 18, and the rate
    a sample each clock; in a folded core, 66 clocks and a sample in 22. *w* is `core.word_bits`.

    Parameters
    ----------
    core : Core
        Its `word_bits`, `max_elements` and `convolver` count.

    Members
    -------
    preweights : In(write port)
        This stores an unsigned fraction of *w* − 1 bits for each element. Write only while no view
        is inside.
    i : In(stream)
        Each sample arrives here as a signed `value` of 16 bits, with a `gain` that is an unsigned
        fraction of 15. `last` ends a view.
    o : Out(stream)
        Each weighted sample leaves here as a signed `value` of *w* − 1 bits, with its `last`.
    """

    def __init__(self, core: Core) -> None:
        self._core = core
        formats = core.formats
        super().__init__(
            {
                "preweights": In(write_port(formats.element, formats.factor)),
                "i": In(SAMPLES),
                "o": Out(values(formats.value)),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        formats = self._core.formats
        pipe = pipeline_from(m, self.i, folded=self._core.folded)
        sample = pipe.register(self.i.payload.value, "sample")
        gain = pipe.register(self.i.payload.gain, "gain")
        gained = pipe.multiply(sample, gain, "gained")
        word = rounded(gained, SAMPLE_BITS + GAIN_BITS - formats.word)
        preweight = pipe.delay(
            element_factor(pipe, self.preweights, "entry"), pipe.product_steps, "preweight"
        )
        weighted = pipe.multiply_words(
            pipe.register(word, "word", signed(formats.word)), preweight, "weighted"
        )
        value = pipe.register(rounded(weighted, formats.word), "value", formats.value)
        # `sample`, `word` and `value`, and the two products between them.
        steps = 3 + pipe.product_steps + pipe.word_product_steps(formats.word)
        pipe.finish(self.o, steps, Cat(value, pipe.delay(self.i.payload.last, steps, "last")))
        return m
