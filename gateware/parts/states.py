"""State machines with a register for each state, so that nothing has to be decoded."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Self

from amaranth import Module, Signal


class StateMachine:
    """Reads like `m.FSM`, and is one-hot. It is in the state `init` after a reset.

        with StateMachine(m, init="idle") as fsm:
            with fsm.state("idle"), m.If(start):
                fsm.next = "running"
            with fsm.state("running"), m.If(done):
                fsm.next = "idle"
        m.d.comb += busy.eq(fsm.ongoing("running"))

    Unlike in `m.FSM`, a later `next` does not override an earlier one, so the conditions of one
    state's transitions must exclude each other.

    `m.FSM` counts its states in binary, and Yosys does not recode a register that has an initial
    value. docs/reference/code.md gives the clock rates that this costs.
    """

    def __init__(self, m: Module, *, init: str) -> None:
        self._m, self._init = m, init
        self._registers: dict[str, Signal] = {}
        self._defined: set[str] = set()
        self._current: str | None = None
        self._finished = False

    def __enter__(self) -> Self:
        return self

    def __exit__(self, error: type[BaseException] | None, *details: object) -> None:
        self._finished = True
        if error is None:
            for name in (self._init, *self._registers):
                self.ongoing(name)

    def ongoing(self, name: str) -> Signal:
        """The register that is high in this state."""
        if self._finished and name not in self._defined:
            raise NameError(f"the state {name!r} is used but not defined")
        if name not in self._registers:
            self._registers[name] = Signal(name=name, init=name == self._init)
        return self._registers[name]

    @contextmanager
    def state(self, name: str) -> Iterator[None]:
        if name in self._defined:
            raise NameError(f"the state {name!r} is defined twice")
        self._defined.add(name)
        self._current = name
        with self._m.If(self.ongoing(name)):
            yield
        self._current = None

    def _go_to(self, name: str) -> None:
        if self._current is None:
            raise SyntaxError("next can be set only inside a state")
        self._m.d.sync += [self.ongoing(self._current).eq(0), self.ongoing(name).eq(1)]

    next = property(fset=_go_to, doc="Set this to be in another state from the next clock.")
