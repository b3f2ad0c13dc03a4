"""How each family of chips is built. All options of Yosys and nextpnr stand here."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path

from fanbeam.boards.checks.ecp5_blocks import check_blocks
from fanbeam.boards.checks.ice40_timing import SlowestPath, slowest_paths
from fanbeam.boards.checks.placed import Placed
from fanbeam.boards.clocks import Ecp5Pll, Ice40Pll, Pll
from fanbeam.boards.ecp5_netlist import tighten

AFTER_READING = "memory_nordff"
"""Yosys heeds `no_rw_check` only for read registers that it merges itself, so those that Amaranth
has merged are taken out first. Otherwise each memory gets bypass logic behind its output."""

_SHALLOW_LOGIC = 'scratchpad -set abc9.script "+&scorr; &sweep; &dc2; &dch -f -r; &if {W} -t; &mfs"'
"""Yosys's own script, but for `-t`, which maps every register's input to its least depth. Without
it ABC lets all logic grow as slow as a block RAM's bare output, which the rewrite later removes."""


@dataclass(frozen=True, kw_only=True)
class Family:
    name: str
    pll: type[Pll]
    synth_options: str
    nextpnr_options: str
    bitstream_suffix: str
    constraints_suffix: str
    clock_constraint: str
    """The line of that file that asks `mhz` of `net`."""
    cells: Mapping[str, str]
    """What nextpnr calls each resource in the report."""
    ring_bytes: int
    """The link's buffers, unless the board says otherwise."""
    bram_bits: int
    least_luts: int
    least_lane_luts: int
    """With `least_luts`, a line that stays well under the counts of real builds."""
    first_light_mhz: float
    first_light_core: str | None = None
    """If None, a board's own core is small enough."""
    before_synthesis: str = AFTER_READING
    rewrite_netlist: Callable[[Path], None] = lambda path: None
    options_once_pinned: str = ""
    """If given, block RAMs and multipliers get their sites first, and nextpnr then runs so."""
    check_blocks: Callable[[Placed, Path], None] | None = None
    """Holds nextpnr's text configuration to the netlist."""
    slowest_paths: Callable[[Placed, Path], dict[str, SlowestPath]] | None = None
    """Times each clock again from nextpnr's SDF file, where nextpnr's own figure is too kind."""


ECP5 = Family(
    name="ecp5",
    pll=Ecp5Pll,
    # At their least depth, wider tables would take half as many LUTs again.
    synth_options="-nowidelut",
    nextpnr_options="",
    bitstream_suffix=".bit",
    constraints_suffix=".lpf",
    clock_constraint='FREQUENCY NET "{net}" {mhz} MHZ;',
    cells={"luts": "TRELLIS_COMB", "brams": "DP16KD", "dsps": "MULT18X18D"},
    ring_bytes=4096,
    bram_bits=18432,
    least_luts=3000,
    least_lane_luts=150,
    first_light_mhz=50,
    first_light_core="first-light",
    before_synthesis=f"{AFTER_READING}\n{_SHALLOW_LOGIC}",
    rewrite_netlist=tighten,
    # Shorter wires in far less time. But this placer may never finish if it must spread the blocks
    # itself, nor this router if the usual placer has packed the logic.
    options_once_pinned="--placer static --router router2",
    check_blocks=check_blocks,
)
ICE40 = Family(
    name="ice40",
    pll=Ice40Pll,
    # Eight cells share one clock enable, so enables of fewer flip-flops would strand cells.
    synth_options="-dffe_min_ce_use 4",
    nextpnr_options="",
    bitstream_suffix=".bin",
    constraints_suffix=".pcf",
    clock_constraint="set_frequency {net} {mhz}",
    cells={"luts": "ICESTORM_LC", "brams": "ICESTORM_RAM", "dsps": "ICESTORM_DSP"},
    ring_bytes=1024,
    bram_bits=4096,
    least_luts=2500,
    least_lane_luts=300,
    first_light_mhz=24,
    slowest_paths=slowest_paths,
)


@dataclass(frozen=True)
class Chip:
    family: Family
    luts: int
    brams: int
    dsps: int
    sprams: int = 0

    @property
    def synth_options(self) -> str:
        """The family's, with the blocks that only some iCE40s have."""
        ultra = self.family is ICE40 and self.dsps > 0
        return self.family.synth_options + " -dsp" * ultra + " -spram" * (self.sprams > 0)


_ECP5_SIZES = {"25F": (24288, 56, 28), "45F": (43848, 108, 72), "85F": (83640, 208, 156)}
CHIPS = {
    # nextpnr offers the whole of the die that these share with a larger part.
    "LFE5U-12F": Chip(ECP5, *_ECP5_SIZES["25F"]),
    "iCE40HX4K": Chip(ICE40, 7680, 32, 0),
    "iCE40LP4K": Chip(ICE40, 7680, 32, 0),
    **{
        f"{series}-{size}": Chip(ECP5, *counts)
        for series in ("LFE5U", "LFE5UM", "LFE5UM5G")
        for size, counts in _ECP5_SIZES.items()
    },
    "iCE40HX8K": Chip(ICE40, 7680, 32, 0),
    "iCE40LP8K": Chip(ICE40, 7680, 32, 0),
    "iCE40UP5K": Chip(ICE40, 5280, 30, 8, sprams=4),
}
