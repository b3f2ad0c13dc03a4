"""The tile's sums: one read and one write each clock, however many lanes there are."""

from amaranth import Cat, Const, Module, Mux
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from fanbeam.core import Core
from fanbeam.core.formats import SPAN, ULTRA_RAM_WORDS, bits_for
from fanbeam.gateware.parts.memory import ram, write_port
from fanbeam.gateware.parts.pipeline import Pipeline

_BANK_BITS = 11
_CLUSTER_BITS = 2
_CLUSTER_BANKS = 1 << _CLUSTER_BITS
_MOST_CLUSTERS = 8
_MOST_BRICK_CLUSTERS = 16
"""A brick takes every block RAM that is left, and deeper banks would fill those less well."""


def _ports(core: Core) -> dict[str, wiring.Member]:
    address_bits = bits_for(SPAN * core.tile_spans)
    return {
        "write": In(write_port(address_bits, core.pixel_bits)),
        "address": In(address_bits),
        "data": Out(core.pixel_bits),
    }


class BankedMemory(wiring.Component):
    """Gives the word at `address` after `latency` clocks.

    One deep memory would hide a wide multiplexer behind slow block RAMs. Here each bank has its
    own output register, and addresses and data pass from one cluster of banks to the next.

    Members
    -------
    write : In(write port)
        This stores one pixel.
    address : In(unsigned)
        This chooses the pixel to read.
    data : Out(pixel_bits)
        That pixel shows here after `latency` clocks.
    """

    def __init__(self, core: Core) -> None:
        super().__init__(_ports(core))
        self._words = SPAN * core.tile_spans
        most = _MOST_BRICK_CLUSTERS if core.cone else _MOST_CLUSTERS
        needed = len(self.address) - bits_for(_CLUSTER_BANKS * most)
        is_ultra = core.image_memory == "ultra-ram"
        self._style = {"ram_style": "ultra"} if is_ultra else {}
        self._bank_bits = max(needed, bits_for(ULTRA_RAM_WORDS) if is_ultra else _BANK_BITS)
        banks = range(-(-self._words >> self._bank_bits))
        self._clusters = [banks[n : n + _CLUSTER_BANKS] for n in banks[::_CLUSTER_BANKS]]
        # A clock for each cluster; the read, its register, the choice of bank, and the last hop.
        self.latency = len(self._clusters) + 4

    def elaborate(self, platform: object) -> Module:
        m = Module()
        pipe, bits = Pipeline(m), self._bank_bits
        source, enable = self.address, self.write.enable
        target, word = self.write.address, self.write.data
        found = Const(0)
        for number, banks in enumerate(self._clusters):
            writes = [pipe.register(enable & (target[bits:] == b), f"write{b}") for b in banks]
            source = pipe.register(source, f"source{number}")
            enable = pipe.register(enable, f"enable{number}")
            target = pipe.register(target, f"target{number}")
            word = pipe.register(word, f"word{number}")
            outputs = []
            for bank, writing in zip(banks, writes, strict=True):
                depth = min(self._words - (bank << bits), 1 << bits)
                memory = ram(m, f"bank{bank}", len(word), depth, **self._style)
                write, read = memory.write_port(), memory.read_port()
                m.d.comb += [write.addr.eq(target), write.data.eq(word), write.en.eq(writing)]
                m.d.comb += read.addr.eq(source)
                outputs.append(pipe.register(read.data, f"read{bank}"))
            bank = pipe.delay(source[bits:][:_CLUSTER_BITS], 2, f"bank_of{number}")
            other = pipe.delay(source[bits + _CLUSTER_BITS :] != number, 2, f"other{number}")
            chosen = Cat(outputs).word_select(bank, len(word))
            cluster = pipe.register(Mux(other, 0, chosen), f"cluster{number}")
            found = pipe.register(found | cluster, f"found{number}")
        m.d.comb += self.data.eq(found)
        return m


class InterleavedMemory(wiring.Component):
    """Serves as `BankedMemory` does, from two single-port memories for even and odd addresses.

    Members
    -------
    write : In(write port)
        This stores one pixel.
    address : In(unsigned)
        This chooses the pixel to read. It must differ in parity from an address that is written in
        the same clock.
    data : Out(pixel_bits)
        That pixel shows here after `latency` clocks.
    """

    latency = 2
    """The read, and the choice of half."""

    def __init__(self, core: Core) -> None:
        super().__init__(_ports(core))
        self._words = SPAN * core.tile_spans

    def elaborate(self, platform: object) -> Module:
        m = Module()
        pipe = Pipeline(m)
        halves = []
        for parity, name in enumerate(("even", "odd")):
            memory = ram(m, name, len(self.data), self._words // 2)
            write, read = memory.write_port(), memory.read_port()
            writing = self.write.enable & (self.write.address[0] == parity)
            address = Mux(self.address[0] == parity, self.address[1:], self.write.address[1:])
            m.d.comb += [write.addr.eq(address), write.data.eq(self.write.data)]
            m.d.comb += [write.en.eq(writing), read.addr.eq(address), read.en.eq(~writing)]
            halves.append(read.data)
        odd = pipe.register(self.address[0], "read_odd")
        m.d.comb += self.data.eq(pipe.register(Mux(odd, halves[1], halves[0]), "word"))
        return m


def image_memory_for(core: Core) -> BankedMemory | InterleavedMemory:
    return InterleavedMemory(core) if core.image_memory == "single-port" else BankedMemory(core)
