"""From a detector's counts to line integrals, one each clock.

A line integral is log(flat − dark) − log(count − dark). The first term is loaded for each element,
so nothing is divided. For the second, the difference is shifted left until its top bit is set. The
shift gives the whole part of its logarithm to base 2, and a fixed table of straight pieces gives
the fraction. One factor then turns octaves into samples, so the tables do not depend on the scale.
"""

import numpy as np
from amaranth import Cat, Module, Mux, Signal, Value, signed
from amaranth.lib import data, stream, wiring
from amaranth.lib.memory import Memory
from amaranth.lib.wiring import In, Out

from fanbeam.core import Core
from fanbeam.core.correction import (
    COUNT_BITS,
    DARK_BITS,
    DARK_FRACTION,
    LOG_BITS,
    LOG_FRACTION,
    OCTAVE_BITS,
    SCALE_BITS,
    SEGMENT_BITS,
    logarithm_knots,
)
from fanbeam.core.formats import LARGEST_SAMPLE, SAMPLE_BITS
from fanbeam.gateware.filter.mender import CORRECTED, Mender
from fanbeam.gateware.filter.preweight import element_factor
from fanbeam.gateware.parts.memory import write_port
from fanbeam.gateware.parts.pipeline import Pipeline, add_rounded, saturate
from fanbeam.gateware.parts.products import FlowingPipeline
from fanbeam.gateware.parts.streams import moves

COUNTS = stream.Signature(data.StructLayout({"count": COUNT_BITS, "last": 1}))

# The step at which each value stands in its register.
_ENTRY = 2
_SIGNAL = _ENTRY + 1
_NORMAL = _SIGNAL + OCTAVE_BITS
_FRACTION = _NORMAL + 5
_SCALED = _FRACTION + 3
_SAMPLE = _SCALED + 2


class Corrector(wiring.Component):
    """Turns raw counts into line integrals, and interpolates over bad elements.

    It equals `fanbeam.model.correct`, and `fanbeam.model.correction_for` makes its tables and its
    scale. It takes a count each clock, from one view to the next too, unless more than 256 elements
    in a row are bad. The latency is 32 clocks, and at most one more for each element of the longest
    such run.

    Parameters
    ----------
    core : Core
        Its `max_elements` counts.

    Members
    -------
    darks : In(write port)
        This stores each element's dark level in counts, with 8 fraction bits.
    flats : In(write port)
        This stores 16 + log₂(flat − dark) for each good element, with 17 fraction bits. A bad
        element has bit 22 set, above 2²² / (the length of its run + 1), rounded down.
    scale : In(17)
        The samples by which the result rises when the counts above the dark are halved. Change
        it, and write the tables, only while no view is inside.
    i : In(stream)
        Each `count` arrives here, unsigned in 16 bits. `last` ends a view, which may have any
        length up to `max_elements`.
    o : Out(stream)
        Each line integral leaves here as a signed `value` of 16 bits, with its `last`. `clamped`
        marks a count at or below the dark, whose value is 32767. `saturated` marks any other value
        that did not fit.
    clamped : Out(32), clear : In(1)
        This counts the clamped samples that have left since `clear` was high. It stops at 2³¹.
    """

    def __init__(self, core: Core) -> None:
        self._core = core
        super().__init__(
            {
                "darks": In(write_port(core.formats.element, DARK_BITS)),
                "flats": In(write_port(core.formats.element, LOG_BITS + 1)),
                "scale": In(SCALE_BITS),
                "i": In(COUNTS),
                "o": Out(stream.Signature(CORRECTED)),
                "clamped": Out(32),
                "clear": In(1),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        pipe = FlowingPipeline(m, self.i)
        count = pipe.delay(self.i.payload.count, _ENTRY, "count")
        dark = element_factor(pipe, self.darks, "dark")
        signal = pipe.register(count.shift_left(DARK_FRACTION) - dark, "signal")
        normal, octave = _normalized(pipe, signal[:DARK_BITS])
        unlit = pipe.delay(signal[-1], _NORMAL - _SIGNAL, "negative") | ~normal[-1]

        entry = element_factor(pipe, self.flats, "flat")
        flat = pipe.long_delay(entry, _FRACTION - 1 - _ENTRY, "flat_delay")
        octave = pipe.delay(octave, _FRACTION - 1 - _NORMAL, "octave")
        whole = pipe.register(flat[:LOG_BITS] - octave.shift_left(LOG_FRACTION), "whole")
        octaves = pipe.register(whole - _fraction(pipe, normal), "octaves", signed(LOG_BITS + 1))
        scale = pipe.register(self.scale, "scale")
        high = pipe.multiply(octaves.shift_right(LOG_FRACTION), scale, "high")
        low = pipe.multiply(octaves[:LOG_FRACTION], scale, "low")
        scaled = pipe.register(add_rounded(high, low, LOG_FRACTION), "scaled", high.shape())
        held, overflow = saturate(scaled, SAMPLE_BITS)
        clamped = pipe.delay(unlit, _SCALED + 1 - _NORMAL, "unlit")
        value = Mux(clamped, LARGEST_SAMPLE, pipe.register(held, "held"))
        saturated = pipe.register(overflow, "overflow") & ~clamped

        m.submodules.mender = mender = Mender(self._core, slack=_SAMPLE)
        valid = Signal(_SAMPLE)
        m.d.sync += valid.eq(Cat(moves(self.i), valid))
        m.d.comb += [
            self.i.ready.eq(mender.room),
            mender.valid.eq(valid[-1]),
            mender.sample.value.eq(pipe.register(value, "value", signed(SAMPLE_BITS))),
            mender.sample.last.eq(pipe.delay(self.i.payload.last, _SAMPLE, "last")),
            mender.sample.clamped.eq(pipe.register(clamped, "is_clamped")),
            mender.sample.saturated.eq(pipe.register(saturated, "is_saturated")),
            Cat(mender.step, mender.bad).eq(pipe.long_delay(flat, _SAMPLE + 1 - _FRACTION, "mark")),
        ]
        wiring.connect(m, mender.o, wiring.flipped(self.o))
        self._count_clamped(m)
        return m

    def _count_clamped(self, m: Module) -> None:
        leaves = Signal()
        m.d.sync += leaves.eq(moves(self.o) & self.o.payload.clamped)
        with m.If(self.clear):
            m.d.sync += self.clamped.eq(0)
        with m.Elif(leaves & ~self.clamped[-1]):
            m.d.sync += self.clamped.eq(self.clamped + 1)


def _normalized(pipe: Pipeline, number: Value) -> tuple[Value, Value]:
    """The number shifted until its top bit is set, and the shift's bits inverted: a step each."""
    octave: Value = Cat()
    for bit in reversed(range(OCTAVE_BITS)):
        stays = number[-(1 << bit) :].any()
        shifted = Mux(stays, number, number.shift_left(1 << bit))
        number = pipe.register(shifted, f"normal_{bit}", len(number))
        octave = pipe.register(Cat(stays, octave), f"shifts_{bit}")
    return number, octave


def _fraction(pipe: Pipeline, normal: Value) -> Value:
    """log₂ of a number from 1 to 2, five steps later."""
    knots = logarithm_knots()
    words = (np.diff(knots) << LOG_FRACTION | knots[:-1]).tolist()
    pieces = Memory(shape=max(words).bit_length(), depth=len(words), init=words)
    pipe.m.submodules.pieces = pieces
    read, place = pieces.read_port(), normal[: -1 - SEGMENT_BITS]
    pipe.m.d.comb += read.addr.eq(normal[len(place) : -1])
    # One register for the block RAM's output, and one for the multiplier's input.
    slope = pipe.delay(read.data[LOG_FRACTION:], 2, "slope")
    rise = pipe.multiply(slope, pipe.delay(place, 3, "place"), "rise")
    knot = pipe.delay(read.data[:LOG_FRACTION], 3, "knot")
    total = add_rounded(Cat(knot, 0), rise, len(place))
    return pipe.register(total, "fraction", LOG_FRACTION + 1)
