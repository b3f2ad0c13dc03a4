"""What Vivado, Platform Designer and LiteX need to take a core into a design."""

import re

from amaranth import Shape
from amaranth.lib import wiring

from fanbeam.core.live import USER_BITS
from fanbeam.export.design import Design
from fanbeam.gateware.verilog.convert import ports

_BUSES = {
    # Vivado's name for each, Platform Designer's, and its end there.
    "s_axil": ("aximm", "axi4lite", "end"),
    "m_axi": ("aximm", "axi4", "start"),
    "s_axis": ("axis", "axi4stream", "end"),
    "m_axis": ("axis", "axi4stream", "start"),
}
_LITEX_CHANNELS = re.compile(r"(aw|ar|w|b|r|t)(\w+)")


def _split(port: str) -> tuple[str, str]:
    """A port's bus and its signal there. The bus is empty for a port of its own."""
    bus, _, signal = port.rpartition("_")
    return (bus, signal) if bus in _BUSES else ("", port)


def _buses(design: Design) -> list[str]:
    return list(dict.fromkeys(bus for port in ports(design.component) if (bus := _split(port)[0])))


def dressed(design: Design, verilog: str) -> str:
    """The top module with its kind of reset, and with attributes that name its buses in Vivado."""
    head, rest = verilog.split("\n);\n", 1)
    if design.reset_low and " rst,\n" in head:
        head, rest = head.replace(" rst,\n", " rst_n,\n"), f"  wire rst = ~rst_n;\n{rest}"
    buses = _buses(design)
    polarity = "ACTIVE_LOW" if design.reset_low else "ACTIVE_HIGH"
    signals = {
        "clk": (
            "clock",
            "CLK",
            f"ASSOCIATED_BUSIF {':'.join(buses)}, ASSOCIATED_RESET {design.reset}",
        ),
        design.reset: ("reset", "RST", f"POLARITY {polarity}"),
        "irq": ("interrupt", "INTERRUPT", "SENSITIVITY LEVEL_HIGH"),
    }

    def with_attributes(line: re.Match[str]) -> str:
        port, (bus, signal) = line[1], _split(line[1])
        info = parameter = None
        if bus:
            info = f"interface:{_BUSES[bus][0]}:1.0 {bus} {signal.upper()}"
            parameter = "PROTOCOL AXI4LITE" if port == "s_axil_awaddr" else None
            parameter = (
                "PROTOCOL AXI4, MAX_BURST_LENGTH 16" if port == "m_axi_awaddr" else parameter
            )
        elif port in signals:
            kind, role, parameter = signals[port]
            info = f"signal:{kind}:1.0 {port} {role}"
        above = f'  (* X_INTERFACE_INFO = "xilinx.com:{info}" *)\n' * bool(info)
        return (
            above + f'  (* X_INTERFACE_PARAMETER = "{parameter}" *)\n' * bool(parameter) + line[0]
        )

    if buses:
        head = re.sub(
            r"^  (?:input|output) \w+ (?:\[\S+\] )?(\w+)", with_attributes, head, flags=re.M
        )
    return f"{head}\n);\n{rest}"


def platform_designer_file(design: Design) -> str:
    name = design.name
    lines = [
        f"# The component {name} for Platform Designer. Made by fanbeam.",
        "package require -exact qsys 16.1",
        "",
        f"set_module_property NAME {name}",
        "set_module_property VERSION 1.0",
        f'set_module_property DISPLAY_NAME "{design.beam.capitalize()} CT core {name}"',
    ]
    for files in ("QUARTUS_SYNTH", "SIM_VERILOG"):
        lines += [
            f'add_fileset {files} {files} "" ""',
            f"set_fileset_property {files} TOP_LEVEL {name}",
            f"add_fileset_file {name}.v VERILOG PATH {name}.v TOP_LEVEL_FILE",
        ]
    lines += [
        "",
        "add_interface clock clock end",
        "add_interface_port clock clk clk Input 1",
        "add_interface reset reset end",
        "set_interface_property reset associatedClock clock",
        "set_interface_property reset synchronousEdges BOTH",
        f"add_interface_port reset {design.reset} reset{'_n' * design.reset_low} Input 1",
    ]
    interface = None
    for port, member in ports(design.component).items():
        bus, signal = _split(port)
        if interface != (interface := bus or ("interrupt" if port == "irq" else "status")):
            kind = _BUSES[bus][1:] if bus else ("interrupt" if port == "irq" else "conduit", "end")
            lines += [
                "",
                f"add_interface {interface} {' '.join(kind)}",
                f"set_interface_property {interface} associatedClock clock",
                f"set_interface_property {interface} associatedReset reset",
            ]
        direction, width = (
            "Input" if member.flow == wiring.In else "Output",
            Shape.cast(member.shape).width,
        )
        lines.append(f"add_interface_port {interface} {port} {signal} {direction} {width}")
    return "\n".join(lines) + "\n"


def litex_file(design: Design) -> str:
    connections = []
    for port, member in ports(design.component).items():
        bus, signal = _split(port)
        wire = f"self.{port}"
        if bus:
            match = _LITEX_CHANNELS.fullmatch(signal)
            assert match
            wire = (
                f"self.{bus}.{match[2]}" if match[1] == "t" else f"self.{bus}.{match[1]}.{match[2]}"
            )
        if bus == "s_axil" and signal.endswith(("addr", "prot")):
            wire = f"{wire}[:16]" if signal.endswith("addr") else "Signal(3)"
        connections.append(f"{'i' if member.flow == wiring.In else 'o'}_{port}={wire},")
    if design.accelerator:
        summary = "`m_axi` reaches the SoC's memory, and the event `ended` is the core's irq."
        interfaces = [
            f"self.m_axi = axi.AXIInterface(data_width={design.accelerator.bus_bits}, id_width=1)",
            "self.ev = EventManager()",
            "self.ev.ended = EventSourceLevel()",
            "self.ev.finalize()",
            "self.irq = self.ev.ended.trigger",
        ]
        attach = [
            "soc.bus.add_master(name, core.m_axi)",
            "soc.irq.add(name, use_loc_if_exists=True)",
        ]
        if design.is_live:
            summary += " Join `s_axis` to the detector."
            stream = f"axi.AXIStreamInterface(data_width=16, user_width={USER_BITS})"
            interfaces.append(f"self.s_axis = {stream}")
    else:
        summary = (
            "Join the streams `s_axis` and `m_axis` to your own. The event `error` is its pin."
        )
        interfaces = [
            "self.s_axis = axi.AXIStreamInterface(data_width=16)",
            "self.m_axis = axi.AXIStreamInterface(data_width=32)",
            "self.comb += self.m_axis.keep.eq(0b1111)",
            "self.ev = EventManager()",
            "self.ev.error = EventSourceLevel()",
            "self.ev.finalize()",
            "self.busy, self.error = Signal(), self.ev.error.trigger",
        ]
        attach = ["soc.irq.add(name, use_loc_if_exists=True)"]

    def indented(lines: list[str], levels: int) -> str:
        return "\n".join("    " * levels + line for line in lines)

    return design.filled(
        "litex.py.in", summary=summary, interfaces=indented(interfaces, 2),
        ports=indented(connections, 3), attach=indented(attach, 1), inverted="~" * design.reset_low,
    )  # fmt: skip
