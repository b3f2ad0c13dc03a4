# amaranth: UnusedElaboratable=no
import pytest
from amaranth import Cat, Module, Signal
from amaranth.sim import Simulator

from fanbeam.gateware.parts.states import StateMachine


def test_one_state_is_high_at_a_time_and_a_state_may_follow_itself():
    m, start, stay = Module(), Signal(), Signal()
    with StateMachine(m, init="idle") as fsm:
        with fsm.state("running"):
            with m.If(stay):
                fsm.next = "running"
            with m.Else():
                fsm.next = "idle"
        with fsm.state("idle"), m.If(start):
            fsm.next = "running"
    states, seen = Cat(fsm.ongoing("idle"), fsm.ongoing("running")), []

    async def bench(context):
        for inputs in (0b00, 0b01, 0b10, 0b00, 0b00):
            context.set(Cat(start, stay), inputs)
            await context.tick()
            seen.append(context.get(states))

    simulator = Simulator(m)
    simulator.add_clock(1e-6)
    simulator.add_testbench(bench)
    simulator.run()
    assert seen == [0b01, 0b10, 0b10, 0b01, 0b01]


@pytest.mark.parametrize(
    ("init", "second", "following", "complaint"),
    [
        ("typo", "b", "a", "'typo' is used but not defined"),
        ("a", "b", "typo", "'typo' is used but not defined"),
        ("a", "a", "a", "'a' is defined twice"),
    ],
)
def test_a_wrong_name_is_refused(init, second, following, complaint):
    with pytest.raises(NameError, match=complaint), StateMachine(Module(), init=init) as fsm:
        for name in ("a", second):
            with fsm.state(name):
                fsm.next = following


def test_a_transition_outside_a_state_is_refused():
    with pytest.raises(SyntaxError, match="inside a state"):
        StateMachine(Module(), init="a").next = "a"
