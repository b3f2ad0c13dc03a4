"""Amaranth components as Verilog text."""

import re
from collections.abc import Mapping

from amaranth.back import rtlil, verilog
from amaranth.lib import wiring

from fanbeam.gateware.parts.memory import BLANK
from fanbeam.gateware.verilog.names import plain
from fanbeam.gateware.verilog.style import restyled

_MODULE = re.compile(r"^module .*?^end$", re.MULTILINE | re.DOTALL)
_BLANK_MEMORY = re.compile(rf"attribute \\{BLANK} 1\n(?:\s*attribute .*\n)*\s*memory .* \\(\S+)\n")
_FIRST_CONTENTS = re.compile(
    r"^(?: *attribute [^\n]*\n)* *cell \$meminit_v2 [^\n]*\n"
    r' *parameter \\MEMID "\\\\([^"]+)"\n.*?^ *end\n',
    re.MULTILINE | re.DOTALL,
)


def strip_blank_memories(text: str) -> str:
    """RTLIL without first contents for the memories that need none.

    Amaranth spells out every word, which slows each later tool and rules out an iCE40's SPRAM.
    """

    def strip(module: re.Match[str]) -> str:
        blank = set(_BLANK_MEMORY.findall(module[0]))
        return _FIRST_CONTENTS.sub(lambda cell: "" if cell[1] in blank else cell[0], module[0])

    return _MODULE.sub(strip, text)


def ports(component: wiring.Component) -> dict[str, wiring.Member]:
    """The component's ports by their names in Verilog, without `clk` and `rst`."""
    return {
        plain("_".join(map(str, path))): member
        for path, member, _ in component.signature.flatten(component)
    }


def to_verilog(component: wiring.Component, name: str) -> str:
    """The component as module `name`, with `clk` and `rst`, the same on every machine."""
    return each_to_verilog({name: component})


def each_to_verilog(components: Mapping[str, wiring.Component]) -> str:
    """As `to_verilog` for each of these, by name, in a single run of Yosys."""
    text = "".join(
        strip_blank_memories(rtlil.convert(component, name=name, emit_src=False))
        for name, component in components.items()
    )
    raw = verilog._convert_rtlil_text(text, strip_internal_attrs=True)
    return "\n".join(restyled(raw, name, list(ports(top))) for name, top in components.items())
