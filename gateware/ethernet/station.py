"""Everything that runs on the Ethernet clock: who owns the board, and what is sent next.

The wire cannot be stalled, and any datagram may be lost. The board has little memory and no timer,
so it only keeps counts and reports them, and the host decides what to send again.
docs/reference/udp.md gives the datagrams.

Commands from the host wait in a ring. The station accepts a DATA request only if it is intact,
comes from the owner, has the next sequence number and fits the ring. It drops any other without a
reply. Each reply states how many requests were accepted, how much room the ring has, and the ticket
of the latest poll. A host that sees its ticket come back knows that everything sent before that
poll has arrived or is lost, and sends again from the first request that is missing. After a WATCH
request, the station also replies by itself as the core consumes words, so a host that waits for
room need not keep asking.

Pixels for the host wait in two slots, so that one can fill while the other is sent. The station
counts the bytes of pixels that it has sent, and begins a slot only while that position is behind
the host's grant. So it cannot flood the host's socket: without a grant the slots stay full, and
that stalls the core. A slot is freed as soon as it is sent. If that reply is lost, the host sees a
gap in the positions, and has the tile computed again.
"""

from ipaddress import IPv4Address

from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from fanbeam.core import udp_protocol as protocol
from fanbeam.core.udp_protocol import Request
from fanbeam.gateware.ethernet.address import held_address
from fanbeam.gateware.ethernet.layout import PEER, STATUS
from fanbeam.gateware.ethernet.packer import SLOT_BITS
from fanbeam.gateware.ethernet.receiver import Receiver
from fanbeam.gateware.ethernet.rgmii import RECEIVED, SENT
from fanbeam.gateware.ethernet.ring import RingWriter
from fanbeam.gateware.ethernet.sender import Sender
from fanbeam.gateware.parts.memory import table, write_port
from fanbeam.gateware.parts.pipeline import Pipeline


class Station(wiring.Component):
    """Serves the owner, and between its frames one other requester: ARP, a ping or a refusal.

    It has no reset: every wait ends by itself, and a new owner clears the counts.

    Members
    -------
    rx : In(RECEIVED)
        The bytes from the PHY arrive here.
    tx : Out(SENT)
        The bytes for the PHY leave here.
    owned : Out(1)
        This is high while a host owns the board.
    packed : Out(1)
        With `packing`, this says that the owner has asked for a packed session. It changes only as
        `clear` rises.
    good_frames, bad_frames : Out(32)
        These count the frames of each kind that `Receiver` has seen. Every refusal reports them.
    clear : Out(1)
        This rises for a new owner, to reset the core's side, and stays high until `cleared`.
    cleared : In(1)
        This shows that the core's side has started afresh.
    halted : In(1)
        This shows that the core's side has had a reset of its own. The board is then as if just
        loaded.
    ring : Out(write port)
        This writes command words into the ring's memory.
    head : Out(unsigned)
        The core's side may read the ring up to this position.
    tail : In(unsigned)
        The core's side has read the ring up to this position.
    filled, sizes : In
        These tell which slots of pixels are closed, and how long they are, as in `Packer`.
    freed : Out(2)
        This counts the slots that have been sent, modulo four.
    slot_address : Out(unsigned)
        This chooses a byte of the slots' memory.
    slot_byte : In(8)
        That byte is due here two clocks later.
    """

    def __init__(
        self, *, ip: IPv4Address, pixel_bits: int, ring_bytes: int, ping_bytes: int, packing: bool
    ) -> None:
        self._packing = packing
        bits = (ring_bytes // 2 - 1).bit_length()
        self._watched_bit = protocol.watch_words(ring_bytes).bit_length() - 1
        self._receiver, self._sender = Receiver(ping_bytes), Sender(pixel_bits)
        self._ip, self._ring = ip, RingWriter(bits)
        super().__init__(
            {
                "rx": In(RECEIVED),
                "tx": Out(SENT),
                "owned": Out(1),
                "packed": Out(1),
                "good_frames": Out(32),
                "bad_frames": Out(32),
                "clear": Out(1),
                "cleared": In(1),
                "halted": In(1),
                "head": Out(bits + 1),
                "tail": In(bits + 1),
                "ring": Out(write_port(bits, 16)),
                "filled": In(2),
                "freed": Out(2),
                "sizes": In(data.ArrayLayout(SLOT_BITS, 2)),
                "slot_address": Out(SLOT_BITS + 1),
                "slot_byte": In(8),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.receiver = receiver = self._receiver
        m.submodules.sender = sender = self._sender
        m.submodules.ring = ring = self._ring
        wiring.connect(m, wiring.flipped(self.rx), receiver.rx)
        own_ip = held_address(m, self._ip)
        m.d.comb += [receiver.own_ip.eq(own_ip), sender.own_ip.eq(own_ip)]
        wiring.connect(m, sender.tx, wiring.flipped(self.tx))
        wiring.connect(m, ring.write, wiring.flipped(self.ring))
        m.d.comb += [
            ring.clear.eq(self.clear),
            ring.begin.eq(receiver.field_is_number),
            ring.word.eq(receiver.word),
            ring.word_valid.eq(receiver.word_valid),
            ring.tail.eq(self.tail),
            self.head.eq(ring.head),
        ]
        self._owner, self._status = Signal(PEER, name="owner"), Signal(STATUS, name="status")
        self._grant = Signal(16, name="grant")
        self._serving, self._used = Signal(name="serving"), Signal(name="used")
        self._choosing, self._admitting = Signal(name="choosing"), Signal(name="admitting")
        m.d.comb += self._status.room.eq(ring.room)
        for count, pulse in ((self.good_frames, receiver.good), (self.bad_frames, receiver.bad)):
            with m.If(pulse):
                m.d.sync += count.eq(count + 1)
        self._send(m, *self._handle_requests(m))
        return m

    def _field_matches(self, m: Module, name: str, value: Value, when: Value) -> Signal:
        """Whether the receiver's field was `value`, or began with it, at the last `when`."""
        pipe, field = Pipeline(m), self._receiver.field
        parts = Cat(field[n : n + 8] == value[n : n + 8] for n in range(0, len(value), 8))
        same = Signal(name=name)
        equal = pipe.register(parts, f"{name}_parts").all()
        with m.If(pipe.register(when, f"{name}_due")):
            m.d.sync += same.eq(equal)
        return same

    def _handle_requests(self, m: Module) -> tuple[Value, Value]:
        """Act on requests. Returns pulses that call for a status, and for a refusal."""
        pipe, receiver, ring, status = Pipeline(m), self._receiver, self._ring, self._status
        request, settled = receiver.request, ~self.clear & ~self.cleared
        is_owner = self._field_matches(
            m, "is_owner", self._owner.session, receiver.field_is_session
        )
        is_next = self._field_matches(m, "is_next", status.accepted, receiver.field_is_number)
        names_ticket = self._field_matches(
            m, "names_ticket", status.ticket, receiver.field_is_number
        )
        number = Signal(32)
        with m.If(receiver.field_is_number):
            m.d.sync += number.eq(receiver.field)
        # A frame that was under way when the board changed hands is nobody's.
        with m.If(pipe.register(~self.owned, "was_free")):
            m.d.sync += is_owner.eq(0)

        m.d.sync += ring.commit.eq(request[Request.DATA] & is_owner & is_next & ring.fits)
        # Later than the room shrinks, so that no status promises too much.
        with m.If(pipe.register(ring.commit, "committed")):
            m.d.sync += status.accepted.eq(status.accepted + 1)

        may_open = pipe.register(receiver.captured & ~is_owner & settled, "may_open")
        wins = Mux(self.owned, request[Request.TAKE_OVER] & names_ticket, 0)
        asks_in = request[Request.OPEN] | request[Request.TAKE_OVER]
        opens = pipe.register(may_open & (wins | (asks_in & ~self.owned)), "opens")
        control = pipe.register(request[Request.POLL :].any(), "control")
        closes = pipe.register(request[Request.CLOSE] & is_owner, "closes")
        polled = control & is_owner & ~closes
        watching = Signal()
        with m.If(pipe.register(polled | opens, "heard")):
            m.d.sync += Cat(status.ticket, self._grant).eq(number)
        with m.If(request.any() & ~request[Request.DATA] & is_owner):
            m.d.sync += watching.eq(request[Request.WATCH])

        # The owner's address changes only once its last frame is out.
        admits, forgets = Signal(), self.halted & ~self.clear
        quiet = ~self._choosing & ~self._sender.start & ~self._sender.busy & ~self._serving
        m.d.sync += [
            admits.eq(self._admitting & quiet & ~admits),
            self._admitting.eq(opens | (self._admitting & ~admits)),
            self.clear.eq(admits | (self.clear & ~self.cleared)),
            self.owned.eq(admits | (self.owned & ~opens & ~closes & ~forgets)),
            self._used.eq(admits | (self._used & ~forgets)),
            self._serving.eq(self.owned & settled),
        ]
        with m.If(admits):
            m.d.sync += [self._owner.eq(receiver.requester), watching.eq(0)]
            m.d.sync += self.packed.eq(self._grant[0] & self._packing)
        with m.If(self.clear):
            m.d.sync += status.accepted.eq(0)

        mark = self.tail[self._watched_bit]
        consumed = watching & (mark ^ pipe.register(mark, "mark"))
        report = pipe.delay(polled, 2, "was_polled") | admits | consumed
        return report, pipe.register(control & ~polled & ~opens & receiver.captured, "refuses")

    def _send(self, m: Module, report: Value, refuse: Value) -> None:
        pipe, receiver, sender, status = Pipeline(m), self._receiver, self._sender, self._status
        arp_due, ping_due, refusal_due, status_due = (
            Signal(name=f"{name}_due") for name in ("arp", "ping", "refusal", "status")
        )
        for_requester, with_pixels = Signal(), Signal()
        served = pipe.register(sender.sent & for_requester, "served")
        m.d.sync += [
            arp_due.eq((receiver.arp & receiver.captured) | (arp_due & ~served)),
            ping_due.eq((receiver.ping & receiver.captured) | (ping_due & ~served)),
            refusal_due.eq(refuse | (refusal_due & ~served)),
            status_due.eq(report | (status_due & ~(sender.start & ~for_requester))),
        ]
        requester_due = pipe.register(arp_due | ping_due | refusal_due, "requester_due")
        m.d.sync += receiver.hold.eq(requester_due | self._admitting)

        granted = status.position[protocol.GRANT_SHIFT :][: len(self._grant)]
        lead = pipe.register(granted - self._grant, "lead", len(self._grant))
        pixels_due = pipe.register((self.filled != self.freed) & lead[-1], "pixels_due")
        owner_due = self._serving & (status_due | pixels_due)
        idle = ~sender.busy & ~sender.start & ~self._choosing
        m.d.sync += [self._choosing.eq(idle & (requester_due | owner_due)), sender.start.eq(0)]
        with m.If(self._choosing):
            # Each has its turn, so that no flood of pings can starve a run.
            turn = requester_due & ~(for_requester & owner_due)
            m.d.sync += [for_requester.eq(turn), with_pixels.eq(~turn & pixels_due)]
            m.d.sync += sender.start.eq(requester_due | owner_due)

        slot_size = pipe.register(self.sizes[self.freed[0]], "slot_size")
        m.d.comb += [sender.status.eq(status), self.slot_address.eq(sender.address[:SLOT_BITS])]
        m.d.comb += self.slot_address[-1].eq(self.freed[0])
        with m.If(for_requester):
            m.d.comb += sender.status.accepted.eq(self.good_frames)
            m.d.comb += sender.status.position.eq(self.bad_frames)
        owned = self.owned | ~for_requester
        with m.If(sender.start):
            m.d.sync += [
                sender.is_arp.eq(for_requester & arp_due),
                sender.is_ping.eq(for_requester & ping_due),
                sender.is_datagram.eq(~for_requester | refusal_due),
                sender.flags.eq(Cat(for_requester, owned, self._used, self.packed, for_requester)),
                sender.size.eq(Mux(with_pixels, slot_size, 0)),
            ]
            with m.If(for_requester & ping_due):
                m.d.sync += sender.size.eq(receiver.ping_size)
        m.d.sync += sender.peer.eq(
            Mux(pipe.register(for_requester, "to_requester"), receiver.requester, self._owner)
        )

        echo = table(m, "ping", receiver.ping_data).read_port()
        m.d.comb += echo.addr.eq(sender.address)
        m.d.comb += sender.body.eq(
            Mux(for_requester, pipe.register(echo.data, "echo"), self.slot_byte)
        )
        # A packed slot counts as a full one, so that the host knows beforehand where a tile ends.
        leaves = Mux(self.packed, sender.sent, sender.reading) & with_pixels
        step = pipe.register(Mux(self.packed, protocol.SLOT_BYTES, 1), "step")
        with m.If(pipe.register(leaves, "pixels_left")):
            m.d.sync += status.position.eq(status.position + step)
        with m.If(sender.sent & with_pixels):
            m.d.sync += self.freed.eq(self.freed + 1)
        with m.If(self.clear):
            m.d.sync += [status.position.eq(0), self.freed.eq(0)]
