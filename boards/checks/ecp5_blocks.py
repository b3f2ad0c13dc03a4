"""Holds an ECP5's placed multipliers and block RAMs to what the netlist asks of them.

A cell has parameters for which a bitstream has no bits, and nextpnr drops those without a word. So
each block's behaviour is worked out twice: from the netlist's parameters and pins, and from the
configuration that is packed and the pins as routed. docs/reference/builds.md has the sources.
"""

import re
from collections.abc import Mapping
from pathlib import Path

from fanbeam.boards.checks.placed import Net, Placed
from fanbeam.errors import FanbeamError

Settings = Mapping[str, str]
Pins = Mapping[str, Net]
Behaviour = dict[str, object]
Site = tuple[int, int, str]
"""Column, row and name, as in X4/Y13/MULT18_0."""

_STAGES = ("INPUTA", "INPUTB", "INPUTC", "PIPELINE", "OUTPUT")
_SLICE_MATE = {"0": 1, "1": -1, "4": 1, "5": -1}
_RAM_DEFAULTS = {
    "REGMODE_A": "NOREG", "REGMODE_B": "NOREG", "RESETMODE": "SYNC", "ASYNC_RESET_RELEASE": "SYNC",
}  # fmt: skip


def check_blocks(placed: Placed, configuration: Path) -> None:
    faults = block_faults(placed, read_configuration(configuration))
    if faults:
        more = f" (and {len(faults) - 1} more)" if len(faults) > 1 else ""
        raise FanbeamError(
            f"the bitstream would not do what the design asks: {faults[0]}{more}; if the board "
            "file makes that cell, keep its registers in logic, and otherwise build with the "
            "versions of the tools in constraints.txt"
        )


def block_faults(placed: Placed, configuration: Mapping[Site, Settings]) -> list[str]:
    cells = placed.netlist["cells"]
    has_gsr = any(cell["type"] in ("GSR", "SGSR") for cell in cells.values())
    faults = []
    for name, cell in cells.items():
        if cell["type"] not in ("MULT18X18D", "DP16KD"):
            continue
        bel = placed.blocks[name]["attributes"]["NEXTPNR_BEL"]
        x, y, block = bel.split("/")
        site = int(x[1:]), int(y[1:]), block
        if site not in configuration:
            faults.append(f"{name} at {bel} is not configured")
            continue
        asked = {key: str(value).strip() for key, value in cell["parameters"].items()}
        given = {pin: nets[0] for pin, nets in cell["connections"].items() if nets}
        if cell["type"] == "DP16KD":
            wanted = _ram_as_asked(asked, given)
            made = _ram_as_made(configuration[site], placed.pins(name))
        else:
            wanted = _multiplier(asked, given)
            made = _multiplier_as_made(configuration, site, placed.pins(name))
        if not has_gsr:
            wanted.pop("GSR", None)
        faults += [
            f"{name} at {bel} gets the wrong {what}"
            for what, value in wanted.items()
            if value != "x" and made.get(what) != value
        ]
    return faults


def read_configuration(path: Path) -> dict[Site, dict[str, str]]:
    """Each block's settings in nextpnr's text configuration, under every tile that it spans."""
    sites: dict[Site, dict[str, str]] = {}
    tiles: list[tuple[str, str]] = []
    with path.open(encoding="utf-8") as file:
        for line in file:
            if line.startswith("."):
                tiles = re.findall(r"R(\d+)C(\d+):", line) if line.startswith(".tile_group") else []
            elif tiles and (field := re.match(r"\w+: (MULT18_\d|EBR\d)\.(\S+) (\S+)", line)):
                for row, column in tiles:
                    sites.setdefault((int(column), int(row), field[1]), {})[field[2]] = field[3]
    return sites


def _multiplier(settings: Settings, pins: Pins) -> Behaviour:
    """Without a setting, a register takes line 0. A bitstream has none for the output's enable."""

    def line(name: str) -> object:
        net = pins.get(name)
        return net if settings.get(f"{name}MUX", name) == name else (net, "inverted")

    does: Behaviour = {
        pin: pins.get(pin, "x") for pin in ("SIGNEDA", "SIGNEDB", "SOURCEA", "SOURCEB")
    }
    does["SOURCEB_MODE"] = settings.get("SOURCEB_MODE", "B_SHIFT")
    for stage in _STAGES:
        clock = settings.get(f"REG_{stage}_CLK", "NONE")
        does[f"use of its {stage} register"] = clock != "NONE"
        if clock != "NONE":
            does |= {
                f"clock for its {stage} register": line(clock),
                f"enable for its {stage} register": line(settings.get(f"REG_{stage}_CE", "CE0")),
                f"reset for its {stage} register": line(settings.get(f"REG_{stage}_RST", "RST0")),
                f"clock divider for its {stage} register": settings.get(f"{clock}_DIV", "ENABLED"),
                "clock in the timing analysis": line(clock),
                "RESETMODE": settings.get("RESETMODE", "SYNC"),
                "GSR": settings.get("GSR", "ENABLED"),
            }
    does["bypass of its OUTPUT register"] = not does["use of its OUTPUT register"]
    return does


def _multiplier_as_made(
    configuration: Mapping[Site, Settings], site: Site, pins: Pins
) -> Behaviour:
    (x, y, block), settings = site, configuration[site]
    does = _multiplier(settings, pins)
    does["bypass of its OUTPUT register"] = settings.get("CIBOUT_BYP") == "ON"
    does["clock in the timing analysis"] = pins.get("CLK0")
    # The two multipliers of a slice share this setting, and either can turn it off.
    step = _SLICE_MATE[block[-1]]
    mate = configuration.get((x + step, y, f"MULT18_{int(block[-1]) + step}"), {})
    if mate.get("GSR") == "DISABLED":
        does["GSR"] = "DISABLED"
    return does


def _ram(settings: Settings, pins: Pins, widths: list[int]) -> Behaviour:
    does: Behaviour = {key: settings.get(key, value) for key, value in _RAM_DEFAULTS.items()}
    does |= {"widths": widths, "GSR": settings.get("GSR", "DISABLED")}
    for pin in (name + port for port in "AB" for name in ("CLK", "CE", "OCE", "RST", "WE")):
        net, inverted = pins.get(pin, "x"), settings.get(f"{pin}MUX") == "INV"
        if net in ("0", "1"):
            does[pin] = "stopped" if "CLK" in pin else str(int(net) ^ inverted)
        else:
            does[pin] = (net, "inverted") if inverted and net != "x" else net
    if widths[0] == 36:
        del does["WEB"]  # Port B then only reads.
    else:
        for mode in ("WRITEMODE_A", "WRITEMODE_B"):
            does[mode] = settings.get(mode, "NORMAL")
    return does


def _ram_as_asked(settings: Settings, pins: Pins) -> Behaviour:
    widths = [int(settings.get(f"DATA_WIDTH_{port}", "10010"), 2) for port in "AB"]
    does = _ram(settings, pins, widths)
    if widths[0] == 36:
        # B's clock, enable and reset rule both halves of the word, which therefore need one mode.
        does["REGMODE_A"] = does["REGMODE_B"]
    for port in "AB":
        selects = {pins.get(f"CS{port}{bit}") for bit in range(3)}
        if selects == {"0"} and settings.get(f"CSDECODE_{port}", "0b000") == "0b000":
            does[f"chip select on port {port}"] = "always"
    return does


def _ram_as_made(configuration: Settings, routed: Pins) -> Behaviour:
    settings = {key.rpartition(".")[2]: value for key, value in configuration.items()}
    if settings["MODE"] == "PDPW16KD":
        widths = [36, int(settings["DATA_WIDTH_R"])]
    else:
        widths = [int(settings[f"DATA_WIDTH_{port}"]) for port in "AB"]
    # nextpnr ties each unrouted control pin high, and inverts it inside the block for a zero.
    tied = {name + port: "1" for port in "AB" for name in ("CLK", "CE", "OCE", "RST", "WE")}
    does = _ram(settings, {**tied, **routed}, widths)
    for port in "AB":
        unrouted = not any(f"CS{port}{bit}" in routed for bit in range(3))
        if unrouted and settings[f"CSDECODE_{port}"] == "111":
            does[f"chip select on port {port}"] = "always"
    return does
