"""What the three parts of a run share. They overlap, and each works through a list of its own."""

from amaranth import Cat, Module, Signal, Value
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from fanbeam.core.accelerator import Accelerator
from fanbeam.core.formats import SAMPLE_BITS
from fanbeam.gateware.backprojection.raster import WORDS
from fanbeam.gateware.bus.register_file import RegisterFile
from fanbeam.gateware.memory.transfers import RUNS
from fanbeam.gateware.parts.pipeline import Pipeline
from fanbeam.gateware.parts.states import StateMachine


def times(count: Value, words: int) -> Value:
    """The product, from shifts and adds, so that it takes no multiplier block."""
    return sum(count.shift_left(bit) for bit in range(words.bit_length()) if words >> bit & 1)


class ListPass(wiring.Component):
    """Works through a list in memory, with its settings from the register file.

    Members
    -------
    start : In(1)
        A pulse begins the pass.
    list_runs : Out(RUNS)
        The pass asks for its list here.
    list : In(stream)
        The list's words arrive here.
    bad_list : Out(1)
        This pulses for an entry that points outside its buffer. That entry is not acted on.
    """

    def __init__(
        self, accelerator: Accelerator, file: RegisterFile, **ports: wiring.Member
    ) -> None:
        self._accelerator, self._file = accelerator, file
        super().__init__(
            {"start": In(1), "list_runs": Out(RUNS), "list": In(WORDS), "bad_list": Out(1), **ports}
        )

    def _read_entry(self, m: Module, fsm: StateMachine, words: int) -> Signal:
        """The state `entry`, which takes one from the list into this signal, first word lowest."""
        entry = Signal(SAMPLE_BITS * words, reset_less=True)
        taken = Signal(words, init=1)
        with fsm.state("entry"):
            m.d.comb += self.list.ready.eq(1)
            with m.If(self.list.valid):
                m.d.sync += entry.eq(Cat(entry[SAMPLE_BITS:], self.list.payload.word))
                m.d.sync += taken.eq(taken.rotate_left(1))
                with m.If(taken[-1]):
                    fsm.next = "check"
        return entry

    def _check_entry(self, m: Module, fsm: StateMachine, fits: Value, following: str) -> None:
        """The states from an entry to `following`, if it `fits`."""
        with fsm.state("check"):
            verdict = Pipeline(m).register(fits, "fits")
            fsm.next = "judge"
        with fsm.state("judge"):
            with m.If(verdict):
                fsm.next = following
            with m.Else():
                m.d.comb += self.bad_list.eq(1)
                fsm.next = "idle"
