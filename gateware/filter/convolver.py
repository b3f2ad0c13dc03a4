"""The binary-kernel convolver at one sample a clock."""

from amaranth import Cat, Const, Module, Mux, Signal, Value, signed
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from fanbeam.core import Core
from fanbeam.core.formats import GUARD_BITS, bits_for
from fanbeam.gateware.filter.running_sum import (
    result_bits,
    running_sum,
    settles,
    window_bits,
    with_guard_bits,
)
from fanbeam.gateware.parts.memory import ram
from fanbeam.gateware.parts.pipeline import Pipeline, Term, adder_levels
from fanbeam.gateware.parts.queue import Queue
from fanbeam.gateware.parts.streams import moves, values
from fanbeam.kernels.binary import signed_digits

VIEWS_INSIDE = 4
"""Their totals are kept. Views down to a quarter of the longest then still leave no gap."""
_NEIGHBOURS = 6
"""Windows that lie near enough on a chip to share one register's output."""
_LOOKAHEAD = 3
"""Steps by which the centre's counters run ahead of its samples."""
_DECIDING = 2
"""Clocks from taking a value to the line's step, which reaches too many registers for one."""
_QUEUEING = 4
"""Clocks through the queue of results: its memory, the read, and two registers."""


def convolver_ports(core: Core) -> dict[str, wiring.Member]:
    """Views of `elements` values, two or more; and the filtered ones with their guard bits."""
    return {
        "elements": In(range(core.max_elements + 1)),
        "i": In(values(core.formats.value)),
        "o": Out(values(core.formats.value + GUARD_BITS)),
    }


def _tap_name(lag: int) -> str:
    return f"lead{lag}" if lag >= 0 else f"trail{-lag}"


class Convolver(wiring.Component):
    """Convolves with shifts and adds alone, and without rounding on the way.

    The view's running sum moves down a delay line. Each window of the kernel is the difference of
    a leading and a trailing tap, and an adder tree joins the windows. Views follow each other
    without a gap: a tap that has left the view at the centre is replaced by that view's total, or
    by zero. A kernel with a stride or of order 2 is followed by its reach in zeros instead.
    Between views the line runs on by itself, until it is empty.

    The rate is a value each clock, with up to four views inside.

    Parameters
    ----------
    core : Core
        Its `kernel`, `word_bits` and `max_elements` count.

    Members
    -------
    elements : In(range(max_elements + 1))
        Each view has this many values, and at least 2. Change it only while no view is inside.
    i : In(stream)
        Each view arrives here as a signed `value` of `word_bits` − 1 bits. `last` must mark its
        last value.
    o : Out(stream)
        Each result leaves here as a signed `value` of `word_bits` + 7 bits, with its `last`. It is
        the exact sum / 2 ** `core.binary_kernel.shift`, rounded down to 8 fraction bits, and equals
        `fanbeam.model.convolve`.

    Attributes
    ----------
    latency : int
        Clocks from a value in to its result out, without stalls: about `max_elements` + 20.
    """

    def __init__(self, core: Core) -> None:
        self._core = core
        self._kernel = kernel = core.binary_kernel
        self._overlaps = settles(kernel)
        self._ahead = (core.max_elements if self._overlaps else kernel.reach) + _LOOKAHEAD + 1
        terms = sum(len(signed_digits(coefficient)) for _, coefficient in kernel.windows)
        self._arithmetic = self._overlaps + kernel.order + adder_levels(terms)
        self.latency = _DECIDING + kernel.order + self._ahead + self._arithmetic + _QUEUEING
        super().__init__(convolver_ports(core))

    def elaborate(self, platform: object) -> Module:
        m = Module()
        # Room is known for the steps under way, and for the two clocks that a result lags a step.
        slack = self._arithmetic + _DECIDING + 2
        depth = 1 << bits_for(2 * slack + 8)
        m.submodules.results = results = Queue(self.o.payload.shape(), depth, slack=slack)
        wiring.connect(m, results.o, wiring.flipped(self.o))

        view_left = Signal()
        line, total, real, last = self._feed(m, results.room, view_left)
        taps = self._taps(line, Cat(total, real))
        centre = _CentreTap(line, self._core, self.elements, taps[_LOOKAHEAD][-1], self._ahead)
        stepped = Signal()
        m.d.sync += stepped.eq(line.advance)
        m.d.sync += view_left.eq(stepped & centre.valid & centre.last)

        pipe = Pipeline(m)
        sums = {lag: tap[: len(total)].as_signed() for lag, tap in taps.items()}
        if self._overlaps:
            sums |= self._clamped(line, sums, centre, total, last)
        terms = [
            Term(window, shift, sign)
            for reach, coefficient in self._kernel.windows
            for window in [self._window(pipe, sums, reach)]
            for sign, shift in signed_digits(coefficient)
        ]
        result = pipe.add(terms, result_bits(self._core), "result")
        m.d.comb += [
            results.i.payload.value.eq(with_guard_bits(self._core, result)),
            results.i.payload.last.eq(pipe.delay(centre.last, self._arithmetic, "last")),
        ]
        valid = Signal(self._arithmetic)
        m.d.sync += valid.eq(Cat(stepped & centre.valid, valid))
        m.d.comb += results.i.valid.eq(valid[-1])
        return m

    def _feed(
        self, m: Module, room: Value, view_left: Value
    ) -> tuple[Pipeline, Value, Value, Value]:
        """The line, and what enters it: the running sum, and marks on real and on last samples."""
        kernel = self._kernel
        gap = 0 if self._overlaps else kernel.reach + 2 * kernel.stride
        zeros_due = Signal(range(gap + 1), init=gap)
        padding = Signal(init=gap > 0)
        in_view = Signal()
        inside = Signal(VIEWS_INSIDE)
        taken = moves(self.i)
        blocked = Signal(init=gap > 0)
        m.d.comb += self.i.ready.eq(room & ~blocked)
        with m.If(taken & self.i.payload.last):
            m.d.sync += blocked.eq(inside[-1] | (gap > 0))
        with m.Elif(~padding & ~inside[-1]):
            m.d.sync += blocked.eq(0)
        idle_step = room & ~in_view & (padding | inside[0])
        entering = taken & ~in_view
        with m.If(entering & ~view_left):
            m.d.sync += inside.eq(Cat(1, inside))
        with m.If(view_left & ~entering):
            m.d.sync += inside.eq(inside[1:])
        with m.If(taken):
            m.d.sync += in_view.eq(~self.i.payload.last)
        if gap:
            with m.If(taken & self.i.payload.last):
                m.d.sync += [zeros_due.eq(gap), padding.eq(1)]
            with m.Elif(room & padding):
                m.d.sync += [zeros_due.eq(zeros_due - 1), padding.eq(zeros_due != 1)]

        # `step` reaches every register of the line, so no logic comes in the clock before it.
        decided = Signal(4)
        step = Signal()
        real = Signal()
        first = Signal()
        last = Signal()
        ends = taken & self.i.payload.last
        m.d.sync += decided.eq(Cat(taken | idle_step, taken, entering & self._overlaps, ends))
        m.d.sync += Cat(step, real, first, last).eq(decided)
        sample = Pipeline(m).delay(Mux(taken, self.i.payload.value, 0), 2, "sample")
        line = Pipeline(m, step)
        total = running_sum(line, kernel, sample, first, window_bits(self._core, kernel.reach))
        marks = Signal(2 * kernel.order)
        with m.If(step):
            m.d.sync += marks.eq(Cat(real, last, marks))
        return line, total, marks[-2], marks[-1]

    def _trailing_lag(self, reach: int) -> int:
        return -reach - self._kernel.stride * self._kernel.order

    def _spans_any_view(self, reach: int) -> bool:
        return self._overlaps and reach >= self._core.max_elements - 1

    def _taps(self, line: Pipeline, marked: Value) -> dict[int, Value]:
        """The line at each lag that is read. The mark goes as far as the centre's counters."""
        lags = {_LOOKAHEAD, -1} if self._kernel.order == 2 else {_LOOKAHEAD}
        for reach, _ in self._kernel.windows:
            if not self._spans_any_view(reach):
                lags |= {reach, self._trailing_lag(reach)}
        taps = {}
        word, place = marked, self._ahead
        for lag in sorted(lags, reverse=True):
            taps[lag] = word = line.long_delay(word, place - lag, _tap_name(lag))
            word, place = word[:-1] if lag == _LOOKAHEAD else word, lag
        return taps

    def _clamped(
        self,
        line: Pipeline,
        sums: dict[int, Value],
        centre: "_CentreTap",
        total: Value,
        last: Value,
    ) -> dict[int, Value]:
        """The running sum as the view at the centre sees it: zero before it, its total after."""
        m = line.m
        totals = ram(m, "totals", total.shape(), VIEWS_INSIDE)
        write, read = totals.write_port(), totals.read_port()
        newest = Signal(range(VIEWS_INSIDE))
        m.d.comb += [write.addr.eq(newest), write.data.eq(total), write.en.eq(line.advance & last)]
        with m.If(write.en):
            m.d.sync += newest.eq(newest + 1)
        m.d.comb += [read.addr.eq(centre.view), read.en.eq(line.advance)]
        view_total = line.register(read.data, "view_total")
        view_total.attrs["max_fanout"] = _NEIGHBOURS

        clamped: dict[int, Value] = {}
        for reach, _ in self._kernel.windows:
            behind = self._trailing_lag(reach)
            if self._spans_any_view(reach):
                clamped |= {reach: view_total, behind: Const(0, signed(1))}
                continue
            leads = line.register(centre.remaining >= reach, f"leads{reach}")
            trails = line.register(centre.passed > reach, f"trails{reach}")
            clamped[reach] = Mux(leads, sums[reach], view_total)
            clamped[behind] = Mux(trails, sums[behind], 0)
        # The taps lie far apart on the chip, so their way here has a clock to itself.
        pipe = Pipeline(m)
        return {
            lag: pipe.register(tap, f"clamped_{_tap_name(lag)}") for lag, tap in clamped.items()
        }

    def _window(self, pipe: Pipeline, sums: dict[int, Value], reach: int) -> Value:
        shape = signed(window_bits(self._core, reach))
        lead, trail = sums[reach], sums[self._trailing_lag(reach)]
        if self._kernel.order == 1:
            return pipe.register(lead - trail, f"window{reach}", shape)
        ends = pipe.register(lead + trail, f"ends{reach}", shape)
        middle = pipe.register(sums[-1].shift_left(1), f"middle{reach}", shape)
        return pipe.register(ends - middle, f"window{reach}", shape)


class _CentreTap:
    """Where the centre tap stands in its view, from the mark `_LOOKAHEAD` steps ahead of it.

    `view` is two steps early, `passed` and `remaining` are one, `valid` and `last` are on time.
    """

    def __init__(
        self, line: Pipeline, core: Core, elements: Value, mark: Value, ahead: int
    ) -> None:
        m = line.m
        # Until the line has filled once, its marks are whatever the memories held.
        unfilled = Signal(range(ahead), init=ahead - _LOOKAHEAD - 1)
        filled = Signal()
        real = Signal(_LOOKAHEAD)
        position = Signal(core.formats.element)
        ending = Signal()
        self.view = Signal(range(VIEWS_INSIDE), name="centre_view")
        free = Pipeline(m)
        last_element = free.register(elements - 1, "last_element", len(position))
        last_but_one = free.register(elements - 2, "last_but_one", len(position))
        with m.If(line.advance):
            m.d.sync += real.eq(Cat(Mux(filled, mark, 0), real))
            with m.If(~filled):
                m.d.sync += [unfilled.eq(unfilled - 1), filled.eq(unfilled == 0)]
            with m.If(real[0] & ending):
                m.d.sync += [position.eq(0), ending.eq(0), self.view.eq(self.view + 1)]
            with m.Elif(real[0]):
                m.d.sync += [position.eq(position + 1), ending.eq(position == last_but_one)]
        self.passed = line.register(position, "passed")
        self.remaining = line.register(last_element - position, "remaining", len(position))
        self.passed.attrs["max_fanout"] = self.remaining.attrs["max_fanout"] = _NEIGHBOURS
        self.valid = real[-1]
        self.last = line.delay(ending, 2, "ending")
