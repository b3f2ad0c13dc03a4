"""Holds every clock of a routed design to its own constraint."""

import math
from collections.abc import Mapping
from pathlib import Path

from fanbeam.boards.checks.placed import Placed, plain_name
from fanbeam.errors import FanbeamError

CORE_CLOCK = "clk"
"""Amaranth's name for the clock of the `sync` domain."""


def default_mhz(core_mhz: float) -> float:
    """For nextpnr's `--freq`, which it gives to every clock that has no constraint.

    A constraint's period is whole picoseconds. This one's is not, so such a clock can be told.
    """
    return 1e6 / (math.floor(1e6 / core_mhz) + 0.5)


def checked_clocks(
    placed: Placed, clocks: Mapping[str, Mapping[str, float]], core_mhz: float, log: Path
) -> dict[str, object]:
    """`fmax_mhz` and `other_clocks` for the report. `clocks` is the table in nextpnr's."""
    untimed = sorted(set(placed.clocks.values()) - set(clocks))
    if untimed:
        raise FanbeamError(
            f"the clock {plain_name(untimed[0])} drives logic, but nextpnr timed no path of it; "
            f"give it two registers in a row, or use another clock (the log is {log})"
        )
    core, others = [], {}
    for net, timing in clocks.items():
        name, fmax_mhz = plain_name(net), timing["achieved"]
        if placed.net(net) == placed.net(CORE_CLOCK):
            core.append(fmax_mhz)
            continue
        if net not in placed.clocks.values() and placed.net(net) in ("0", "1"):
            continue  # nextpnr takes the tied clock pin of an iCE40's multiplier for a clock.
        if math.isclose(timing["constraint"], default_mhz(core_mhz), rel_tol=1e-6):
            raise FanbeamError(
                f"the clock {name} has no constraint, so its timing cannot be checked; call "
                "platform.add_clock_constraint on its domain's clk or on its pin (nextpnr drops a "
                f"constraint on a net that it cannot find, with a warning in {log})"
            )
        if fmax_mhz < timing["constraint"]:
            raise FanbeamError(
                f"the logic on the clock {name} reaches {fmax_mhz:.2f} MHz and misses its clock "
                f"of {timing['constraint']:.5g} MHz; try another --seed or fewer lanes (the "
                f"critical path is in {log})"
            )
        others[name] = {"clock_mhz": round(timing["constraint"], 3), "fmax_mhz": _down(fmax_mhz)}
    if not core:
        raise FanbeamError(f"nextpnr did not time the core's clock, {CORE_CLOCK}; see {log}")
    if min(core) < core_mhz:
        raise FanbeamError(
            f"the core reaches {min(core):.2f} MHz and misses its clock of {core_mhz:g} MHz; try "
            f"another --seed, --clock {math.floor(min(core))} or fewer lanes (the critical path "
            f"is in {log})"
        )
    return {"fmax_mhz": _down(min(core)), "other_clocks": dict(sorted(others.items()))}


def _down(mhz: float) -> float:
    return math.floor(mhz * 1000) / 1000
