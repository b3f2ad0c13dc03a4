"""The CRC-32 and the Internet checksum of bytes that pass at one each clock."""

from amaranth import Cat, Module, Mux, ResetInserter, Signal, Value
from amaranth.lib.crc.catalog import CRC32_ETHERNET

from fanbeam.core.udp_protocol import CRC_RESIDUE
from fanbeam.gateware.parts.pipeline import Pipeline


def crc32(m: Module, name: str, byte: Value, *, take: Value | int, clear: Value) -> Value:
    """The CRC of the bytes that were taken up to the last clock."""
    processor = CRC32_ETHERNET(data_width=8).create()
    # A reset costs no logic, while the processor's own `start` lies in its longest path.
    m.submodules[name] = ResetInserter(clear)(processor)
    m.d.comb += [processor.data.eq(byte), processor.valid.eq(take)]
    return processor.crc


def crc_is_right(m: Module, name: str, crc: Value) -> Value:
    """Two clocks behind `crc`."""
    pipe = Pipeline(m)
    parts = Cat(crc[low : low + 8] == CRC_RESIDUE >> low & 0xFF for low in range(0, 32, 8))
    return pipe.register(pipe.register(parts, f"{name}_parts").all(), name)


def checksum_is_right(
    m: Module, name: str, byte: Value, *, take: Value, start: Value, first: Value | int = 0
) -> Value:
    """Whether `first` and the bytes taken after `start` make a valid Internet checksum.

    It is right from five clocks after the last byte. The first byte after `start` is a high one.
    """
    pipe = Pipeline(m)
    term = pipe.register(Mux(take, byte, 0), f"{name}_term")
    # The halves swap places each clock. Either's carry belongs to the other, so one adder serves.
    state = Signal(17, name=f"{name}_state")
    latest, carry, other = state[:8], state[8], state[9:]
    total = (Cat(carry, other) + Cat(carry, term))[1:]
    m.d.sync += state.eq(Cat(total, latest))
    with m.If(pipe.register(start, f"{name}_starts")):
        m.d.sync += [latest.eq(first & 0xFF), carry.eq(0), other.eq(first >> 8)]
    return pipe.register(latest.all() & other.all() & ~carry, name)
