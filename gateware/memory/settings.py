"""Brings a setting to a part that may lie far from the register file."""

from amaranth import Module, Signal

from fanbeam.gateware.parts.pipeline import Pipeline
from fanbeam.gateware.parts.states import StateMachine


def own_copy(m: Module, fsm: StateMachine, setting: Signal) -> Signal:
    """A register that can lie beside the logic of `fsm`, and takes the setting while that is idle.

    Synthesis would merge copies that were loaded alike.
    """
    return Pipeline(m, fsm.ongoing("idle")).register(setting, f"own_{setting.name}")
