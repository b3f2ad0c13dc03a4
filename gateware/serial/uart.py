"""A serial port of eight data bits, no parity and one stop bit."""

from fractions import Fraction
from itertools import count

from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.lib import stream, wiring
from amaranth.lib.cdc import FFSynchronizer
from amaranth.lib.wiring import In, Out

MIN_CLOCKS_PER_BIT = 3
_RATE_ERROR = Fraction(1, 1000)

BYTES = stream.Signature(8)
ALWAYS_READY_BYTES = stream.Signature(8, always_ready=True)


def bit_period(clocks_per_bit: Fraction) -> Fraction:
    """The simplest fraction within 0.1 % of `clocks_per_bit`, which needs the least logic."""
    nearby = (clocks_per_bit.limit_denominator(limit) for limit in count(1))
    return next(period for period in nearby if abs(period / clocks_per_bit - 1) <= _RATE_ERROR)


def _ticks(m: Module, clocks_per_bit: Fraction, running: Value | int) -> Value:
    """High for one clock in each bit, first in the middle of the bit that raised `running`."""
    period, step = bit_period(clocks_per_bit).as_integer_ratio()
    # Half a bit, less the two clocks that pass between an edge and the first count.
    start = (period - 4 * step - 1) // 2
    remaining = Signal(range(-step, period - step), init=start)
    tick = remaining[-1]
    with m.If(running):
        m.d.sync += remaining.eq(remaining + Mux(tick, period - step, -step))
    with m.Else():
        m.d.sync += remaining.eq(start)
    return tick


class UartReceiver(wiring.Component):
    """Samples a serial line in the middle of each bit. A badly framed byte is dropped.

    Members
    -------
    pin : In(1)
        This is the line. It need not be synchronous to the clock.
    o : Out(stream of 8 bits, always ready)
        Each byte shows here for one clock, during its stop bit.
    """

    def __init__(self, clocks_per_bit: Fraction) -> None:
        self._clocks_per_bit = clocks_per_bit
        super().__init__({"pin": In(1, init=1), "o": Out(ALWAYS_READY_BYTES)})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        line = Signal(init=1)
        m.submodules.synchronizer = FFSynchronizer(self.pin, line, init=1)
        running = Signal()
        tick = _ticks(m, self._clocks_per_bit, running)

        # A marker runs ahead of the start bit, and reaches the bottom when the stop bit is due.
        bits = Signal(10, reset_less=True)
        marker, start_bit = bits[0], bits[1]
        m.d.comb += self.o.payload.eq(bits[2:])
        m.d.sync += self.o.valid.eq(0)
        with m.If(~running):
            m.d.sync += [running.eq(~line), bits.eq(1 << 9)]
        with m.Elif(tick & marker):
            m.d.sync += [running.eq(0), self.o.valid.eq(line & ~start_bit)]
        with m.Elif(tick):
            m.d.sync += bits.eq(Cat(bits[1:], line))
        return m


class UartTransmitter(wiring.Component):
    """Sends bytes back to back.

    Members
    -------
    i : In(stream of 8 bits)
        The bytes to send arrive here.
    pin : Out(1)
        This is the line, which rests high.
    """

    def __init__(self, clocks_per_bit: Fraction) -> None:
        self._clocks_per_bit = clocks_per_bit
        super().__init__({"i": In(BYTES), "pin": Out(1, init=1)})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        tick = _ticks(m, self._clocks_per_bit, running=1)
        bits = Signal(10, reset_less=True)
        busy = Signal()
        at_stop_bit = Signal(reset_less=True)
        m.d.comb += self.i.ready.eq(~busy)
        m.d.sync += at_stop_bit.eq(busy & (bits[1:] == 0))
        with m.If(~busy):
            m.d.sync += [busy.eq(self.i.valid), bits.eq(Cat(0, self.i.payload, 1))]
        with m.Elif(tick):
            m.d.sync += [self.pin.eq(bits[0]), bits.eq(bits >> 1), busy.eq(~at_stop_bit)]
        return m
