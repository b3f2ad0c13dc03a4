"""Builds one frame at a time: an ARP reply, a ping's echo, or a datagram."""

from collections.abc import Sequence

from amaranth import Cat, Const, Module, Mux, Signal, Value
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from fanbeam.core import udp_protocol as protocol
from fanbeam.gateware.ethernet import layout as at
from fanbeam.gateware.ethernet.checksums import crc32
from fanbeam.gateware.ethernet.rgmii import SENT
from fanbeam.gateware.parts.pipeline import Pipeline

_IP_FLAGS_AND_TTL = bytes.fromhex("0000 4000 40")
"""No identification, since it must not be fragmented, and 64 hops."""
_LEAD = 6
"""Clocks from `start` until byte 0 is picked."""
_PICKED, _CRC_ADDED = 3, 4
"""Clocks from there until a byte stands in line, and until a datagram's CRC has joined them."""
_START_CLOCKS = 4
"""From the fall of `busy` to the next preamble, if `start` takes two of them."""
_PICKS_AT_ONCE = 4


def _any(values: Sequence[Value]) -> Value:
    result = values[0]
    for value in values[1:]:
        result = result | value
    return result


def _swapped(word: Value) -> Value:
    """A number as the network sends it, high byte first."""
    return Cat(word[8:16], Const(0, 16 - min(len(word), 16)), word[:8])


class Sender(wiring.Component):
    """Sends one frame for each `start`, with its preamble, checksums and gap.

    `status` is taken at `start`. The other inputs must stand from the clock after it until `sent`.

    Members
    -------
    own_ip : In(32)
        This is the board's IP address, with its first byte lowest.
    start : In(1)
        A pulse begins a frame. It must not come while `busy` is high.
    is_arp, is_ping, is_datagram : In(1)
        One of these chooses the kind of frame.
    peer : In(PEER)
        The frame goes to these addresses.
    flags : In(8), status : In(STATUS)
        A datagram's header reports these.
    size : In(LENGTH_BITS)
        The frame's body has this many bytes.
    address : Out(LENGTH_BITS)
        This chooses a byte of the body, which lies in a memory outside.
    body : In(8)
        That byte is due here two clocks later.
    reading : Out(1)
        This is high for one clock for each byte of the body.
    sent : Out(1)
        This pulses when the inputs are no longer needed.
    busy : Out(1)
        This is high from `start` until the gap after the frame is long enough.
    tx : Out(SENT)
        The bytes for the PHY leave here.
    """

    def __init__(self, pixel_bits: int) -> None:
        self._pixel_bits = pixel_bits
        super().__init__(
            {
                "own_ip": In(32),
                "start": In(1),
                "is_arp": In(1),
                "is_ping": In(1),
                "is_datagram": In(1),
                "peer": In(at.PEER),
                "flags": In(8),
                "status": In(at.STATUS),
                "size": In(at.LENGTH_BITS),
                "body": In(8),
                "address": Out(at.LENGTH_BITS),
                "reading": Out(1),
                "sent": Out(1),
                "busy": Out(1),
                "tx": Out(SENT),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        pipe = Pipeline(m)
        token = Signal(_LEAD + at.REPLY_PIXELS)
        m.d.sync += token.eq(Cat(self.start, token))
        place = token[_LEAD - 1 :]

        def flag(name: str, rise: Value, fall: Value) -> Signal:
            signal = Signal(name=name)
            m.d.sync += signal.eq(self.busy & (rise | (signal & ~fall)))
            return signal

        left = Signal(at.LENGTH_BITS + 1)
        begins = Mux(self.is_datagram, place[at.REPLY_PIXELS - 2], place[at.PAYLOAD - 2])
        in_body = flag("in_body", pipe.register(begins, "body_begins"), left[-1])
        m.d.sync += self.address.eq(Mux(in_body, self.address + 1, 0))
        m.d.sync += left.eq(Mux(in_body, left, self.size) - 1)
        m.d.sync += self.reading.eq(in_body & ~left[-1])
        # Bit n is high n + 1 clocks after the first byte past the body would have been picked.
        after = Signal(_CRC_ADDED + protocol.CHECK_BYTES)
        m.d.sync += after.eq(Cat(in_body & left[-1], after))
        m.d.comb += self.sent.eq(after[-1])
        body = Mux(pipe.register(self.reading, "body_came"), self.body, 0)
        picked = pipe.register(_any([*self._headers(m, place), body]), "picked")

        in_payload = flag("in_payload", place[at.PAYLOAD + _PICKED - 1], after[_PICKED - 2])
        crc = crc32(m, "reply_crc", picked, take=in_payload, clear=place[0])
        crc_bytes = Signal(protocol.CHECK_BYTES)
        m.d.sync += crc_bytes.eq(Cat(after[_PICKED - 2] & self.is_datagram, crc_bytes))
        with_crc = pipe.register(picked | self._byte_of(crc, crc_bytes), "with_crc")

        first = place[_CRC_ADDED - 2]
        ends = Mux(self.is_datagram, after[_CRC_ADDED - 3 + len(crc_bytes)], after[_CRC_ADDED - 3])
        unfinished = flag("unfinished", first, ends)
        short = flag("short", first, place[at.SHORTEST_FRAME - at.CHECK_BYTES + _CRC_ADDED - 2])
        in_frame = pipe.register(unfinished | short, "in_frame")
        check = crc32(m, "frame_crc", with_crc, take=in_frame, clear=place[0])
        closing = Signal(at.CHECK_BYTES + at.GAP_BYTES - _START_CLOCKS)
        m.d.sync += closing.eq(Cat(in_frame & ~unfinished & ~short, closing))

        early = _LEAD - 1 + _CRC_ADDED - 1
        in_preamble = flag("in_preamble", token[early - at.PREAMBLE_BYTES], token[early])
        preamble = Mux(token[early], at.START_OF_FRAME, Mux(in_preamble, at.PREAMBLE, 0))
        m.d.sync += [
            self.tx.data.eq(with_crc | preamble | self._byte_of(check, closing)),
            self.tx.valid.eq(in_preamble | in_frame | closing[: at.CHECK_BYTES].any()),
        ]

        # Should a glitch of the clock lose the token, the frame still ends.
        age = Signal(at.LENGTH_BITS + 1)
        m.d.sync += age.eq(Mux(self.busy, age + 1, 0))
        m.d.sync += self.busy.eq(self.start | (self.busy & ~closing[-1] & ~age[-1]))
        return m

    @staticmethod
    def _byte_of(word: Value, chosen: Value) -> Value:
        return _any([Mux(chosen[n], word.word_select(n, 8), 0) for n in range(len(word) // 8)])

    def _headers(self, m: Module, place: Value) -> list[Value]:
        """Each header's byte, or zero, two clocks after its `place`."""
        pipe, peer = Pipeline(m), self.peer
        status = Signal(at.STATUS)
        with m.If(self.start):
            m.d.sync += status.eq(self.status)
        ip, mac = self.own_ip, (protocol.MAC_PREFIX, self.own_ip)
        udp_bytes = at.REPLY_PIXELS - at.TRANSPORT + protocol.CHECK_BYTES
        udp_length = pipe.register(self.size + udp_bytes, "udp_length", at.LENGTH_BITS)
        headers = Mux(self.is_ping, at.PAYLOAD - at.IP_HEADER, at.IP_HEADER_BYTES + udp_bytes)
        ip_length = pipe.register(self.size + headers, "ip_length", at.LENGTH_BITS)
        carried = Mux(self.is_ping, Const(at.ICMP, 8), at.UDP)
        # Only the type changes in an echo, so its checksum follows from the request's.
        raised = pipe.register(peer.port[:8] + at.ECHO_REQUEST, "raised")
        echo_sum = pipe.register(Cat(peer.port[8:], raised[:8]) + raised[8], "echo_sum", 16)

        def section(name: str, applies: Value | int, start: int, *fields: bytes | Value) -> Value:
            fixed, varying = [], []
            for field in fields:
                if isinstance(field, bytes):
                    fixed += [Mux(place[start + n], byte, 0) for n, byte in enumerate(field)]
                    start += len(field)
                else:
                    for low in range(0, len(field), 8):
                        varying.append(Mux(place[start], field[low : low + 8], 0))
                        start += 1
            steps = range(0, len(varying), _PICKS_AT_ONCE)
            groups = [fixed, *(varying[low : low + _PICKS_AT_ONCE] for low in steps)]
            picks = [pipe.register(_any(group), f"{name}{n}", 8) for n, group in enumerate(groups)]
            return pipe.register(Mux(applies, _any(picks), 0), name)

        return [
            section("addresses", 1, at.DESTINATION, peer.mac, *mac),
            section(
                "arp", self.is_arp, at.ETHER_TYPE, at.ARP, at.ARP_REPLY, *mac, ip, peer.mac, peer.ip
            ),
            section(
                "ip", ~self.is_arp, at.ETHER_TYPE, at.IPV4, b"\0", _swapped(ip_length),
                _IP_FLAGS_AND_TTL, carried, _swapped(self._header_sum(m, place, ip_length)), ip,
                peer.ip,
            ),
            section("echo", self.is_ping, at.TRANSPORT, bytes(2), _swapped(echo_sum), peer.session),
            section(
                "udp", self.is_datagram, at.TRANSPORT, protocol.PORT.to_bytes(2), peer.port,
                _swapped(udp_length), bytes(2), protocol.REPLY_MAGIC, self.flags, peer.session,
                status.as_value(), self._pixel_bits.to_bytes(2, "little"),
            ),
        ]  # fmt: skip

    def _header_sum(self, m: Module, place: Value, length: Value) -> Value:
        """The IP header's checksum, which is added up while the bytes before it go out."""
        fixed = at.IPV4[2:] + bytes(3) + _IP_FLAGS_AND_TTL + b"\0"
        icmp, udp = ((int.from_bytes(fixed) + carried) % 0xFFFF for carried in (at.ICMP, at.UDP))
        both = Cat(self.peer.ip, self.own_ip)
        halves = [_swapped(both.word_select(n, 16)) for n in range(len(both) // 16)]
        terms = [Mux(self.is_ping, icmp, udp), *halves, length]
        chosen = _any([Mux(place[n], term, 0) for n, term in enumerate(terms)])
        term = Pipeline(m).register(chosen, "term", 16)
        total = Signal(17)
        m.d.sync += total.eq((Cat(total[16], total[:16]) + Cat(total[16], term))[1:])
        with m.If(place[0]):
            m.d.sync += total.eq(0)
        return ~total[:16]
