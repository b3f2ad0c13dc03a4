"""The binary-kernel convolver at one term a clock, for small chips."""

from typing import NamedTuple

from amaranth import Cat, Module, Mux, Signal, Value, signed
from amaranth.lib import data, wiring
from amaranth.lib.memory import Memory

from fanbeam.core import Core
from fanbeam.core.formats import bits_for
from fanbeam.gateware.filter.convolver import convolver_ports
from fanbeam.gateware.filter.running_sum import result_bits, running_sum, settles, with_guard_bits
from fanbeam.gateware.parts.memory import ram
from fanbeam.gateware.parts.pipeline import Pipeline
from fanbeam.gateware.parts.streams import moves
from fanbeam.kernels import BinaryKernel
from fanbeam.kernels.binary import signed_digits

_STAGES = 6
"""A step is fetched, placed, clamped, read, subtracted and added, each in a clock."""


class _Step(NamedTuple):
    """Double the result or not, then add the running sum at one lag less that at another."""

    double: bool
    plus: int
    minus: int


def _program(kernel: BinaryKernel) -> list[_Step]:
    """The kernel's terms by Horner's rule, so that no step shifts by more than one."""
    by_shift: dict[int, list[tuple[int, int]]] = {}
    for reach, coefficient in kernel.windows:
        if kernel.order == 1:
            differences = [(reach, -reach - kernel.stride)]
        else:
            differences = [(reach, -1), (-reach - 2, -1)]
        for sign, shift in signed_digits(coefficient):
            by_shift.setdefault(shift, []).extend(
                (plus, minus) if sign > 0 else (minus, plus) for plus, minus in differences
            )
    return [
        _Step(place == 0, plus, minus)
        for shift in range(max(by_shift), -1, -1)
        for place, (plus, minus) in enumerate(by_shift.get(shift, [(0, 0)]))
    ]


def _step_bits(core: Core) -> int:
    """Width of one step's difference, which may be a window negated, or half of a triangle.

    A triangle's halves carry the sum of the whole view before them, which cancels only later.
    """
    kernel = core.binary_kernel
    if kernel.order == 2:
        count = core.max_elements * (kernel.reach + 1)
    else:
        count = min(2 * kernel.reach + 1, core.max_elements)
    return core.formats.value + count.bit_length()


class FoldedConvolver(wiring.Component):
    """Returns what `Convolver` does. It stores a view's running sum, then works through it.

    No view is taken while another is worked on.

    Parameters
    ----------
    core : Core
        Its `kernel`, `word_bits` and `max_elements` count.

    Members
    -------
    elements : In(range(max_elements + 1))
        Each view has this many values, and at least 2. Change it only while no view is inside.
    i : In(stream)
        Each view arrives here, as for `Convolver`. `last` must mark its last value.
    o : Out(stream)
        The results leave here in the format of `Convolver`, and equal `fanbeam.model.convolve`.

    Attributes
    ----------
    latency : int
        Clocks from the first value of a longest view to its first result, without stalls.
    clocks_per_value : int
        From one result to the next: one for each power of two in the kernel, and a few more.
    """

    def __init__(self, core: Core) -> None:
        self._core = core
        self._program = _program(core.binary_kernel)
        self.clocks_per_value = len(self._program) + _STAGES + 1
        kernel = core.binary_kernel
        flush = 0 if settles(kernel) else kernel.reach + kernel.order - 1
        self.latency = core.max_elements + flush + self.clocks_per_value
        super().__init__(convolver_ports(core))

    def elaborate(self, platform: object) -> Module:
        m = Module()
        core, kernel = self._core, self._core.binary_kernel
        zeros = 0 if settles(kernel) else kernel.reach
        sums = ram(m, "sums", signed(_step_bits(core)), core.max_elements + zeros)
        top = Signal(range(sums.depth), reset_less=True)
        stored = Signal()
        working = Signal()
        self._store(m, sums, zeros, top, stored, working)

        pipe = Pipeline(m)
        lag = signed(bits_for(kernel.reach + 2 * kernel.stride + 1) + 1)
        layout = data.StructLayout({"double": 1, "plus": lag, "minus": lag})
        steps = [step._asdict() for step in self._program]
        m.submodules.program = program = Memory(shape=layout, depth=len(steps), init=steps)
        fetch = program.read_port()
        counter = Signal(range(len(steps)))
        element = Signal(core.formats.element)
        fetching = Signal()
        m.d.comb += fetch.addr.eq(counter)

        def read(name: str) -> Value:
            place = pipe.register(element + fetch.data[name], f"{name}_place")
            port = sums.read_port()
            m.d.comb += port.addr.eq(pipe.register(Mux(place > top, top, place), f"{name}_address"))
            return Mux(pipe.delay(place < 0, 2, f"{name}_before"), 0, port.data)

        window = pipe.register(read("plus") - read("minus"), "window", sums.shape)
        double = pipe.delay(fetch.data.double, _STAGES - 2, "double")
        flowing = Signal(_STAGES)
        result = Signal(signed(result_bits(core)), reset_less=True)
        m.d.sync += flowing.eq(Cat(fetching, flowing))
        with m.If(flowing[-2]):
            m.d.sync += result.eq(Mux(double, result.shift_left(1), result) + window)
        with m.Elif(flowing[0] & ~flowing[1]):
            m.d.sync += result.eq(0)

        m.d.comb += self.o.payload.value.eq(Mux(self.o.valid, with_guard_bits(core, result), 0))
        m.d.sync += self.o.payload.last.eq(element + 1 == self.elements)
        with m.If(fetching):
            m.d.sync += counter.eq(counter + 1)
            with m.If(counter == len(steps) - 1):
                m.d.sync += [counter.eq(0), fetching.eq(0)]
        with m.If(flowing[-1] & ~flowing[-2]):
            m.d.sync += self.o.valid.eq(1)
        with m.If(stored):
            m.d.sync += fetching.eq(1)
        with m.If(moves(self.o)):
            m.d.sync += [self.o.valid.eq(0), element.eq(element + 1), fetching.eq(1)]
            with m.If(self.o.payload.last):
                m.d.sync += [element.eq(0), fetching.eq(0), working.eq(0)]
        return m

    def _store(
        self, m: Module, sums: Memory, zeros: int, top: Signal, stored: Signal, working: Signal
    ) -> None:
        """Write the running sum of a view and its zeros up to `top`, then pulse `stored`."""
        kernel = self._core.binary_kernel
        taken = moves(self.i)
        in_view = Signal()
        # The further order of the sum is one step late, so one more zero flushes it.
        flush = zeros + kernel.order - 1
        zeros_due = Signal(range(flush + 1))
        padding = zeros_due != 0
        m.d.comb += self.i.ready.eq(~working)
        with m.If(taken):
            m.d.sync += in_view.eq(~self.i.payload.last)
            with m.If(self.i.payload.last):
                m.d.sync += [working.eq(1), zeros_due.eq(flush)]
        with m.Elif(padding):
            m.d.sync += zeros_due.eq(zeros_due - 1)

        first = taken & ~in_view
        line = Pipeline(m, taken | padding)
        sample = Mux(padding, 0, self.i.payload.value)
        total = running_sum(line, kernel, sample, first, sums.shape.width)
        restart = line.delay(first, kernel.order - 1, "restart")
        with m.If(line.advance):
            m.d.sync += top.eq(Mux(restart | first, 0, top + 1))
        write = sums.write_port()
        stepped = Signal()
        was_settled = Signal()
        settled = working & ~padding
        m.d.sync += [stepped.eq(line.advance), was_settled.eq(settled)]
        m.d.comb += [write.addr.eq(top), write.data.eq(total), write.en.eq(stepped)]
        m.d.comb += stored.eq(settled & ~was_settled)
