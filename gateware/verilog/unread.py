"""Clears Verilog of the signals that nothing reads, which linters report.

Amaranth keeps a wire for every name and every field of a signal. Those help in a waveform, so only
exports go without them. The text must be as `restyled` writes it.
"""

import re
import textwrap
from collections import Counter
from collections.abc import Iterator
from itertools import groupby

_MODULE = re.compile(r"^module .*?^(?=endmodule)", re.M | re.S)
_DECLARATION = re.compile(
    r"^  (input |output )?(?:wire|reg) (?:signed )?(?:\[(\d+):0\] )?(\w+)[,;]?\n", re.M
)
_ASSIGNMENT = re.compile(r"^  assign (\w+) = (.*);\n", re.M)
_TARGET = re.compile(r"^ +(?:assign |initial |always @\(.*?\) )?\w+(?:\[[\d:]+\])? <?= ", re.M)
_INSTANCE = re.compile(r"^  (\w+) \w+ \(\n(?:    \..*\n)*  \);\n", re.M)
_CONNECTION = re.compile(r"^    \.(\w+)\(.*\n", re.M)
_READ = re.compile(r"(?<![\w'$.])([A-Za-z_]\w*)(?:\[(\d+)(?::(\d+))?\])?")


def without_unread(verilog: str) -> str:
    """Each module loses the wires that it does not read, and lists the bits that it must keep.

    The list is a wire `unused_bits`, which is always zero. Linters know it by its name.
    """
    outputs = {
        module.split()[1]: {name for way, _, name in _DECLARATION.findall(module) if "out" in way}
        for module in _MODULE.findall(verilog)
    }

    def clear(match: re.Match[str]) -> str:
        module = _without_unread_wires(match[0], outputs)
        if bits := ", ".join(_unread_bits(module, outputs)):
            listed = textwrap.fill(bits, 100, initial_indent="    ", subsequent_indent="    ")
            module += f"  wire unused_bits = &{{\n    1'h0,\n{listed}\n  }};\n"
        return module

    return _MODULE.sub(clear, verilog)


def _reads(module: str, outputs: dict[str, set[str]]) -> list[tuple[str, str, str]]:
    """Each signal's name wherever it is read, with its highest and lowest bit if it is cut."""

    def inputs(instance: re.Match[str]) -> str:
        driven = outputs[instance[1]]
        return "".join(c[0] for c in _CONNECTION.finditer(instance[0]) if c[1] not in driven)

    return _READ.findall(_TARGET.sub("", _DECLARATION.sub("", _INSTANCE.sub(inputs, module))))


def _without_unread_wires(module: str, outputs: dict[str, set[str]]) -> str:
    inner = {name for way, _, name in _DECLARATION.findall(module) if not way}
    values = {name: value for name, value in _ASSIGNMENT.findall(module) if name in inner}
    readers = Counter(name for name, _, _ in _reads(module, outputs))
    gone: set[str] = set()
    while unread := {name for name in values.keys() - gone if not readers[name]}:
        gone |= unread
        readers.subtract(read[0] for name in unread for read in _READ.findall(values[name]))
    module = _ASSIGNMENT.sub(lambda match: "" if match[1] in gone else match[0], module)
    return _DECLARATION.sub(lambda match: "" if match[3] in gone else match[0], module)


def _unread_bits(module: str, outputs: dict[str, set[str]]) -> Iterator[str]:
    widths = {
        name: int(top or 0) + 1
        for way, top, name in _DECLARATION.findall(module)
        if way != "output "
    }
    read: dict[str, set[int]] = {name: set() for name in widths}
    for name, high, low in _reads(module, outputs):
        if name in widths:
            read[name].update(
                range(int(low or high), int(high) + 1) if high else range(widths[name])
            )
    for name, width in widths.items():
        if not read[name]:
            yield name
            continue
        for is_read, run in groupby(reversed(range(width)), read[name].__contains__):
            if not is_read:
                top, *rest = run
                yield f"{name}[{top}:{rest[-1]}]" if rest else f"{name}[{top}]"
