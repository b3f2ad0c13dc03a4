"""The two halves of an AXI4 master, each shared by several clients."""

from amaranth import Array, Cat, Const, Module, Mux, Signal, Value
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from fanbeam.core.formats import bits_for
from fanbeam.gateware.parts.queue import Queue
from fanbeam.gateware.parts.streams import SkidBuffer, moves

ADDRESS_BITS = 32
BURST_BITS = 4
"""A burst stays within an aligned block of 16 beats, so it suits AXI3 too and crosses no 4 KiB."""

_OPEN_BURSTS = 16
_INCREMENTING = 1
_BUFFERABLE_AND_MODIFIABLE = 0b0011


def beat_bits(bus_bits: int) -> int:
    """The bits of an address that lie within a beat."""
    return bits_for(bus_bits // 8)


def burst_layout(bus_bits: int) -> data.StructLayout:
    """The beat at which it begins, its last within that block, and whether it ends a run."""
    return data.StructLayout(
        {"first": ADDRESS_BITS - beat_bits(bus_bits), "last": BURST_BITS, "ends": 1}
    )


def beat_layout(bus_bits: int) -> data.StructLayout:
    return data.StructLayout({"data": bus_bits, "strobe": bus_bits // 8})


def _address_channel(prefix: str) -> dict[str, wiring.Member]:
    widths = {
        "id": 1, "addr": ADDRESS_BITS, "len": 8, "size": 3, "burst": 2, "lock": 1, "cache": 4,
        "prot": 3, "qos": 4, "valid": 1,
    }  # fmt: skip
    return {prefix + name: Out(bits) for name, bits in widths.items()} | {f"{prefix}ready": In(1)}


def read_channels(bus_bits: int) -> dict[str, wiring.Member]:
    return _address_channel("ar") | {
        "rid": In(1), "rdata": In(bus_bits), "rresp": In(2), "rlast": In(1), "rvalid": In(1),
        "rready": Out(1),
    }  # fmt: skip


def write_channels(bus_bits: int) -> dict[str, wiring.Member]:
    return _address_channel("aw") | {
        "wdata": Out(bus_bits), "wstrb": Out(bus_bits // 8), "wlast": Out(1), "wvalid": Out(1),
        "wready": In(1), "bid": In(1), "bresp": In(2), "bvalid": In(1), "bready": Out(1),
    }  # fmt: skip


class _Arbiter(wiring.Component):
    """Takes its clients' bursts in turn, and puts them on one address channel.

    Members
    -------
    bursts : In(stream of burst_layout).array(clients)
        Each client offers its bursts here.
    stop : In(1)
        While this is high, no further burst is taken.
    idle : Out(1)
        This is high only when the memory has answered every burst that was taken.
    error : Out(1)
        This pulses when the memory answers with an error.
    """

    def __init__(self, bus_bits: int, clients: int, ports: dict[str, wiring.Member]) -> None:
        self._bus_bits, self._clients = bus_bits, clients
        bursts = In(stream.Signature(burst_layout(bus_bits))).array(clients)
        super().__init__(
            {**ports, "bursts": bursts, "stop": In(1), "idle": Out(1), "error": Out(1)}
        )

    def _request(
        self, m: Module, prefix: str, free: Value, answered: Value
    ) -> tuple[Value, Value, Signal, data.View]:
        """Drive an address channel.

        Gives the clock in which a burst is taken, its length and its client; and the client and
        `ends` of the oldest one that is not yet `answered`.
        """
        valid, ready, address, length = (
            getattr(self, prefix + name) for name in ("valid", "ready", "addr", "len")
        )
        constants = {
            "size": beat_bits(self._bus_bits), "burst": _INCREMENTING,
            "cache": _BUFFERABLE_AND_MODIFIABLE,
        }  # fmt: skip
        m.d.comb += [getattr(self, prefix + name).eq(value) for name, value in constants.items()]
        turn = Signal(range(self._clients))
        tag = data.StructLayout({"client": len(turn), "ends": 1})
        m.submodules.outstanding = outstanding = Queue(tag, _OPEN_BURSTS, buffered=False)
        offered = Cat(each.valid for each in self.bursts).bit_select(turn, 1)
        burst = Signal(burst_layout(self._bus_bits))
        # An offer stands until it is taken, so it can be judged a clock ahead.
        granted = Signal()
        takes = Signal()
        m.d.sync += [
            burst.eq(Array(Value.cast(each.payload) for each in self.bursts)[turn]),
            granted.eq(offered & free & ~valid & ~granted & outstanding.i.ready),
        ]
        m.d.comb += [
            takes.eq(granted & ~self.stop),
            *(each.ready.eq(takes & (turn == n)) for n, each in enumerate(self.bursts)),
            outstanding.i.payload.eq(Cat(turn, burst.ends)),
            outstanding.i.valid.eq(takes),
            outstanding.o.ready.eq(answered),
        ]
        with m.If(granted | ~offered):
            m.d.sync += turn.eq(Mux(turn == self._clients - 1, 0, turn + 1))
        with m.If(ready):
            m.d.sync += valid.eq(0)
        further_beats = (burst.last - burst.first)[:BURST_BITS]
        with m.If(takes):
            m.d.sync += valid.eq(1)
        with m.If(granted):
            m.d.sync += length.eq(further_beats)
            m.d.sync += address.eq(burst.first.shift_left(beat_bits(self._bus_bits)))
        unanswered = Signal(range(_OPEN_BURSTS + 2))
        m.d.sync += unanswered.eq(unanswered + takes - answered)
        m.d.comb += self.idle.eq(unanswered == 0)
        return takes, further_beats, turn, outstanding.o.payload


class Reader(_Arbiter):
    """Reads for several clients. Each asks only for what it has room for, so data never waits.

    Members
    -------
    arid, araddr, arlen, arsize, arburst, arlock, arcache, arprot, arqos, arvalid, arready
        These are AXI4's read address channel.
    rid, rdata, rresp, rlast, rvalid, rready
        These are its read data channel.
    bursts, stop, idle, error
        These are as in `_Arbiter`.
    beat : Out(bus_bits)
        Each beat that was read shows here.
    beat_for : Out(clients)
        The bit of the client that asked for that beat pulses.
    """

    def __init__(self, bus_bits: int, clients: int) -> None:
        beats = {"beat": Out(bus_bits), "beat_for": Out(clients)}
        super().__init__(bus_bits, clients, read_channels(bus_bits) | beats)

    def elaborate(self, platform: object) -> Module:
        m = Module()
        came = Signal()
        answered = Signal()
        *_, oldest = self._request(m, "ar", Const(1), answered)
        m.d.sync += [came.eq(self.rvalid), answered.eq(self.rvalid & self.rlast)]
        m.d.sync += self.error.eq(self.rvalid & self.rresp[1])
        beat = Signal.like(self.beat, name="arrived")
        with m.If(self.rvalid):
            m.d.sync += beat.eq(self.rdata)
        m.d.sync += [self.beat.eq(beat), self.beat_for.eq(came << oldest.client)]
        m.d.comb += self.rready.eq(1)
        return m


class Writer(_Arbiter):
    """Writes for several clients.

    A client offers a burst only once it holds all of its beats, so none is left unfinished.

    Members
    -------
    awid, awaddr, awlen, awsize, awburst, awlock, awcache, awprot, awqos, awvalid, awready
        These are AXI4's write address channel.
    wdata, wstrb, wlast, wvalid, wready, bid, bresp, bvalid, bready
        These are its write data and response channels.
    bursts, stop, idle, error
        These are as in `_Arbiter`.
    beats : In(stream of beat_layout).array(clients)
        Each client offers the beats of its bursts here.
    done : Out(clients)
        A client's bit pulses when the memory has answered a burst that `ends` a run.
    """

    def __init__(self, bus_bits: int, clients: int) -> None:
        beats = In(stream.Signature(beat_layout(bus_bits))).array(clients)
        super().__init__(
            bus_bits, clients, write_channels(bus_bits) | {"beats": beats, "done": Out(clients)}
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        sending = Signal()
        answered = Signal()
        takes, further_beats, turn, oldest = self._request(m, "aw", ~sending, answered)
        m.d.sync += [answered.eq(self.bvalid), self.error.eq(self.bvalid & self.bresp[1])]
        m.d.sync += self.done.eq((answered & oldest.ends) << oldest.client)
        m.d.comb += self.bready.eq(1)

        client = Signal.like(turn, name="client")
        left = Signal(BURST_BITS)
        words = Array(Value.cast(each.payload) for each in self.beats)
        m.submodules.skid = skid = SkidBuffer(len(self.wdata) + len(self.wstrb) + 1)
        m.d.comb += [
            skid.i.payload.eq(Cat(words[client], left == 0)),
            skid.i.valid.eq(sending & Cat(each.valid for each in self.beats).bit_select(client, 1)),
            Cat(self.wdata, self.wstrb, self.wlast).eq(skid.o.payload),
            self.wvalid.eq(skid.o.valid),
            skid.o.ready.eq(self.wready),
        ]
        for number, beats in enumerate(self.beats):
            m.d.comb += beats.ready.eq(sending & skid.i.ready & (client == number))
        with m.If(moves(skid.i)):
            m.d.sync += [left.eq(left - 1), sending.eq(left != 0)]
        with m.If(takes):
            m.d.sync += [left.eq(further_beats), sending.eq(1), client.eq(turn)]
        return m
