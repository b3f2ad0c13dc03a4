"""The registers, as Markdown."""

from fanbeam.core import registers
from fanbeam.export.design import Design

_ACCESS = {"r": "read", "w": "write", "rw": "read, write"}


def register_tables(design: Design) -> str:
    """The registers, the tables and the named bits."""
    constants, tables = design.identity, design.tables
    lines = ["| Address | Name | Access | Meaning | In this core |", "| --- " * 5 + "|"]
    for register in (*design.words, *tables):
        fact = f"{tables[register]} words" if register in tables else ""
        if register in constants:
            value = constants[register]
            fact = f"0x{value:08X}" if value >> 16 else str(value)
        lines.append(
            f"| 0x{register.address:04X} | `{register.name}` | {_ACCESS[register.access]} "
            f"| {design.meaning(register)} | {fact} |"
        )
    lines += ["", "| Register | Bit | Name | Meaning |", "| --- " * 4 + "|"]
    for register, bits in design.named_bits.items():
        meanings = registers.BIT_MEANINGS[bits]
        lines += [
            f"| `{register.name}` | {flag.bit_length() - 1} | `{name}` | {meanings[name]} |"
            for name, flag in bits.__members__.items()
        ]
    return "\n".join(lines) + "\n"


def register_page(design: Design) -> str:
    return (
        f"# Registers of `{design.name}`\n\n"
        "Each is 32 bits wide, at a byte address, and is written whole. A write that cannot be\n"
        "honoured changes nothing, is answered with SLVERR and sets `REFUSED_WRITE`. While the\n"
        "core is busy, only `CONTROL` can be written. A read of a table, or of an address that is\n"
        "not listed, is answered with SLVERR.\n\n" + register_tables(design)
    )
