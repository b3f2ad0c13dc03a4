"""A counter whose end takes no logic to see."""

from amaranth import Module, Signal, Value, signed

from fanbeam.gateware.parts.pipeline import Pipeline
from fanbeam.gateware.parts.states import StateMachine


class Countdown:
    """Counts down from `count`. `ended` is high once it has come to `end`.

    It holds the count less `end` + 1, so `ended` is its sign bit, and not a wide comparison. With
    the usual `end` of 1, that marks the last of so many steps. After a reset it has ended.
    """

    def __init__(self, m: Module, name: str, count: Value, *, end: int = 1) -> None:
        self._m, shape = m, signed(len(count) + 1)
        self._first = Pipeline(m).register(count - (end + 1), f"{name}_at_first", shape)
        self._left = Signal(shape, name=name, init=-1)
        self.ended = self._left[-1]

    def load(self) -> None:
        """Begin with `count` as it was in the clock before."""
        self._m.d.sync += self._left.eq(self._first)

    def step(self) -> None:
        self._m.d.sync += self._left.eq(self._left - 1)

    def loop(self, fsm: StateMachine, *, again: str, then: str) -> None:
        """Take a step, and go to the state `again`, or after the last step to `then`."""
        self.step()
        with self._m.If(self.ended):
            fsm.next = then
        with self._m.Else():
            fsm.next = again
