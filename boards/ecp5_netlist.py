"""Two rewrites of an ECP5 netlist that Yosys leaves undone. Neither changes any clock's values.

Registers around a multiplier or behind a block RAM move into that block's own, which spares the
two slowest kinds of path their routing. A register with very many loads is copied.
"""

import copy
import re
from collections import Counter, defaultdict
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

from fanbeam.boards.checks.placed import Net
from fanbeam.gateware.verilog.netlist_file import Cell, edited_top, natural_order

MOST_LOADS = 48
"""Unless a signal's `max_fanout` attribute says otherwise."""


class _Control(NamedTuple):
    clock: Net
    enable: Net


class Netlist:
    """The top module of Yosys's JSON."""

    def __init__(self, module: dict[str, Any]) -> None:
        self.cells: dict[str, Cell] = module["cells"]
        self._wires = module["netnames"]
        self._ports = {net for port in module["ports"].values() for net in port["bits"]}
        named = (net for wire in module["netnames"].values() for net in wire["bits"])
        self._most_loads = {
            net: int(wire["attributes"]["max_fanout"], 2)
            for wire in module["netnames"].values()
            if "max_fanout" in wire["attributes"]
            for net in wire["bits"]
        }
        self._driver: dict[Net, str] = {}
        self._loads: dict[Net, set[tuple[str, str, int]]] = defaultdict(set)
        for name, cell in self.cells.items():
            for pin, nets in cell["connections"].items():
                for bit, net in enumerate(nets):
                    if cell["port_directions"][pin] == "output":
                        self._driver[net] = name
                    else:
                        self._loads[net].add((name, pin, bit))
        self._last_net = max(net for net in (*named, *self._driver) if isinstance(net, int))

    def absorb_registers(self) -> None:
        # Outputs first, as a register between two blocks does most good in the earlier one.
        for name in self._of_type("DP16KD"):
            self._absorb_behind_ram(name)
        multipliers = [name for name in self._of_type("MULT18X18D") if self._is_bare(name)]
        for control in self._multiplier_controls(multipliers):
            for name in multipliers:
                if self._take_from_outputs(name, self._pins(name, "P"), control):
                    self._switch_on(name, ["OUTPUT"], control)
            for name in multipliers:
                if self._take_from_inputs(name, self._pins(name, "[AB]"), control):
                    self._switch_on(name, ["INPUTA", "INPUTB"], control)

    def copy_busy_registers(self) -> None:
        """Loads are shared out by name, as cells of like names end up near each other."""
        for name in self._of_type("TRELLIS_FF"):
            busy = self._net(name, "Q")
            loads = sorted(self._loads[busy], key=lambda load: (natural_order(load[0]), load[1:]))
            parts = -(-len(loads) // self._most_loads.get(busy, MOST_LOADS))
            for part in range(1, parts):
                twin = f"{name}_copy{part}"
                self.cells[twin] = cell = copy.deepcopy(self.cells[name])
                self._last_net += 1
                cell["connections"]["Q"] = [self._last_net]
                self._wires[f"{twin}_Q"] = {"bits": [self._last_net], "attributes": {}}
                for pin, (net,) in cell["connections"].items():
                    if pin != "Q":
                        self._loads[net].add((twin, pin, 0))
                for load in loads[len(loads) * part // parts : len(loads) * (part + 1) // parts]:
                    self._connect(load[0], load[1], self._last_net, load[2])

    def _absorb_behind_ram(self, name: str) -> None:
        parameters = self.cells[name]["parameters"]
        # With 36-bit words, A only writes. Both ports' outputs are then under the control of B.
        wide = 36 in (int(parameters[f"DATA_WIDTH_{port}"], 2) for port in "AB")
        for ports in ("AB",) if wide else ("A", "B"):
            reader = ports[-1]
            plain = {f"{pin}{reader}MUX": pin + reader for pin in ("CLK", "CE", "OCE", "RST")}
            plain |= {f"REGMODE_{port}": "NOREG" for port in ports}
            if any(parameters.get(key, value) != value for key, value in plain.items()):
                continue
            if any(self._net(name, f"RST{port}") != "0" for port in ports):
                continue
            reading = _Control(self._net(name, f"CLK{reader}"), self._net(name, f"CE{reader}"))
            if self._take_from_outputs(name, self._pins(name, f"DO[{ports}]"), reading):
                for port in ports:
                    parameters[f"REGMODE_{port}"] = "OUTREG"
                    self._connect(name, f"OCE{port}", reading.enable)

    def _is_bare(self, name: str) -> bool:
        """As Yosys infers a multiplier: no registers yet, fixed signs and no shift chain."""
        settings = self.cells[name]["parameters"]
        return (
            not any(re.fullmatch(r"CLK\d", str(value)) for value in settings.values())
            and all(self._net(name, f"SIGNED{port}") in ("0", "1") for port in "AB")
            and all(self._net(name, f"SOURCE{port}") == "0" for port in "AB")
        )

    def _multiplier_controls(self, multipliers: list[str]) -> list[_Control]:
        """Those that hold in any placement: no enable, and the clock that most multipliers use.

        Four multipliers share a block's control lines, and nextpnr deals those out as it likes.
        But an output register obeys CE0 whatever it asks for, and all are timed against CLK0.
        """
        clocks: Counter[Net] = Counter()
        for name in multipliers:
            beside = {
                cell
                for pin in self._pins(name, "[ABP]")
                for net in self.cells[name]["connections"][pin]
                if isinstance(net, int)
                for cell in (self._driver.get(net, ""), *(load[0] for load in self._loads[net]))
            }
            controls = filter(None, map(self._plain_control, beside))
            clocks.update(sorted({each.clock for each in controls if each.enable == "1"}, key=str))
        return [_Control(clock, "1") for clock, _ in clocks.most_common(1)]

    def _switch_on(self, name: str, stages: list[str], control: _Control) -> None:
        parameters = self.cells[name]["parameters"]
        parameters["GSR"] = "DISABLED"
        for line, net in {"CLK": control.clock, "CE": control.enable, "RST": "0"}.items():
            parameters |= {f"REG_{stage}_{line}": f"{line}0" for stage in stages}
            self._connect(name, f"{line}0", net)

    def _take_from_outputs(self, name: str, pins: list[str], control: _Control) -> bool:
        """If each used pin feeds one plain register and no more, let it stand for that register."""
        registers = {}
        for pin in pins:
            net = self._net(name, pin)
            if net in self._ports or len(self._loads[net]) > 1:
                return False
            for load, load_pin, _ in self._loads[net]:
                if load_pin != "DI":
                    return False
                registers[pin] = load
        if not self._all_obey(registers.values(), control):
            return False
        for pin, register in registers.items():
            net = self._net(register, "Q")
            self._remove(register)
            self.cells[name]["connections"][pin] = [net]
            self._driver[net] = name
        return True

    def _take_from_inputs(self, name: str, pins: list[str], control: _Control) -> bool:
        """If each pin is zero or comes from a plain register, connect it ahead of that register."""
        registers = {
            pin: self._driver.get(self._net(name, pin), "")
            for pin in pins
            if self._net(name, pin) != "0"
        }
        if not self._all_obey(registers.values(), control):
            return False
        for pin, register in registers.items():
            self._connect(name, pin, self._net(register, "DI"))
        for register in sorted(set(registers.values())):
            net = self._net(register, "Q")
            if not self._loads[net] and net not in self._ports:
                self._remove(register)
        return True

    def _all_obey(self, names: Iterable[str], control: _Control) -> bool:
        return {self._plain_control(name) for name in names} == {control}

    def _plain_control(self, name: str) -> _Control | None:
        """Clock and enable of a register that starts at zero and has no reset."""
        if name not in self.cells or self.cells[name]["type"] != "TRELLIS_FF":
            return None
        setting = {key: text.strip() for key, text in self.cells[name]["parameters"].items()}
        plain = {"CLKMUX": "CLK", "LSRMUX": "LSR", "REGSET": "RESET", "GSR": "DISABLED"}
        if not plain.items() <= setting.items() or self._net(name, "LSR") != "0":
            return None
        if setting["CEMUX"] not in ("1", "CE"):
            return None
        enable = "1" if setting["CEMUX"] == "1" else self._net(name, "CE")
        return _Control(self._net(name, "CLK"), enable)

    def _of_type(self, kind: str) -> list[str]:
        return [name for name, cell in self.cells.items() if cell["type"] == kind]

    def _pins(self, name: str, bus: str) -> list[str]:
        return [pin for pin in self.cells[name]["connections"] if re.fullmatch(rf"{bus}\d+", pin)]

    def _net(self, name: str, pin: str) -> Net:
        net: Net = self.cells[name]["connections"][pin][0]
        return net

    def _connect(self, name: str, pin: str, net: Net, bit: int = 0) -> None:
        cell = self.cells[name]
        nets = cell["connections"].setdefault(pin, [net])
        cell["port_directions"][pin] = "input"
        self._loads[nets[bit]].discard((name, pin, bit))
        nets[bit] = net
        self._loads[net].add((name, pin, bit))

    def _remove(self, name: str) -> None:
        for pin, (net,) in self.cells.pop(name)["connections"].items():
            self._loads[net].discard((name, pin, 0))


def tighten(path: Path) -> None:
    """Rewrite the netlist in this file."""
    with edited_top(path) as top:
        netlist = Netlist(top)
        netlist.absorb_registers()
        netlist.copy_busy_registers()
