"""What the passes of a run share. They overlap, and each works through a list of its own."""

from amaranth import Cat, Const, Module, Signal, Value
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from fanbeam.core.accelerator import VIEW_WORDS, Accelerator
from fanbeam.core.formats import GAIN_BITS, SAMPLE_BITS
from fanbeam.gateware.backprojection.raster import WORDS
from fanbeam.gateware.bus.register_file import RegisterFile
from fanbeam.gateware.memory.settings import own_copy
from fanbeam.gateware.memory.transfers import RUNS
from fanbeam.gateware.parts.pipeline import Pipeline
from fanbeam.gateware.parts.states import StateMachine
from fanbeam.kernels.binary import signed_digits


def times(m: Module, count: Value, words: int, name: str) -> Signal:
    """The product a clock later, from shifts and adds, so that it takes no multiplier block."""
    terms = [(sign, count.shift_left(shift)) for sign, shift in reversed(signed_digits(words))]
    total = terms[0][1]
    for sign, term in terms[1:]:
        total = total + term if sign > 0 else total - term
    return Pipeline(m).register(total, name, len(count) + words.bit_length())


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

    def _check_entry(
        self, m: Module, fsm: StateMachine, end: Value, limit: Value, sound: Value, following: str
    ) -> None:
        """The states from an entry to `following`, if it is `sound` and its `end` within `limit`.

        They take three clocks, in which the pass can work out an address.
        """
        pipe = Pipeline(m)
        spare = limit - pipe.register(end, "entry_end")
        fits = ~pipe.register(spare[-1], "is_beyond") & pipe.register(sound, "is_sound")
        with fsm.state("check"):
            fsm.next = "compare"
        with fsm.state("compare"):
            fsm.next = "judge"
        with fsm.state("judge"):
            with m.If(fits):
                fsm.next = following
            with m.Else():
                m.d.comb += self.bad_list.eq(1)
                fsm.next = "idle"

    def _read_view(
        self, m: Module, fsm: StateMachine, following: str
    ) -> tuple[Value, Value, Value]:
        """The states for an entry of the list of views, which lead to `following`.

        Gives the list's length in words, and the entry's first sample and gain.
        """
        file, entry = self._file, self._read_entry(m, fsm, VIEW_WORDS)
        first, gain = entry[:32], entry[32:][:GAIN_BITS]
        end = first + own_copy(m, fsm, file.elements)
        self._check_entry(m, fsm, end, file.sinogram_samples, Const(1), following)
        return times(m, file.views, VIEW_WORDS, "list_words"), first, gain
