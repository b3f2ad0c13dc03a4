"""A filtered view, readable between its elements."""

from amaranth import Module, Mux, Value, signed
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from fanbeam.core import Core
from fanbeam.core.formats import bits_for
from fanbeam.gateware.parts.memory import ram, write_port
from fanbeam.gateware.parts.pipeline import Pipeline, Term, add_rounded, adder_levels, rounded


def _read_latency(core: Core) -> int:
    """The address and the read; then the block RAM's output register, and the way from it."""
    return 2 + 2 * core.wire_stages


def view_port(core: Core) -> wiring.Signature:
    return write_port(bits_for(core.lane_words), signed(core.formats.value))


class Interpolator(wiring.Component):
    """Holds a view, and gives its value at a new position each clock: `fanbeam.model.interpolate`.

    Parameters
    ----------
    core : Core
        Its `interpolation`, `fraction_bits`, `word_bits` and `max_elements` count.
    in_logic : bool
        Let adders do the work of the multiplier block. The values are the same.

    Members
    -------
    view : In(write port)
        This stores each element's value, signed, in `word_bits` − 1 bits. A `nearest` core's view
        comes from an `Upsampler`. The memory starts undefined, and its last word adjoins its first.
    position : In(unsigned)
        This is an element's index, with `fraction_bits` more bits below it.
    value : Out(signed(word_bits - 1))
        This is the view's value there, rounded with halves up. It is undefined for a position given
        in a clock that writes.

    Attributes
    ----------
    latency : int
        Clocks from `position` to `value`. All lanes of a core have the same.
    """

    def __init__(self, core: Core, *, in_logic: bool = False) -> None:
        self._core, self._in_logic = core, in_logic
        self.latency = self.latency_of(core.replace(logic_lanes=1) if in_logic else core)
        super().__init__(
            {
                "view": In(view_port(core)),
                "position": In(core.formats.element + core.fraction_bits),
                "value": Out(signed(core.formats.value)),
            }
        )

    @staticmethod
    def latency_of(core: Core) -> int:
        if core.interpolation == "nearest":
            return _read_latency(core) + 1
        # The blend is a rise and a product, or a tree of adders, and then the rounding.
        levels = adder_levels(core.fraction_bits + 1)
        return (
            _read_latency(core) + 1 + (max(levels, 2) if core.logic_lanes else 2 + core.wire_stages)
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        core, pipe = self._core, Pipeline(m)
        memory = ram(m, "words", signed(core.formats.value), core.lane_words)
        address_bits = len(self.view.address)
        address = self.position[-address_bits:]

        def read(address: Value, name: str) -> Value:
            # A block RAM takes in the first register. It is slow, so more follow at once.
            port = memory.read_port(domain="comb")
            m.d.comb += port.addr.eq(address)
            return pipe.delay(port.data, _read_latency(core) - 1, name)

        # Writing through one of the two read addresses keeps the view in one dual-port block.
        shared = pipe.register(Mux(self.view.enable, self.view.address, address), "address")
        write = memory.write_port()
        m.d.comb += [
            write.addr.eq(shared),
            write.data.eq(pipe.register(self.view.data, "written")),
            write.en.eq(pipe.register(self.view.enable, "writing")),
        ]
        value, ready = read(shared, "left"), _read_latency(core)
        if core.interpolation == "linear":
            right = read(pipe.register(address + 1, "next_address", address_bits), "right")
            fraction = pipe.delay(self.position[:-address_bits], _read_latency(core), "fraction")
            blend = self._blend_in_logic if self._in_logic else self._blend
            value, steps = blend(pipe, value, right, fraction)
            ready += steps
        m.d.comb += self.value.eq(pipe.delay(value, self.latency - ready, "value"))
        return m

    def _blend(
        self, pipe: Pipeline, left: Value, right: Value, fraction: Value
    ) -> tuple[Value, int]:
        rise = pipe.register(right - left, "rise")
        part = pipe.multiply(rise, pipe.register(fraction, "factor"), "part")
        blended = add_rounded(pipe.delay(left, 2, "base"), part, len(fraction))
        return pipe.register(blended, "blended", left.shape()), 3

    def _blend_in_logic(
        self, pipe: Pipeline, left: Value, right: Value, fraction: Value
    ) -> tuple[Value, int]:
        """Each bit of the fraction gives its share to the right value or to the left."""
        bits = len(fraction)
        terms = [Term(Mux(bit, right, left), shift) for shift, bit in enumerate(fraction)]
        total = pipe.add([Term(left), *terms], len(left) + bits, "shares")
        return pipe.register(rounded(total, bits), "blended", left.shape()), adder_levels(
            bits + 1
        ) + 1
