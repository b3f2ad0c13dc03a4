"""Runs of words in memory as streams: one component reads them, and one writes them."""

from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from fanbeam.core.formats import SAMPLE_BITS, bits_for
from fanbeam.gateware.backprojection.raster import WORDS
from fanbeam.gateware.memory.countdown import Countdown
from fanbeam.gateware.memory.master import (
    ADDRESS_BITS,
    BURST_BITS,
    beat_bits,
    beat_layout,
    burst_layout,
)
from fanbeam.gateware.parts.pipeline import Pipeline
from fanbeam.gateware.parts.queue import Queue
from fanbeam.gateware.parts.states import StateMachine
from fanbeam.gateware.parts.streams import decoupled, moves

RUNS = stream.Signature(data.StructLayout({"address": ADDRESS_BITS, "count": ADDRESS_BITS - 2}))
"""A byte address, and how many words lie there: one or more."""
ADDRESSES = stream.Signature(ADDRESS_BITS)

_BURST_BEATS = 1 << BURST_BITS
_QUEUED_RUNS = 8
_FILLED_BEATS = 4 * _BURST_BEATS


def offer_run(m: Module, runs: stream.Interface, address: Value, count: Value) -> Value:
    """Offer a run, under the conditions that stand around the call. Gives whether it is taken.

    Both numbers should come straight from registers, and must stand until then.
    """
    m.d.comb += [runs.valid.eq(1), runs.payload.address.eq(address), runs.payload.count.eq(count)]
    return runs.ready


def _has_stood(m: Module, offers: stream.Interface, clocks: int, name: str) -> Value:
    """Whether an offer was there so many clocks ago, so that registers can have worked on it."""
    stood = Signal(clocks, name=f"{name}_stood")
    m.d.sync += stood.eq(Mux(offers.valid & ~offers.ready, Cat(1, stood), 0))
    return stood[-1]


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
        runs = self.runs
        # Of the run's first word, and of its last counted from there.
        address = Signal(ADDRESS_BITS - 1)
        further_words = Signal.like(runs.payload.count, name="further_words")
        place, following = address[: low - 1], address[low - 1 :]
        final = Signal(len(following))
        extent = data.StructLayout({"place": len(place), "further_words": len(further_words)})
        m.submodules.extents = extents = Queue(extent, _QUEUED_RUNS, buffered=False)
        m.submodules.beats = beats = Queue(self._bus_bits, self._depth)
        m.d.comb += [
            beats.i.payload.eq(self.beat),
            beats.i.valid.eq(self.beat_valid),
            extents.i.payload.eq(Cat(place, further_words)),
        ]

        # The queue is ready up to two words short of its depth.
        room = Signal(range(self._depth), init=self._depth - 3)
        freed = Signal()
        pipe = Pipeline(m)
        has_room = pipe.register(room >= _BURST_BEATS, "has_room")
        ends = pipe.register(following[BURST_BITS:] == final[BURST_BITS:], "ends")
        further_beats = pipe.register(burst.last - burst.first, "further_beats", BURST_BITS)
        count, has_run = pipe.register(runs.payload.count, "count"), _has_stood(m, runs, 1, "run")
        with StateMachine(m, init="idle") as fsm:
            with fsm.state("idle"):
                m.d.comb += runs.ready.eq(has_run)
                m.d.sync += address.eq(runs.payload.address[1:])
                m.d.sync += further_words.eq(count - 1)
                with m.If(has_run):
                    fsm.next = "measuring"
            with fsm.state("measuring"):
                m.d.comb += extents.i.valid.eq(1)
                m.d.sync += final.eq((address + further_words)[len(place) :])
                with m.If(extents.i.ready):
                    fsm.next = "comparing"
            with fsm.state("comparing"):
                fsm.next = "asking"
            with fsm.state("asking"):
                m.d.sync += [burst.first.eq(following), burst.ends.eq(ends)]
                m.d.sync += burst.last.eq(Mux(ends, final[:BURST_BITS], _BURST_BEATS - 1))
                with m.If(has_room):
                    fsm.next = "offering"
            with fsm.state("offering"):
                m.d.comb += self.bursts.valid.eq(1)
                with m.If(self.bursts.ready):
                    fsm.next = "counting"
            with fsm.state("counting"):
                m.d.sync += following.eq((following[BURST_BITS:] + 1).shift_left(BURST_BITS))
                with m.If(burst.ends):
                    fsm.next = "idle"
                with m.Else():
                    fsm.next = "comparing"
        # That is minus the burst's beats, for which no adder is needed.
        claimed = Mux(fsm.ongoing("counting"), ~Cat(further_beats, 0).as_signed(), 0)
        m.d.sync += [freed.eq(moves(beats.o)), room.eq(room + claimed + freed)]
        # One stage can lie beside the queue, and the other beside the reader.
        words = decoupled(m, self._unpack(m, extents.o, beats.o), "given", 2)
        wiring.connect(m, words, wiring.flipped(self.o))
        return m

    @staticmethod
    def _unpack(m: Module, extents: stream.Interface, beats: stream.Interface) -> stream.Interface:
        words = WORDS.create(path=("words",))
        place = Signal.like(extents.payload.place, name="place")
        left = Countdown(m, "left", extents.payload.further_words, end=0)
        giving, has_extent = Signal(name="giving"), _has_stood(m, extents, 1, "extent")
        m.d.comb += [
            extents.ready.eq(~giving & has_extent),
            words.valid.eq(giving & beats.valid),
            words.payload.eq(Cat(beats.payload.word_select(place, SAMPLE_BITS), left.ended)),
            beats.ready.eq(giving & words.ready & (place.all() | left.ended)),
        ]
        with m.If(~giving):
            m.d.sync += [giving.eq(has_extent), place.eq(extents.payload.place)]
            left.load()
        with m.Elif(moves(words)):
            m.d.sync += [giving.eq(~left.ended), place.eq(place + 1)]
            left.step()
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
        runs, word_bytes = self.runs, len(self.i.payload) // 8
        m.submodules.filled = beats = Queue(self.beats.payload.shape(), _FILLED_BEATS, slack=2)
        m.submodules.closed = bursts = Queue(
            self.bursts.payload.shape(), _QUEUED_RUNS, slack=2, buffered=False
        )
        wiring.connect(m, beats.o, wiring.flipped(self.beats))
        wiring.connect(m, bursts.o, wiring.flipped(self.bursts))

        address = Signal(ADDRESS_BITS - bits_for(word_bytes))
        within = beat_bits(self._bus_bits) - bits_for(word_bytes)
        place, beat = address[:within], address[within:]
        left = Countdown(m, "left", Pipeline(m).register(runs.payload.count, "count"))
        is_last, has_run = left.ended, _has_stood(m, runs, 2, "run")
        taking = Signal()
        has_room = Signal()
        opens_burst = Signal(init=1)
        m.d.sync += has_room.eq(beats.room & bursts.room)
        m.d.comb += [runs.ready.eq(~taking & has_run), self.i.ready.eq(taking & has_room)]
        with m.If(~taking):
            m.d.sync += address.eq(runs.payload.address[bits_for(word_bytes) :])
            m.d.sync += taking.eq(has_run)
            left.load()
        with m.Elif(moves(self.i)):
            m.d.sync += [address.eq(address + 1), taking.eq(~is_last)]
            left.step()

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
        return m
