"""Times a routed iCE40 design again, with the delays inside its multipliers.

nextpnr takes every pin of an SB_MAC16 for a register that costs 0.1 ns, however the cell is set up.
Its delays of wires and logic are kept. All times are in picoseconds.
"""

import re
from collections import defaultdict
from graphlib import TopologicalSorter
from pathlib import Path
from typing import NamedTuple

from fanbeam.boards.checks.placed import Placed
from fanbeam.gateware.verilog.netlist_file import Cell

# The slowest arcs in Project IceStorm's timings_up5k.txt, over the modes named there.
_MULTIPLY = (  # MUL_S_16X16_BYPASS, to each bit of O
    2472, 2662, 3297, 3529, 3846, 4234, 4343, 4438, 6121, 6356, 6692, 6955, 7344, 7552, 7869, 7704,
    8059, 8029, 8041, 8353, 8180, 8154, 8241, 8340, 8248, 8381, 8488, 8608, 8500, 8689, 8874, 9050,
)  # fmt: skip
_MULTIPLY_TO_REGISTER = 6504  # MAC_U_16X16_BYPASS, the setup of B
_ADD = 5263  # ADS_U_32P32_BYPASS, from B to O
_FROM_REGISTER = 2120  # MUL_S_8X8_ALL_PIPELINE, from CLK to O
_SETUP = 455  # Of any pin that goes straight to a register
_LEAST_SETUP = {"ICESTORM_RAM": 517, "ICESTORM_SPRAM": 404}
_RESET_SETUP = 530  # Of a logic cell

_ARC = re.compile(r"\((INTERCONNECT|IOPATH) (\S+) (\S+) \(\d+:\d+:(\d+)\) \(\d+:\d+:(\d+)\)")
_CHECK = re.compile(r"\(SETUPHOLD \(\w+ (\S+)\) \(\w+ (\S+)\) \(-?\d+:-?\d+:(-?\d+)\)")

Pin = tuple[str, str]
"""A cell and one of its pins, or a point inside it."""


class SlowestPath(NamedTuple):
    period: int
    steps: list[tuple[int, Pin]]

    @property
    def mhz(self) -> float:
        return 1e6 / self.period

    def __str__(self) -> str:
        lines = [f"{time / 1000:7.2f} ns  {cell}.{pin}" for time, (cell, pin) in self.steps]
        return "\n".join([*lines, f"{self.period / 1000:7.2f} ns with setup: {self.mhz:.2f} MHz"])


class Delays:
    """The arcs and setup times of a routed design, as nextpnr's SDF file gives them."""

    def __init__(self, sdf: Path) -> None:
        self._into: dict[Pin, dict[Pin, int]] = defaultdict(dict)
        self._setups: dict[tuple[Pin, Pin], int] = {}
        self._kinds: dict[str, str] = {}
        kind = cell = ""
        with sdf.open(encoding="utf-8") as file:
            for line in map(str.strip, file):
                if line.startswith("(CELLTYPE"):
                    kind = line.split('"')[1]
                elif line.startswith("(INSTANCE"):
                    cell = _unescaped(line.removeprefix("(INSTANCE ")[:-1])
                    self._kinds[cell] = kind
                elif arc := _ARC.match(line):
                    source, sink = (
                        (cell, end) if arc[1] == "IOPATH" else _pin(end) for end in arc.group(2, 3)
                    )
                    self._into[sink][source] = max(int(arc[4]), int(arc[5]))
                elif check := _CHECK.match(line):
                    self._setups[(cell, check[1]), (cell, check[2])] = int(check[3])

    def correct(self, blocks: dict[str, Cell]) -> None:
        """Replace nextpnr's token figures for multipliers, and for setup at memories and resets."""
        for (pin, clock), setup in list(self._setups.items()):
            least = _RESET_SETUP if pin[1] == "SR" else _LEAST_SETUP.get(self._kinds[pin[0]], setup)
            self._setups[pin, clock] = max(setup, least)
            if pin[0] in blocks:
                del self._setups[pin, clock]
        for name, cell in blocks.items():
            self._describe_multiplier(name, cell)

    def _describe_multiplier(self, name: str, cell: Cell) -> None:
        """Where no figure exists for a part of the multiplier, that part is charged the whole."""
        setting = {key: int(value, 2) for key, value in cell["parameters"].items()}

        def arc(source: str, sink: str, delay: int) -> None:
            self._into[name, sink][name, source] = delay

        def register(source: str, setup: int, sink: str) -> None:
            self._setups[(name, source), (name, "CLK")] = setup
            arc("CLK", sink, _FROM_REGISTER)

        selects = {half: setting[f"{half}OUTPUT_SELECT"] for half in ("BOT", "TOP")}
        for pin, direction in cell["port_directions"].items():
            bus, _, bit = pin.partition("_")
            if direction == "output":
                self._into[name, pin].clear()
                select = selects["BOT" if int(bit) < 16 else "TOP"] if bus == "O" else 0
                arc(("sum", "held sum", "product 31", f"product {bit}")[select], pin, 0)
            elif bus in ("A", "B", "C", "D"):
                onward = "factors" if bus in ("A", "B") else "addends"
                if setting[f"{bus}_REG"]:
                    register(pin, _SETUP, onward)
                else:
                    arc(pin, onward, 0)
            elif re.search("^CE$|HOLD|RST", bus):
                self._setups[(name, pin), (name, "CLK")] = _SETUP
            elif bus != "CLK":
                arc(pin, "addends", 0)

        midway = [setting[f"{part}_MULT_REG"] for part in ("TOP_8x8", "BOT_8x8")]
        midway.append(setting["PIPELINE_16x16_MULT_REG1"])
        narrow = 2 in selects.values() or any(
            setting[f"{half}ADDSUB_LOWERINPUT"] == 1 for half in selects
        )
        # The last register holds the 16 × 16 product, and the 8 × 8 ones pass it by.
        held = setting["PIPELINE_16x16_MULT_REG2"]
        if any(midway):
            register("factors", _MULTIPLY_TO_REGISTER, "parts")
        if not all(midway):
            arc("factors", "parts", 0)
        for number, delay in enumerate(_MULTIPLY):
            if held:
                register("parts", _MULTIPLY_TO_REGISTER, f"product {number}")
            if narrow or not held:
                arc("parts", f"product {number}", delay)
        for source in ("factors", "addends", "product 31"):
            arc(source, "sum", _ADD)
        if 1 in selects.values():
            register("sum", 0, "held sum")
            arc("held sum", "sum", _ADD)

    def slowest(self, clocks: dict[Pin, str]) -> dict[str, SlowestPath]:
        """For each clock, the slowest path from one of its pins to another."""
        order = list(TopologicalSorter(self._into).static_order())
        paths = {}
        for clock in sorted(set(clocks.values())):
            edges = {
                pin: max(self._into[pin].values()) for pin, net in clocks.items() if net == clock
            }
            arrivals: dict[Pin, tuple[int, Pin | None]] = {pin: (edges[pin], None) for pin in edges}
            for pin in order:
                ways = self._into[pin].items()
                times = [(arrivals[way][0] + delay, way) for way, delay in ways if way in arrivals]
                if times and pin not in clocks:
                    arrivals[pin] = max(times)
            ends = [
                (arrivals[pin][0] + setup - edges[edge], pin)
                for (pin, edge), setup in self._setups.items()
                if pin in arrivals and edge in edges
            ]
            if ends:
                period, end = max(ends)
                trail = [end]
                while earlier := arrivals[trail[-1]][1]:
                    trail.append(earlier)
                steps = [(arrivals[pin][0] - edges[trail[-1]], pin) for pin in reversed(trail)]
                paths[clock] = SlowestPath(period, steps)
        return paths


def slowest_paths(placed: Placed, sdf: Path) -> dict[str, SlowestPath]:
    delays = Delays(sdf)
    delays.correct(placed.blocks)
    return delays.slowest(placed.clocks)


def _pin(text: str) -> Pin:
    cell, _, pin = _unescaped(text).rpartition("/")
    return cell, pin


def _unescaped(text: str) -> str:
    return re.sub(r"\\(.)", r"\1", text)
