"""What each part holds."""

from dataclasses import dataclass
from typing import NamedTuple

from fanbeam.common import checks


class Resources(NamedTuple):
    luts: int = 0
    """With those that serve as memories or as shift registers."""
    flip_flops: int = 0
    dsps: int = 0
    block_rams: int = 0
    """Of 18 Kb. AMD counts them in pairs, of 36 Kb."""
    ultra_rams: int = 0


NOUNS = ("LUTs", "Flip-flops", "DSP48s", "Block RAMs of 18 Kb", "UltraRAMs")
"""For each of the `Resources`."""


@dataclass(frozen=True)
class Part:
    name: str
    family: str
    """As Yosys's `synth_xilinx -family` has it."""
    holds: Resources

    @property
    def budget(self) -> Resources:
        """A tenth of each resource is left for the rest of the design, and for the router."""
        return Resources(*(9 * total // 10 for total in self.holds))

    def fits(self, used: Resources) -> bool:
        return all(count <= most for count, most in zip(used, self.budget, strict=True))


PARTS = {
    part.name: part
    for part in (
        Part("xc7a35t", "xc7", Resources(20_800, 41_600, 90, 2 * 50)),
        Part("xc7a100t", "xc7", Resources(63_400, 126_800, 240, 2 * 135)),
        Part("xc7a200t", "xc7", Resources(134_600, 269_200, 740, 2 * 365)),
        Part("xc7z010", "xc7", Resources(17_600, 35_200, 80, 2 * 60)),
        Part("xc7z020", "xc7", Resources(53_200, 106_400, 220, 2 * 140)),
        Part("xck26", "xcup", Resources(117_120, 234_240, 1248, 2 * 144, 64)),
    )
}


def part_named(name: str) -> Part:
    """A package and a speed grade may follow, as in Vivado's xc7z020clg400-1."""
    given = name.strip().lower()
    device = next((known for known in PARTS if given.startswith(known)), given)
    is_whole = not given[len(device) :][:1].isdigit()
    return PARTS[checks.choice(device if is_whole else name, "part", PARTS)]
