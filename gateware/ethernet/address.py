"""The board's IP address, held so that every address gives the same placement and timing."""

from ipaddress import IPv4Address

from amaranth import Const, Instance, Module, Signal


def held_address(m: Module, ip: IPv4Address) -> Signal:
    """Its first byte is the lowest. Each bit is a LUT that Yosys cannot fold into the logic."""
    held, bits = Signal(32, name="own_ip"), int.from_bytes(ip.packed, "little")
    for bit in range(len(held)):
        m.submodules[f"own_ip{bit}"] = Instance(
            "LUT4", a_keep=1, p_INIT=Const(0xFFFF * (bits >> bit & 1), 16), o_Z=held[bit],
            **{f"i_{pin}": Const(0) for pin in "ABCD"},
        )  # fmt: skip
    return held
