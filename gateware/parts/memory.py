"""Memories that start with undefined contents, and the port that loads a table."""

from amaranth import Module, Shape
from amaranth.lib import wiring
from amaranth.lib.memory import Memory
from amaranth.lib.wiring import Out

BLANK = "blank"
"""The attribute of a memory whose first contents do not matter, so that exports leave them out."""


def ram(m: Module, name: str, shape: Shape | int, depth: int, **attrs: str) -> Memory:
    """A memory of which no word is used before it is written, or while it is."""
    # Left to itself, Yosys would spend logic or a second block on a read that meets a write.
    attributes = {BLANK: 1, "no_rw_check": 1, **attrs}
    memory = Memory(shape=shape, depth=depth, init=[], attrs=attributes)
    m.submodules[name] = memory
    return memory


def write_port(address_bits: int, shape: Shape | int) -> wiring.Signature:
    return wiring.Signature({"enable": Out(1), "address": Out(address_bits), "data": Out(shape)})


def table(m: Module, name: str, port: wiring.PureInterface) -> Memory:
    """A memory that `port` writes."""
    memory = ram(m, name, port.data.shape(), 1 << len(port.address))
    write = memory.write_port()
    m.d.comb += [write.en.eq(port.enable), write.addr.eq(port.address), write.data.eq(port.data)]
    return memory


def drive(
    m: Module, port: wiring.PureInterface, enable: object, address: object, data: object
) -> None:
    """Connect a `write_port`."""
    m.d.comb += [port.enable.eq(enable), port.address.eq(address), port.data.eq(data)]
