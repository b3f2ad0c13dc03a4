"""The cores that `--part` chooses: their estimates beside Yosys's counts and the simulator's."""

from collections.abc import Callable, Iterator
from pathlib import Path

from workloads import table

from fanbeam.core import Core
from fanbeam.export import export
from fanbeam.xilinx.choice import choose
from fanbeam.xilinx.parts import NOUNS, PARTS
from fanbeam.xilinx.synthesis import synthesize


def compare_parts(builds: Path, cycles: Callable[[Core], int], updates: int) -> None:
    def rows() -> Iterator[str]:
        for name in ("xc7z020", "xc7a200t"):
            choice = choose(PARTS[name])
            export(choice.core, builds / name, name="ct")
            counted = synthesize(builds / name / "ct.v", choice.part)
            for source, resources, clocks in (
                ("The estimate", choice.resources, choice.clocks),
                ("Yosys and `sim`", counted, cycles(choice.core)),
            ):
                cells = f"`{name}`", source, *resources[:-1], clocks, f"{updates / clocks:.1f}"
                yield " | ".join(map(str, cells))

    table(f"Part | By | {' | '.join(NOUNS[:-1])} | Clocks | Updates per clock", rows())
