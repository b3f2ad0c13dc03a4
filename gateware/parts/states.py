"""State machines with a register for each state, so that nothing has to be decoded."""

from amaranth import Module, Signal


def one_hot_states(*names: str) -> list[Signal]:
    """The first is the one after reset."""
    return [Signal(name=name, init=place == 0) for place, name in enumerate(names)]


def go(m: Module, source: Signal, following: Signal) -> None:
    m.d.sync += [source.eq(0), following.eq(1)]
