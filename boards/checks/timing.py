"""Holds every clock of a routed design to its own constraint."""

import math
from collections.abc import Mapping
from pathlib import Path

from fanbeam.boards.checks.placed import Placed, plain_name
from fanbeam.boards.clocks import Pll
from fanbeam.errors import FanbeamError

CORE_CLOCK = "clk"
"""Amaranth's name for the clock of the `sync` domain."""


def default_mhz(core_mhz: float) -> float:
    """For nextpnr's `--freq`, which it gives to every clock that has no constraint.

    A constraint's period is whole picoseconds. This one's is not, so such a clock can be told.
    """
    return 1e6 / (math.floor(1e6 / core_mhz) + 0.5)


def checked_clocks(
    placed: Placed, clocks: Mapping[str, Mapping[str, float]], pll: Pll, log: Path
) -> dict[str, object]:
    """The report's figures of timing. `clocks` is the table in nextpnr's own report."""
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
        if math.isclose(timing["constraint"], default_mhz(float(pll.mhz)), rel_tol=1e-6):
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
    return {
        "fmax_mhz": _down(min(core)),
        "margin_ps": checked_margin(min(core), pll, log),
        "other_clocks": dict(sorted(others.items())),
    }


def checked_margin(fmax_mhz: float, pll: Pll, log: Path) -> int:
    """The picoseconds that the core's slowest path leaves of a period."""
    # nextpnr's delays are whole picoseconds, and its Fmax is in single precision.
    path_ps = round(1e6 / fmax_mhz)
    margin_ps = math.floor(10**6 / pll.mhz) - path_ps
    if margin_ps >= pll.margin_ps:
        return margin_ps
    clock = f"its clock of {float(pll.mhz):g} MHz"
    fault = (
        f"misses {clock}"
        if margin_ps < 0
        else f"leaves {clock} a margin of {margin_ps} ps, where the PLL's jitter needs "
        f"{pll.margin_ps} ps"
    )
    slower = (each.mhz for each in pll.settings(pll.reference) if each.constraint_mhz <= fmax_mhz)
    lower = f"--clock {float(mhz):g}" if (mhz := max(slower, default=0)) else "another core"
    raise FanbeamError(
        f"the core reaches {fmax_mhz:.2f} MHz and {fault}; try another --seed, {lower} or fewer "
        f"lanes (the critical path is in {log})"
    )


def _down(mhz: float) -> float:
    return math.floor(mhz * 1000) / 1000
