"""What an engine has done, in a form that adds up over the workers of one run."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

Report = dict[str, object]


class Timing(NamedTuple):
    cycles: int
    clock_hz: int = 0
    """0 for the simulator, and for a board that does not tell."""


Timings = Mapping[str | None, Timing]
"""By board."""


def merged_timings(one: Timings, other: Timings) -> Timings:
    merged = dict(one)
    for board, timing in other.items():
        merged[board] = timing._replace(cycles=timing.cycles + one.get(board, Timing(0)).cycles)
    return merged


@dataclass(frozen=True, kw_only=True)
class Account:
    facts: Report = field(default_factory=dict)
    counts: Mapping[str, int] = field(default_factory=dict)
    timings: Timings = field(default_factory=dict)
    lanes: int = 0
    slices: int = 0
    updates: int = 0
    """In each slice."""

    def merged(self, later: "Account") -> "Account":
        return Account(
            facts=self.facts | later.facts,
            counts={name: count + self.counts.get(name, 0) for name, count in later.counts.items()},
            timings=merged_timings(self.timings, later.timings),
            lanes=later.lanes,
            slices=self.slices + later.slices,
            updates=later.updates,
        )

    def report(self) -> Report:
        report = {**self.facts, **self.counts}
        if not self.timings:
            return report
        total = sum(timing.cycles for timing in self.timings.values())
        cycles = round(total / self.slices)
        report |= {"lanes": self.lanes, "cycles": cycles, "total_cycles": total}
        if clocked := [timing for timing in self.timings.values() if timing.clock_hz]:
            busiest = max(clocked, key=lambda timing: timing.cycles / timing.clock_hz)
            report["clock_mhz"] = busiest.clock_hz / 1e6
            report["board_seconds"] = busiest.cycles / busiest.clock_hz
        return report | {"updates_per_clock": round(self.updates / max(cycles, 1), 2)}
