"""Tells on one LED how far a board has come, from a running clock to intact frames."""

import math

from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.lib import wiring
from amaranth.lib.cdc import FFSynchronizer
from amaranth.lib.wiring import In, Out

from fanbeam.core.udp_protocol import WIRE_HZ
from fanbeam.gateware.parts.pipeline import Pipeline

FLASH_SECONDS = 0.25
BEAT_CLOCKS = 64
"""Of the PHY. So many last long enough for the slowest core's clock to see each beat."""
_SLOTS = 8
"""In a round, each for a flash and a gap as long. The last two always stay dark."""


class Blinker(wiring.Component):
    """Flashes one to six times in each round, for what it saw in the round before.

    One flash says that the PHY gives no clock, two that the clock is too slow or has paused, and
    three that it is a gigabit link's. With frames, there are four if all were bad, five if some
    were, and six if none was. The inputs may come from any clock.

    Members
    -------
    beat : In(1)
        This changes once in `BEAT_CLOCKS` of the PHY's clocks.
    good, bad : In(1)
        These change with each frame whose check sequence is right, and with each other one.
    lit : Out(1)
        This drives the LED. It stays high during a reset, and until the clock first runs.
    """

    def __init__(self, clock_hz: float, flash_seconds: float = FLASH_SECONDS) -> None:
        self._flash_clocks = round(flash_seconds * clock_hz)
        # From two to four beats of a gigabit link. One at 100 Mbit/s lasts as long as five.
        self._patience_bits = math.ceil(math.log2(2 * BEAT_CLOCKS * clock_hz / WIRE_HZ))
        super().__init__({"beat": In(1), "good": In(1), "bad": In(1), "lit": Out(1, init=1)})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        pipe = Pipeline(m)
        timer = Signal(self._flash_clocks.bit_length() + 1)
        m.d.sync += timer.eq(Mux(timer[-1], self._flash_clocks - 2, timer - 1))
        tick = pipe.register(timer[-1], "tick")
        step = Signal(range(2 * _SLOTS))
        with m.If(tick):
            m.d.sync += step.eq(step + 1)
        slot_ends = pipe.register(tick & step[0], "slot_ends")
        round_ends = pipe.register(tick & pipe.register(step.all(), "is_last"), "round_ends")

        def changes(name: str) -> Value:
            level = Signal(name=f"{name}_level", reset_less=True)
            m.submodules[name] = FFSynchronizer(getattr(self, name), level)
            return pipe.register(level ^ pipe.register(level, f"{name}_was"), f"{name}_changes")

        def seen(name: str, event: Value) -> Signal:
            flag = Signal(name=name)
            m.d.sync += flag.eq(event | (flag & ~round_ends))
            return flag

        beats = changes("beat")
        waited = Signal(self._patience_bits + 1)
        m.d.sync += waited.eq(Mux(beats, 0, waited + 1))
        clocked, steady = seen("clocked", beats), ~seen("late", waited[-1])
        good, bad = seen("had_good", changes("good")), seen("had_bad", changes("bad"))

        flashes = Signal(_SLOTS, init=1)
        with m.If(round_ends):
            reached = (1, good | bad, good, good & ~bad)
            m.d.sync += flashes.eq(Cat(1, clocked, *(steady & each for each in reached)))
        with m.Elif(slot_ends):
            m.d.sync += flashes.eq(flashes[1:])
        m.d.sync += self.lit.eq(flashes[0] & ~pipe.register(step[0], "in_gap"))
        return m
