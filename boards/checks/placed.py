"""What nextpnr made of a netlist, as far as the checks of a build need it."""

import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from fanbeam.gateware.verilog.netlist_file import Cell, top_module

Net = int | str
"""A number in Yosys's netlist, or a constant: "0", "1" or "x"."""

_BLOCKS = ("MULT18X18D", "DP16KD", "ICESTORM_DSP", "IOLOGIC", "SIOLOGIC")
_CLOCK_PINS = {
    "TRELLIS_FF": ("CLK",),
    "TRELLIS_COMB": ("WCK",),
    "DP16KD": ("CLKA", "CLKB"),
    "MULT18X18D": ("CLK0", "CLK1", "CLK2", "CLK3"),
    "ICESTORM_LC": ("CLK",),
    "ICESTORM_DSP": ("CLK",),
    "ICESTORM_RAM": ("RCLK", "WCLK"),
    "ICESTORM_SPRAM": ("CLOCK",),
}
"""Of logic. Registers in pads are left out, as their clock may have no path inside the chip."""
_CONSTANTS = {"$PACKER_GND_NET": "0", "$PACKER_VCC_NET": "1"}
_BUFFERED = re.compile(r"^\$glbnet\$|(\$TRELLIS_IO_IN|\$SB_IO_IN)?(_\$glb_\w+)?$")


class Placed:
    """The netlist that nextpnr was given, beside the one that it wrote."""

    def __init__(self, netlist: Path, placed: Path) -> None:
        self.netlist = top_module(json.loads(netlist.read_text()))
        self.blocks: dict[str, Cell] = {}
        """The placed multipliers, and an ECP5's block RAMs and the logic at its pads."""
        self.clocks: dict[tuple[str, str], str] = {}
        """nextpnr's name for the clock at each cell and pin that has one."""
        self._names = {wire["bits"][0]: name for name, wire in _entries(placed, "netnames")}
        for name, cell in placed_cells(placed):
            if cell["type"] in _BLOCKS:
                self.blocks[name] = cell
            for pin in _CLOCK_PINS.get(cell["type"], ()):
                for bit in cell["connections"].get(pin, ()):
                    if self._names[bit] not in _CONSTANTS:
                        self.clocks[name, pin] = self._names[bit]

    def pins(self, block: str) -> dict[str, Net]:
        """The net of the given netlist at each connected pin of a placed block."""
        connections = self.blocks[block]["connections"]
        return {pin: self.net(self._names[bits[0]]) for pin, bits in connections.items() if bits}

    def net(self, name: str) -> Net:
        """The given netlist's net for a name of nextpnr's, or that name if it has none."""
        wires, plain = self.netlist["netnames"], plain_name(name)
        bits: list[Net]
        if plain in wires:
            bits = wires[plain]["bits"]
            return bits[0]
        if (bit := re.fullmatch(r"(.+)\[(\d+)\]", plain)) and (wire := wires.get(bit[1])):
            bits = wire["bits"][:: -1 if wire.get("upto") else 1]
            return bits[int(bit[2]) - int(wire.get("offset", 0))]
        return _CONSTANTS.get(name, name)


def plain_name(net: str) -> str:
    """Without the marks that nextpnr adds behind a pad or a global buffer."""
    return _BUFFERED.sub("", net)


def placed_cells(path: Path) -> Iterator[tuple[str, Cell]]:
    return _entries(path, "cells")


def _entries(path: Path, section: str) -> Iterator[tuple[str, dict[str, Any]]]:
    """One at a time, by nextpnr's indentation, since a full chip's file is very large."""
    with path.open(encoding="utf-8") as file:
        for line in file:
            if line.rstrip() == f'      "{section}": {{':
                break
        else:
            raise ValueError(f"{path} is not laid out as nextpnr lays out its {section}")
        lines = []
        for line in file:
            if line.startswith("      }"):
                return
            lines.append(line)
            if line.startswith("        }"):
                yield from json.loads("{" + "".join(lines).rstrip(",\n") + "}").items()
                lines.clear()
