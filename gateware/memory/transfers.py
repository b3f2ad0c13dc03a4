"""Runs of words in memory as streams: one component reads them, and one writes them."""

from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from fanbeam.core.formats import SAMPLE_BITS, bits_for
from fanbeam.gateware.backprojection.raster import WORDS
from fanbeam.gateware.memory.master import (
    ADDRESS_BITS,
    BURST_BITS,
    beat_bits,
    beat_layout,
    burst_layout,
)
from fanbeam.gateware.parts.queue import Queue
from fanbeam.gateware.parts.streams import decoupled, moves

RUNS = stream.Signature(data.StructLayout({"address": ADDRESS_BITS, "count": ADDRESS_BITS - 2}))
"""A byte address, and how many words lie there: one or more."""

_BURST_BEATS = 1 << BURST_BITS
_QUEUED_RUNS = 8


def offer_run(m: Module, runs: stream.Interface, address: Value, count: Value) -> Value:
    """Offer a run, under the conditions that stand around the call. Gives whether it is taken."""
    m.d.comb += [runs.valid.eq(1), runs.payload.address.eq(address), runs.payload.count.eq(count)]
    return runs.ready


class Fetcher(wiring.Component):
    """Reads runs of 16-bit words from memory, and gives one word each clock.

    It asks for up to `depth` beats ahead, across runs, which hides that many clocks of latency.

    Members
    -------
    runs : In(RUNS)
        The runs to read arrive here.
    bursts : Out(stream of burst_layout)
        The bursts that cover them go to the `Reader`.
    beat : In(bus_bits), beat_valid : In(1)
        The `Reader` returns each beat here.
    o : Out(stream)
        Each run leaves here as `word`, and `last` marks its final one.
    """

    def __init__(self, bus_bits: int, depth: int) -> None:
        self._bus_bits, self._depth = bus_bits, depth
        super().__init__(
            {
                "runs": In(RUNS),
                "bursts": Out(stream.Signature(burst_layout(bus_bits))),
                "beat": In(bus_bits),
                "beat_valid": In(1),
                "o": Out(WORDS),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        low, burst = beat_bits(self._bus_bits), self.bursts.payload
        runs = decoupled(m, wiring.flipped(self.runs), "asked")
        extent = data.StructLayout({"place": low - 1, "count": len(runs.payload.count)})
        m.submodules.extents = extents = Queue(extent, _QUEUED_RUNS, buffered=False)
        m.submodules.beats = beats = Queue(self._bus_bits, self._depth, buffered=False)
        m.d.comb += [beats.i.payload.eq(self.beat), beats.i.valid.eq(self.beat_valid)]

        following = Signal(ADDRESS_BITS - low)
        final = Signal.like(following, name="final")
        asking = Signal()
        # The queue is ready up to two words short of its depth.
        room = Signal(range(self._depth), init=self._depth - 3)
        m.d.comb += [
            runs.ready.eq(~asking & extents.i.ready),
            extents.i.payload.eq(Cat(runs.payload.address[1:low], runs.payload.count)),
            extents.i.valid.eq(moves(runs)),
        ]
        with m.If(moves(runs)):
            last_word = runs.payload.address[1:] + runs.payload.count - 1
            m.d.sync += [following.eq(runs.payload.address[low:]), final.eq(last_word[low - 1 :])]
            m.d.sync += asking.eq(1)
        with m.If(asking & ~self.bursts.valid & (room >= _BURST_BEATS)):
            ends = following[BURST_BITS:] == final[BURST_BITS:]
            m.d.sync += [
                self.bursts.valid.eq(1),
                burst.first.eq(following),
                burst.last.eq(Mux(ends, final[:BURST_BITS], _BURST_BEATS - 1)),
                following.eq((following[BURST_BITS:] + 1).shift_left(BURST_BITS)),
                asking.eq(~ends),
            ]
        with m.If(moves(self.bursts)):
            m.d.sync += self.bursts.valid.eq(0)
        asked = Mux(moves(self.bursts), (burst.last - burst.first)[:BURST_BITS] + 1, 0)
        m.d.sync += room.eq(room - asked + moves(beats.o))
        words = decoupled(m, self._unpack(m, extents.o, beats.o), "given")
        wiring.connect(m, words, wiring.flipped(self.o))
        return m

    @staticmethod
    def _unpack(m: Module, extents: stream.Interface, beats: stream.Interface) -> stream.Interface:
        words = WORDS.create(path=("words",))
        place = Signal.like(extents.payload.place, name="place")
        left = Signal.like(extents.payload.count, name="left")
        is_last = Signal()
        giving = Signal()
        m.d.comb += [
            extents.ready.eq(~giving),
            words.valid.eq(giving & beats.valid),
            words.payload.eq(Cat(beats.payload.word_select(place, SAMPLE_BITS), is_last)),
            beats.ready.eq(giving & words.ready & (place.all() | is_last)),
        ]
        with m.If(moves(extents)):
            m.d.sync += [
                giving.eq(1),
                place.eq(extents.payload.place),
                left.eq(extents.payload.count),
            ]
            m.d.sync += is_last.eq(extents.payload.count == 1)
        with m.If(moves(words)):
            m.d.sync += [giving.eq(~is_last), place.eq(place + 1), left.eq(left - 1)]
            m.d.sync += is_last.eq(left == 2)
        return words


class Storer(wiring.Component):
    """Writes a word each clock to runs in memory, and changes no byte outside them.

    Members
    -------
    runs : In(RUNS)
        The runs to fill arrive here.
    i : In(stream of word_bits)
        The words that fill them arrive here, in the same order.
    bursts : Out(stream of burst_layout)
        Each burst goes to the `Writer` once all of its beats are queued.
    beats : Out(stream of beat_layout)
        The `Writer` takes those beats here.
    """

    def __init__(self, bus_bits: int, word_bits: int) -> None:
        self._bus_bits = bus_bits
        super().__init__(
            {
                "runs": In(RUNS),
                "i": In(stream.Signature(word_bits)),
                "bursts": Out(stream.Signature(burst_layout(bus_bits))),
                "beats": Out(stream.Signature(beat_layout(bus_bits))),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        runs = decoupled(m, wiring.flipped(self.runs), "asked")
        word_bytes = len(self.i.payload) // 8
        m.submodules.filled = beats = Queue(
            self.beats.payload.shape(), 4 * _BURST_BEATS, slack=1, buffered=False
        )
        m.submodules.closed = bursts = Queue(
            self.bursts.payload.shape(), _QUEUED_RUNS, slack=1, buffered=False
        )
        wiring.connect(m, beats.o, wiring.flipped(self.beats))
        wiring.connect(m, bursts.o, wiring.flipped(self.bursts))

        address = Signal(ADDRESS_BITS - bits_for(word_bytes))
        within = beat_bits(self._bus_bits) - bits_for(word_bytes)
        place, beat = address[:within], address[within:]
        left = Signal.like(runs.payload.count, name="left")
        is_last = Signal()
        taking = Signal()
        opens_burst = Signal(init=1)
        m.d.comb += [runs.ready.eq(~taking), self.i.ready.eq(taking & beats.room & bursts.room)]
        with m.If(moves(runs)):
            m.d.sync += [address.eq(runs.payload.address[bits_for(word_bytes) :]), taking.eq(1)]
            m.d.sync += [left.eq(runs.payload.count), is_last.eq(runs.payload.count == 1)]

        filling, burst = beats.i.payload, bursts.i.payload
        m.d.sync += [beats.i.valid.eq(0), bursts.i.valid.eq(0)]
        with m.If(beats.i.valid):
            m.d.sync += filling.strobe.eq(0)
        with m.If(moves(self.i)):
            closes_beat = Cat(1, place).all() | is_last
            closes_burst = address[: within + BURST_BITS].all() | is_last
            for number in range(1 << within):
                with m.If(place == number if within else 1):
                    m.d.sync += filling.data.word_select(number, 8 * word_bytes).eq(self.i.payload)
                    m.d.sync += filling.strobe.word_select(number, word_bytes).eq(-1)
            with m.If(opens_burst):
                m.d.sync += burst.first.eq(beat)
            m.d.sync += [burst.last.eq(beat), burst.ends.eq(is_last), opens_burst.eq(closes_burst)]
            m.d.sync += [beats.i.valid.eq(closes_beat), bursts.i.valid.eq(closes_burst)]
            m.d.sync += [address.eq(address + 1), left.eq(left - 1), is_last.eq(left == 2)]
            m.d.sync += taking.eq(~is_last)
        return m
