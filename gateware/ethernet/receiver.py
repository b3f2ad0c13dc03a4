"""Judges each frame as it passes, and picks out its fields."""

from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from fanbeam.core import udp_protocol as protocol
from fanbeam.core.udp_protocol import Request
from fanbeam.gateware.ethernet import layout as at
from fanbeam.gateware.ethernet.checksums import checksum_is_right, crc32, crc_is_right
from fanbeam.gateware.ethernet.rgmii import RECEIVED
from fanbeam.gateware.parts.memory import write_port
from fanbeam.gateware.parts.pipeline import Pipeline

_HISTORY_BYTES = 6
_DONT_FRAGMENT = 0x40
_END_CLOCKS = 4
"""From the first clock without a byte from the PHY to a frame's `ended`."""


class _Frame:
    """The bytes after the preamble. While byte k is in `byte`, `on` and `place[k]` are high."""

    def __init__(self, m: Module, rx: wiring.PureInterface, own_ip: Value) -> None:
        self.m, self._pipe = m, Pipeline(m)
        self._ahead = self._pipe.register(rx.data, "ahead")
        self._equals: dict[tuple[int, int], Value] = {}
        self._equals_own = [
            self._pipe.register(self._ahead == own_ip.word_select(n, 8), f"is_own{n}")
            for n in range(len(own_ip) // 8)
        ]
        valid = self._pipe.register(rx.valid, "valid")
        began, self.on = Signal(), Signal()
        self.place = Signal(at.SHORTEST_FRAME)
        self.history = Signal(8 * _HISTORY_BYTES)
        self.byte = self.history[-8:]
        m.d.sync += [
            began.eq(valid & (began | (self._ahead == at.START_OF_FRAME))),
            self.on.eq(began & valid),
            self.place.eq(Mux(began, Cat(valid & ~self.on, self.place), 0)),
            self.history.eq(Cat(self.history[8:], self._ahead)),
        ]
        # Later than the frame's own end, by as long as its CRC takes.
        ended = self._pipe.register(self.on, "was_on") & ~self.on
        self.ended = self._pipe.delay(ended, 2, "ended")

    def latest(self, count: int) -> Value:
        return self.history[-8 * count :]

    def equals(self, value: int, mask: int = 0xFF) -> Value:
        """Whether `byte` is this."""
        if (value, mask) not in self._equals:
            name = f"is_{value:02x}_{mask:02x}"
            self._equals[value, mask] = self._pipe.register(self._ahead & mask == value, name)
        return self._equals[value, mask]

    def not_own_ip(self, start: int) -> list[Value]:
        """The faults by which the bytes from `start` on are not the board's IP address."""
        return [self.place[start + n] & ~equal for n, equal in enumerate(self._equals_own)]

    def flag(self, name: str, rise: Value, fall: Value) -> Signal:
        flag = Signal(name=name)
        self.m.d.sync += flag.eq(rise | (flag & ~fall))
        return flag

    def unless(self, name: str, *faults: Value) -> Signal:
        """High unless a fault has been, two clocks or more ago, since the frame began."""
        groups = [Cat(faults[start : start + 4]).any() for start in range(0, len(faults), 4)]
        found = self._pipe.register(Cat(groups), f"{name}_faults")
        return self.flag(name, self.place[0], found.any())

    def matches(self, name: str, fields: dict[int, bytes], *faults: Value) -> Signal:
        differences = [
            self.place[start + offset] & ~self.equals(value)
            for start, field in fields.items()
            for offset, value in enumerate(field)
        ]
        return self.unless(name, *differences, *faults)

    def sample(self, name: str, value: Value, when: Value) -> Signal:
        held = Signal(len(value), name=name)
        with self.m.If(when):
            self.m.d.sync += held.eq(value)
        return held


class Receiver(wiring.Component):
    """Checks each frame as it passes, and reports those that are intact and meant for this board.

    Words and ping data come out before that verdict, for a memory that can forget them. A gap
    between frames starts everything afresh, so no reset is needed.

    Members
    -------
    rx : In(RECEIVED)
        The bytes from the PHY arrive here.
    own_ip : In(32)
        This is the board's IP address, with its first byte lowest.
    hold : In(1)
        A frame that begins while this is high leaves `requester` and the ping's data alone.
    arp, ping : Out(1)
        These pulse after a good ARP request, and after a good ping.
    request : Out(len(Request))
        After a good datagram, the bit of its kind pulses.
    good, bad : Out(1)
        One of these pulses after every frame, whoever it is for. A frame is bad if its check
        sequence is wrong, if the PHY flags an error, or if its start cannot be found.
    captured : Out(1)
        This says that `requester` and the ping's data are those of the latest frame.
    requester : Out(PEER)
        This holds the addresses to which an answer must go.
    ping_data : Out(write port)
        This stores a ping's data, of which there are `ping_size` bytes.
    ping_size : Out(LENGTH_BITS)
        This counts those bytes.
    field : Out(32)
        This holds the latest four bytes.
    field_is_session, field_is_number : Out(1)
        These pulse when `field` is a request's session, and when it is its number.
    word : Out(16), word_valid : Out(1)
        A request's command words leave here, at most one in two clocks.
    """

    def __init__(self, ping_bytes: int) -> None:
        self._ping_bytes = ping_bytes
        super().__init__(
            {
                "rx": In(RECEIVED),
                "own_ip": In(32),
                "hold": In(1),
                "arp": Out(1),
                "ping": Out(1),
                "request": Out(len(Request)),
                "good": Out(1),
                "bad": Out(1),
                "captured": Out(1),
                "requester": Out(at.PEER),
                "ping_size": Out(at.LENGTH_BITS),
                "ping_data": Out(write_port((ping_bytes - 1).bit_length(), 8)),
                "field": Out(32),
                "field_is_session": Out(1),
                "field_is_number": Out(1),
                "word": Out(16),
                "word_valid": Out(1),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        pipe, frame = Pipeline(m), _Frame(m, self.rx, self.own_ip)
        place = frame.place
        inside, left = self._measure_packet(frame)
        is_ip = frame.matches(
            "is_ip",
            {at.ETHER_TYPE: at.IPV4, at.IP_FRAGMENT + 1: b"\0"},
            *frame.not_own_ip(at.IP_DESTINATION),
            place[at.IP_LENGTH] & ~frame.equals(0, 0xFF << at.LENGTH_BITS - 8 & 0xFF),
            place[at.IP_FRAGMENT] & ~frame.equals(0, 0xFF ^ _DONT_FRAGMENT),
            place[at.IP_SOURCE] & (frame.equals(0) | frame.equals(127)),
            place[at.IP_SOURCE] & frame.equals(0xE0, 0xE0),
            place[at.PAYLOAD - 1] & ~inside,
        )
        is_arp = frame.matches(
            "is_arp",
            {at.ETHER_TYPE: at.ARP + at.ARP_REQUEST},
            *frame.not_own_ip(at.ARP_TARGET_IP),
            place[at.ARP_SENDER_MAC] & frame.byte[0],
        )
        is_icmp = frame.matches("is_icmp", {at.IP_PROTOCOL: bytes([at.ICMP])})
        is_echo = frame.matches("is_echo", {at.TRANSPORT: bytes([at.ECHO_REQUEST, 0])})
        to_us = frame.matches(
            "to_us",
            {at.DESTINATION: protocol.MAC_PREFIX},
            *frame.not_own_ip(at.DESTINATION + len(protocol.MAC_PREFIX)),
        )
        to_all = frame.matches("to_all", {at.DESTINATION: b"\xff" * 6})
        from_us = frame.unless("from_us", *frame.not_own_ip(at.IP_SOURCE))
        from_nowhere = frame.matches("from_nowhere", {at.TRANSPORT: bytes(2)})
        unchecked = frame.matches("unchecked", {at.UDP_CHECKSUM: bytes(2)})
        header_sums, payload_sums = self._sum(frame, inside, is_icmp)
        is_request, kind = self._read_request(frame, inside, left)
        self._capture_requester(frame, is_arp, is_icmp)
        ping_fits = self._store_ping(frame, inside)

        sound = pipe.register(self._check_frame(frame) & frame.ended, "sound")
        beyond = Signal(at.CHECK_BYTES)
        m.d.sync += beyond.eq(Cat(frame.on & ~inside, beyond))
        whole = pipe.delay(beyond[-1], 2, "whole")
        packet = pipe.register(whole & is_ip & to_us & header_sums & ~from_us, "packet")
        arp = pipe.register(is_arp & (to_us | to_all), "wants_arp")
        ping = pipe.register(is_icmp & is_echo & payload_sums & ping_fits, "wants_ping")
        udp = pipe.register(is_request & ~from_nowhere & (unchecked | payload_sums), "wants_udp")
        m.d.sync += [
            self.arp.eq(sound & arp),
            self.ping.eq(sound & packet & ping),
            self.request.eq(Mux(sound & packet & udp, kind, 0)),
        ]
        return m

    def _check_frame(self, frame: _Frame) -> Value:
        """Whether the frame itself is sound, at the time of `frame.ended`."""
        m, pipe, place = frame.m, Pipeline(frame.m), frame.place
        count = Signal(at.LENGTH_BITS)
        m.d.sync += count.eq(Mux(frame.on, count + 1, 0))
        too_long = pipe.register(count == at.LONGEST_FRAME - 1, "too_long") & frame.on
        erred = Signal()
        m.d.sync += erred.eq(self.rx.valid & (erred | self.rx.error))
        clean = frame.unless(
            "clean", too_long, pipe.register(erred, "had_error") & frame.on,
            place[at.SOURCE] & frame.byte[0],
        )  # fmt: skip
        long_enough = frame.flag("long_enough", place[-1] & frame.on, place[0])
        crc = crc32(m, "frame_crc", frame.byte, take=1, clear=~frame.on)
        intact = crc_is_right(m, "frame_intact", crc)

        # With a wrong delay even the preamble is garbled, so the PHY's own signal marks the end.
        stops = pipe.register(self.rx.valid, "was_valid") & ~self.rx.valid
        stopped, flagged = pipe.delay(Cat(stops, erred), _END_CLOCKS, "stopped")
        good = frame.ended & intact & ~flagged
        m.d.sync += [self.good.eq(good), self.bad.eq(stopped & ~good)]
        return intact & clean & long_enough

    def _measure_packet(self, frame: _Frame) -> tuple[Value, Value]:
        """Whether `byte` is not yet past the IP packet, and a count that falls towards there.

        At the last byte of a UDP header's length, the count is what that length should be.
        """
        m, loaded = frame.m, at.UDP_LENGTH + 1 - at.IP_HEADER_BYTES
        left = Signal(at.LENGTH_BITS)
        length = Cat(frame.latest(3)[8:16], frame.latest(3)[:8])
        m.d.sync += left.eq(Mux(frame.place[loaded - 1], length, left - 1))
        with m.If(~frame.on):
            m.d.sync += left.eq(0)
        is_last = Pipeline(m).register(left == loaded - at.IP_HEADER + 2, "is_last")
        return frame.flag("inside", ~frame.on, is_last), left

    def _sum(self, frame: _Frame, inside: Value, is_icmp: Value) -> tuple[Value, Value]:
        m, place = frame.m, frame.place
        before, last = place[at.IP_HEADER - 1], place[at.TRANSPORT - 1]
        in_header = frame.flag("in_header", before, last)
        header = checksum_is_right(m, "header_sums", frame.byte, take=in_header, start=before)
        # UDP's sum begins with its length and its protocol, which the IP length stands in for.
        summed = frame.flag(
            "summed",
            place[at.IP_LENGTH - 1] | place[at.IP_SOURCE - 1],
            place[at.IP_LENGTH + 1] | ~frame.on,
        )
        first = Mux(place[at.TRANSPORT], 0, 0xFFFF + at.UDP - at.IP_HEADER_BYTES)
        payload = checksum_is_right(
            m, "payload_sums", frame.byte, take=summed & inside, start=before | (last & is_icmp),
            first=first,
        )  # fmt: skip
        return header, payload

    def _read_request(self, frame: _Frame, inside: Value, left: Value) -> tuple[Value, Value]:
        """Whether this is an intact request, and a bit for its kind."""
        m, pipe, place = frame.m, Pipeline(frame.m), frame.place
        length = Cat(frame.byte, frame.latest(2)[:8])
        differs = pipe.register(Cat(length[:6] != left[:6], length[6:] != left[6:]), "differs")
        formed = frame.matches(
            "formed",
            {
                at.IP_PROTOCOL: bytes([at.UDP]),
                at.UDP_DESTINATION: protocol.PORT.to_bytes(2),
                at.PAYLOAD: protocol.REQUEST_MAGIC,
            },
            place[at.UDP_LENGTH + 1] & frame.byte[0],
            place[at.UDP_LENGTH + 2] & differs.any(),
            place[at.REQUEST_WORDS + protocol.CHECK_BYTES - 1] & ~inside,
        )
        kinds = Cat(frame.equals(kind.value) for kind in Request)
        kind = frame.sample("kind", kinds, place[at.REQUEST_KIND])

        in_payload = frame.flag("in_payload", place[at.PAYLOAD - 1], ~frame.on)
        crc = crc32(m, "request_crc", frame.byte, take=inside, clear=~in_payload)
        intact = crc_is_right(m, "request_intact", crc)

        # Words come from the far end of the history, so that the CRC is not taken for two more.
        in_words = frame.flag("in_words", place[at.REQUEST_WORDS + _HISTORY_BYTES - 2], ~frame.on)
        odd = Signal()
        m.d.sync += [
            odd.eq(place[0] | ~odd),
            self.word.eq(frame.history[:16]),
            self.word_valid.eq(in_words & odd & inside & frame.on),
            self.field.eq(frame.latest(4)),
            self.field_is_session.eq(place[at.REQUEST_SESSION + 3]),
            self.field_is_number.eq(place[at.REQUEST_NUMBER + 3]),
        ]
        return formed & intact, kind

    def _capture_requester(self, frame: _Frame, is_arp: Value, is_icmp: Value) -> None:
        m, place, requester = frame.m, frame.place, self.requester
        with m.If(place[at.SOURCE + 3]):
            m.d.sync += self.captured.eq(~self.hold)

        def capture(name: str, *starts: tuple[int, Value | int]) -> None:
            count = len(requester[name]) // 8
            due = Cat(place[start + count - 2] & applies for start, applies in starts).any()
            with m.If(Pipeline(m).register(due & self.captured, f"captures_{name}")):
                m.d.sync += requester[name].eq(frame.latest(count))

        capture("mac", (at.SOURCE, 1), (at.ARP_SENDER_MAC, is_arp))
        capture("ip", (at.IP_SOURCE, 1), (at.ARP_SENDER_IP, is_arp))
        capture("port", (at.TRANSPORT, 1), (at.ICMP_CHECKSUM, is_icmp))
        capture("session", (at.ICMP_IDENTIFIER, 1), (at.REQUEST_SESSION, ~is_icmp))

    def _store_ping(self, frame: _Frame, inside: Value) -> Value:
        """Write what may be a ping's data, and say whether it fits."""
        m, port = frame.m, self.ping_data
        begins = frame.place[at.PAYLOAD - 1] & self.captured
        keeping = frame.flag("keeping", begins, ~frame.on)
        m.d.sync += [port.enable.eq(keeping & inside & frame.on), port.data.eq(frame.byte)]
        m.d.comb += port.address.eq(self.ping_size)
        with m.If(begins):
            m.d.sync += self.ping_size.eq(0)
        with m.Elif(port.enable):
            m.d.sync += self.ping_size.eq(self.ping_size + 1)
        return Pipeline(m).register(self.ping_size <= self._ping_bytes, "ping_fits")
