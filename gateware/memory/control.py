"""The beginning and the end of a run."""

from amaranth import Cat, Module, Mux, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from fanbeam.core.accelerator import Control, Errors
from fanbeam.gateware.bus.axi_core import bit_of
from fanbeam.gateware.bus.register_file import RegisterFile
from fanbeam.gateware.parts.pipeline import Pipeline
from fanbeam.gateware.parts.states import StateMachine

_SETTLING = 8
"""Clocks from a fault to its flag, so that none is missed at the end of a run."""
WAKING_CLOCKS = 8
"""From the end of a flush until its last region has seen that."""


class RunControl(wiring.Component):
    """Starts a run, stops it after its last slice or its first fault, and then flushes its parts.

    It drives the register file's `busy`, `resetting`, `faults`, `status` and counts.

    Members
    -------
    start : Out(1), command : Out(len(Control))
        `start` pulses as a run begins. `command` holds the bits that began it.
    stop : Out(1)
        This keeps new bursts off the bus, and is high except while a run goes well.
    flushing : Out(1)
        This resets the parts, for `WAKING_CLOCKS` less than `reset_clocks`.
    ended : Out(1)
        This is high from the end of a run until the next command.
    faults : In(len(Errors))
        A pulse on any bit ends the run.
    bus_idle : In(1)
        This is high when the memory has answered every burst.
    slice_done, clamped : In(1)
        Each pulse counts in the register of that name.
    """

    def __init__(self, file: RegisterFile, reset_clocks: int) -> None:
        self._file, self._reset_clocks = file, reset_clocks
        super().__init__(
            {
                "start": Out(1),
                "command": Out(len(Control)),
                "stop": Out(1, init=1),
                "flushing": Out(1, init=1),
                "ended": Out(1),
                "faults": In(len(Errors)),
                **{name: In(1) for name in ("bus_idle", "slice_done", "clamped")},
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        file, pipe = self._file, Pipeline(m)
        # The register file's copy may be cleared at any time, so the run's own is kept here.
        causes = Signal(len(Errors))
        faults = Signal(len(Errors))
        # It counts down to -1, so that its sign bit marks the end.
        wait = Signal(range(-1, self._reset_clocks), init=self._reset_clocks - 1)
        has_waited = wait[-1]
        m.d.sync += [self.start.eq(0), faults.eq(self.faults)]
        with m.If(~has_waited):
            m.d.sync += wait.eq(wait - 1)
        m.d.comb += [
            file.faults.eq(Mux(file.busy, causes, 0)),
            file.status.eq(Cat(file.busy, self.ended)),
        ]
        with m.If(file.control.any()):
            m.d.sync += self.ended.eq(0)
        with m.If(wait == WAKING_CLOCKS - 2):
            m.d.sync += self.flushing.eq(0)
        is_complete, is_idle = self._count(m), pipe.register(self.bus_idle, "is_idle")

        with StateMachine(m, init="waking") as fsm:
            with fsm.state("waking"):
                m.d.comb += file.resetting.eq(1)
                with m.If(has_waited):
                    fsm.next = "idle"
            with fsm.state("idle"), m.If(file.control[bit_of(Control.START)]):
                m.d.sync += [self.start.eq(1), self.command.eq(file.control), self.stop.eq(0)]
                m.d.sync += [file.busy.eq(1), causes.eq(0)]
                fsm.next = "running"
            with fsm.state("running"), m.If(causes.any() | is_complete):
                m.d.sync += [self.stop.eq(1), wait.eq(_SETTLING - 1)]
                fsm.next = "stopping"
            with fsm.state("stopping"), m.If(is_idle & has_waited):
                m.d.sync += [self.flushing.eq(1), wait.eq(self._reset_clocks - 1)]
                fsm.next = "ending"
            # A command in this very clock would clear the flags, so the end waits for it.
            with fsm.state("ending"), m.If(has_waited & ~file.control.any()):
                m.d.sync += [file.busy.eq(0), self.ended.eq(1)]
                fsm.next = "idle"

        # What follows from the words of a failed read is no cause.
        is_working = fsm.ongoing("running") | fsm.ongoing("stopping")
        with m.If(is_working & ~causes[bit_of(Errors.BUS_ERROR)]):
            m.d.sync += causes.eq(causes | faults)
        return m

    def _count(self, m: Module) -> Signal:
        """Gives whether a stack's last slice is done. A live run has none."""
        file = self._file
        is_counting = ~self.stop & ~self.command[bit_of(Control.LIVE)]
        with m.If(file.busy):
            m.d.sync += file.cycles.eq(file.cycles + 1)
        with m.If(self.slice_done & is_counting):
            m.d.sync += file.slices_done.eq(file.slices_done + 1)
        with m.If(self.clamped & ~file.clamped[-1]):
            m.d.sync += file.clamped.eq(file.clamped + 1)
        with m.If(self.start):
            m.d.sync += [file.cycles.eq(1), file.slices_done.eq(0), file.clamped.eq(0)]
        is_complete = Signal()
        m.d.sync += is_complete.eq(is_counting & ~self.start & (file.slices_done == file.slices))
        return is_complete
