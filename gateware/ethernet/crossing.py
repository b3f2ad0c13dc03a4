"""Carries a value from one clock to another."""

from amaranth import Module, Signal, Value
from amaranth.lib.cdc import FFSynchronizer


def synchronized(m: Module, name: str, value: Value, *, source: str, target: str) -> Signal:
    """A copy in domain `target` that is some clocks old, but whose bits all belong together.

    The two sides hand a token back and forth for ever, so any state of theirs is a working one.
    """
    offered, taken, offer_seen, take_seen, loads, stores = (
        Signal(name=f"{name}_{part}", reset_less=True)
        for part in ("offered", "taken", "offer_seen", "take_seen", "loads", "stores")
    )
    held = Signal(len(value), name=f"{name}_held", reset_less=True)
    copy = Signal(len(value), name=name, reset_less=True)
    m.submodules[f"{name}_offer"] = FFSynchronizer(offered, offer_seen, o_domain=target)
    m.submodules[f"{name}_take"] = FFSynchronizer(taken, take_seen, o_domain=source)
    m.d[source] += loads.eq((offered == take_seen) & ~loads)
    with m.If(loads):
        m.d[source] += [held.eq(value), offered.eq(~offered)]
    # nextpnr does not time the wires from `held`. They have three clocks of the target.
    m.d[target] += stores.eq((offer_seen != taken) & ~stores)
    with m.If(stores):
        m.d[target] += [copy.eq(held), taken.eq(~taken)]
    return copy
