"""Time within a span."""

from collections.abc import Iterable

from amaranth import Const, Module, Mux, Signal, Value

from fanbeam.core.formats import SPAN


class Phase:
    """Counts the clocks of a span. Time 0 is the clock after `tick`, and times wrap at `SPAN`.

    Each part of the array has a counter of its own: strobes that were delayed copies of one
    signal would be merged by synthesis into nets that cross the chip.
    """

    def __init__(self, m: Module, tick: Value | None = None) -> None:
        self._m = m
        self.count = Signal(range(SPAN), name="phase", reset_less=True)
        following = self.count + 1
        m.d.sync += self.count.eq(following if tick is None else Mux(tick, 0, following))

    def at(self, times: int | Iterable[int], name: str) -> Signal:
        """A register that is high at these times."""
        listed = [times] if isinstance(times, int) else times
        pattern = sum(1 << (time - 1) % SPAN for time in listed)
        strobe = Signal(name=name, reset_less=True)
        self._m.d.sync += strobe.eq(Const(pattern, SPAN).bit_select(self.count, 1))
        return strobe

    def sample(self, value: Value, times: int | Iterable[int], name: str) -> Signal:
        """A register that takes `value` at these times, and shows it from the next clock."""
        held = Signal(value.shape(), name=name, reset_less=True)
        with self._m.If(self.at(times, f"{name}_strobe")):
            self._m.d.sync += held.eq(value)
        return held

    def delay(self, value: Value, clocks: int, name: str) -> Value:
        """A value that changes only at time 0, delayed with one register for each span."""
        time = 0
        while time < clocks:
            time = min(time + SPAN, clocks)
            value = self.sample(value, time - 1, f"{name}_{time}")
        return value
