"""The Ethernet stack at its RGMII pins, against cocotbext-eth and scapy.

python tests/support/stack_bench.py [PART OF A TEST'S NAME]    # ends with PASS or FAIL
"""

import os
import random
import re
import struct
import sys
import tempfile
import zlib
from pathlib import Path

import cocotb
from cocotb.clock import Clock
from cocotb.handle import ArrayObject, HierarchyObject
from cocotb.triggers import FallingEdge, RisingEdge, Timer, with_timeout
from cocotb_tools.runner import get_results, get_runner
from cocotbext.eth import GmiiFrame, RgmiiSink, RgmiiSource
from scapy.layers.inet import ICMP, IP, UDP, IPOption_NOP
from scapy.layers.l2 import ARP, Dot1Q, Ether

# What docs/reference/udp.md says, written out again so that the design's constants are tested too.
BOARD_IP, BOARD_MAC, PORT = "192.0.2.50", "02:fb:c0:00:02:32", 17986
HOST_IP, HOST_MAC, HOST_PORT = "198.51.100.201", "3a:11:22:33:44:d5", 0xC355
DATA, POLL, WATCH, OPEN, TAKE_OVER, CLOSE = range(6)
REFUSED, OWNED, USED, COUNTED = 1, 2, 4, 16
READ_ID = struct.pack("<H", 2)
SMALL = {"ring_bytes": 4096, "ping_bytes": 64, "rx_delay_ns": 2.0}


def ether(**changes):
    return Ether(**{"dst": BOARD_MAC, "src": HOST_MAC} | changes)


def ip(**changes):
    return IP(**{"dst": BOARD_IP, "src": HOST_IP} | changes)


def udp(**changes):
    return UDP(**{"sport": HOST_PORT, "dport": PORT} | changes)


def arp(**changes):
    return ARP(**{"hwsrc": HOST_MAC, "psrc": HOST_IP, "pdst": BOARD_IP} | changes)


def seal(contents):
    return contents + struct.pack("<I", zlib.crc32(contents))


def control(kind, session, ticket=0, grant=0x100, magic=b"FB\x01"):
    return seal(magic + struct.pack("<BIHH", kind, session, ticket, grant))


def data(session, number, words):
    return seal(b"FB\x01" + struct.pack("<BII", DATA, session, number) + words)


def carrying(payload):
    return ether() / ip() / udp() / payload


def recomputed(packet, *fields):
    """The packet's bytes, with scapy's own values in these fields of theirs."""
    packet = packet.copy()
    for layer, name in fields:
        delattr(packet[layer], name)
    return bytes(packet)


class Reply:
    def __init__(self, frame, mac=HOST_MAC):
        assert (frame.dst, frame[IP].dst, frame[UDP].dport) == (mac, HOST_IP, HOST_PORT)
        assert (frame[UDP].sport, frame[UDP].chksum) == (PORT, 0)
        assert bytes(frame) == recomputed(frame, (UDP, "len"), (IP, "len"))
        payload = bytes(frame[UDP].payload)
        assert payload == seal(payload[:-4]) and payload[:3] == b"fb\x01"
        (
            self.flags, self.session, self.accepted, self.position, self.ticket, self.room,
            self.bits,
        ) = struct.unpack_from("<BIIIHHH", payload, 3)  # fmt: skip
        self.pixels = payload[22:-4]


class Wire:
    def __init__(self, dut):
        self.dut = dut
        self.source = RgmiiSource(dut.rx_data, dut.rx_ctl, dut.rx_clk)
        self.source.log.setLevel("WARNING")
        self.session = random.getrandbits(32)
        self._last_end = None

    @classmethod
    async def start(cls, dut):
        wire = cls(dut)
        dut.rst.value = 1
        await Timer(8, "ns")
        Clock(dut.clk, 6060, "ps", impl="gpi").start()
        Clock(dut.rx_clk, 8, "ns", impl="gpi").start()
        await Timer(100, "ns")
        dut.rst.value = 0
        wire.listen()
        return wire

    def listen(self):
        self.sink = RgmiiSink(self.dut.tx_data, self.dut.tx_ctl, self.dut.tx_clk)
        self.sink.log.setLevel("WARNING")

    async def exchange(self, *frames):
        """Send these back to back, and return all that comes until the wire is quiet."""
        for frame in frames:
            is_framed = isinstance(frame, GmiiFrame)
            self.source.send_nowait(frame if is_framed else GmiiFrame.from_payload(bytes(frame)))
        await self.source.wait()
        quiet = 0
        for _ in range(1000):
            await Timer(100, "ns")
            quiet = 0 if self.dut.tx_ctl.value else quiet + 1
            if quiet == 12:
                return [self._checked(self.sink.recv_nowait()) for _ in range(self.sink.count())]
        raise AssertionError("the board never stops sending")

    def _checked(self, frame):
        assert frame.get_preamble() == b"\x55" * 7 + b"\xd5"
        assert frame.check_fcs() and not frame.error
        assert 60 <= len(frame.get_payload()) <= 1514
        if self._last_end is not None:
            assert frame.sim_time_start - self._last_end >= 12 * 8000, "the gap is too short"
        self._last_end = frame.sim_time_end
        packet = Ether(bytes(frame.get_payload()))
        assert packet.src == BOARD_MAC
        if IP in packet:
            assert packet[IP].src == BOARD_IP and packet[IP].ttl > 0
            assert bytes(packet) == recomputed(packet, (IP, "chksum"))
        return packet

    async def ask(self, *payloads):
        return [Reply(frame) for frame in await self.exchange(*map(carrying, payloads))]

    async def own(self):
        (reply,) = await self.ask(control(OPEN, self.session))
        if reply.flags & REFUSED:
            (reply,) = await self.ask(control(TAKE_OVER, self.session, reply.ticket))
        assert (reply.flags, reply.session) == (OWNED | USED, self.session)
        assert (reply.accepted, reply.position, reply.bits) == (0, 0, 18)
        return reply

    async def reads_its_name(self, number=0):
        (reply,) = await self.ask(data(self.session, number, READ_ID))
        assert (reply.accepted, reply.pixels[:4], len(reply.pixels)) == (number + 1, b"BNAF", 18)


def is_small():
    return os.environ["STACK"] == "small"


@cocotb.test()
async def a_fresh_board_says_that_it_was_never_used(dut):
    wire = await Wire.start(dut)
    (reply,) = await wire.ask(control(POLL, 0))
    assert reply.flags == COUNTED | REFUSED
    assert not await wire.ask(data(0, 0, READ_ID))


@cocotb.test()
async def arp_is_answered(dut):
    wire = await Wire.start(dut)
    for target, changes in [
        ("ff:ff:ff:ff:ff:ff", {}),
        (BOARD_MAC, {"hwsrc": "02:00:00:00:00:07"}),
        ("ff:ff:ff:ff:ff:ff", {"psrc": "0.0.0.0"}),
    ]:
        question = arp(**changes)
        (answer,) = await wire.exchange(ether(dst=target) / question)
        expected = Ether(dst=question.hwsrc, src=BOARD_MAC) / ARP(
            op=2, hwsrc=BOARD_MAC, psrc=BOARD_IP, hwdst=question.hwsrc, pdst=question.psrc
        )
        assert bytes(answer) == bytes(expected).ljust(60, b"\0")


@cocotb.test()
async def pings_are_echoed(dut):
    wire = await Wire.start(dut)
    longest = 64 if is_small() else 1472
    contents = [random.randbytes(size) for size in (0, 1, 17, 18, 19, 56, longest - 1, longest)]
    cases = [(random.getrandbits(16), random.getrandbits(16), each) for each in contents]
    # These make the checksum carry, or come out as either of its two zeros.
    cases += [(number, 0, b"") for number in (0, 1, 0xF7FE, 0xF7FF, 0xF800, 0xFFFF)]
    for identifier, number, payload in cases:
        source = f"{random.randrange(128, 224)}.255.{random.randrange(256)}.254"
        request = ip(src=source, flags="DF", tos=4) / ICMP(id=identifier, seq=number) / payload
        (echo,) = await wire.exchange(ether() / request)
        assert (echo.dst, echo[IP].dst, echo[IP].len) == (HOST_MAC, source, 28 + len(payload))
        found = bytes(echo)[34 : 14 + echo[IP].len]
        expected = bytes(ICMP(type=0, id=identifier, seq=number) / payload)
        assert found == expected or (expected[2:4], found) == (
            b"\0\0", expected[:2] + b"\xff\xff" + expected[4:],
        )  # fmt: skip
    assert not await wire.exchange(ether() / ip() / ICMP() / bytes(longest + 1))


def bad_frames(request):
    """Each differs in one respect from a frame that is answered."""
    good, ping = bytes(carrying(request)), ICMP() / b"ping"

    def framed(contents, flip=0, error_at=None):
        frame = GmiiFrame.from_payload(bytes(contents), min_len=0)
        frame.data[-1] ^= flip
        frame.error = [place == error_at for place in range(len(frame.data))]
        return frame

    def with_bit_flipped(contents, place):
        contents = bytearray(bytes(contents))
        contents[place] ^= 1
        return bytes(contents)

    def for_both(name, **changes):
        yield f"{name}, UDP", ether() / ip(**changes) / udp() / request
        yield f"{name}, ping", ether() / ip(**changes) / ping

    padded = good.ljust(60, b"\0")
    yield "wrong FCS", framed(padded, flip=0x80)
    for place in (2, 30, len(padded) + 11):
        yield f"error in byte {place}", framed(padded, error_at=place)
    yield "no start of frame", GmiiFrame(b"\x55" * 8 + seal(padded))
    yield "only a preamble", GmiiFrame(b"\x55" * 7 + b"\xd5")
    yield "runt", framed(padded[:59])
    yield "runt ARP", framed(bytes(ether() / arp()).ljust(59, b"\0"))
    yield "giant", framed(good.ljust(1515, b"\0"))
    yield "giant beyond the counter", framed(good.ljust(2048 + 100, b"\0"))
    for place in range(6):
        yield f"other MAC, byte {place}", with_bit_flipped(good, place)
    yield "broadcast UDP", ether(dst="ff:ff:ff:ff:ff:ff") / ip() / udp() / request
    yield "multicast source", ether(src="01:00:5e:00:00:01") / ip() / udp() / request
    yield "VLAN", ether() / Dot1Q() / ip() / udp() / request
    yield "other type", ether(type=0x0801) / ip() / udp() / request
    yield from for_both("version 6", version=6)
    yield from for_both("options", options=[IPOption_NOP()] * 4)
    yield from for_both("first fragment", flags="MF")
    yield from for_both("later fragment", frag=1)
    yield from for_both("far fragment", frag=0x100)
    yield from for_both("IP checksum", chksum=0x1234)
    yield from for_both("other protocol", proto=6)
    for target in ("193.0.2.50", "192.1.2.50", "192.0.3.50", "192.0.2.255"):
        yield from for_both(f"to {target}", dst=target)
    for source in ("0.0.0.0", "127.0.0.1", "224.0.0.1", "255.255.255.255", BOARD_IP):
        yield from for_both(f"from {source}", src=source)
    for length in (0, 5, 27, 47, 2048 + 32):
        yield f"ping with IP length {length}", ether() / ip(len=length) / ICMP()
    yield "IP length beyond the frame", ether() / ip(len=60) / udp(len=40, chksum=0) / request
    for length in (22, 26, 2048 + 24):
        yield f"UDP length {length}", ether() / ip() / udp(len=length, chksum=0) / request
    yield "UDP checksum", ether() / ip() / udp(chksum=0x1234) / request
    yield "half a UDP checksum", ether() / ip() / udp(chksum=0x0001) / request
    yield "other port", ether() / ip() / udp(dport=PORT + 1) / request
    yield "from port 0", ether() / ip() / udp(sport=0) / request
    yield "request's CRC", carrying(with_bit_flipped(request, 9))
    yield "short request", carrying(seal(request[:10]))
    yield "odd request", carrying(seal(request[:-4] + b"\0"))
    yield "a reply", carrying(seal(b"fb" + request[2:-4]))
    yield "later version", carrying(seal(b"FB\x02" + request[3:-4]))
    yield "unknown kind", carrying(seal(request[:3] + b"\x81" + request[4:-4]))
    yield "ICMP checksum", ether() / ip() / ICMP(chksum=0x1234) / b"ping"
    yield "echo reply", ether() / ip() / ICMP(type=0) / b"ping"
    yield "ICMP code", ether() / ip() / ICMP(code=1) / b"ping"
    yield "ARP reply", ether() / arp(op=2)
    yield "ARP for another", ether() / arp(pdst="192.0.2.51")
    yield "ARP to another", ether(dst="02:00:00:00:00:01") / arp()
    yield "ARP from a group", ether() / arp(hwsrc="ff:ff:ff:ff:ff:ff")
    for place in range(14, 21):
        yield f"ARP of another kind, byte {place}", with_bit_flipped(ether() / arp(), place)


@cocotb.test()
async def bad_frames_are_ignored_and_the_next_good_one_is_answered(dut):
    wire = await Wire.start(dut)
    await wire.own()
    (before,) = await wire.ask(stranger := control(POLL, wire.session ^ 1))
    for ticket, (name, frame) in enumerate(bad_frames(control(POLL, wire.session, 0xBAD)), 1):
        answers = await wire.exchange(frame, carrying(control(POLL, wire.session, ticket)))
        assert [UDP in each and Reply(each).ticket for each in answers] == [ticket], name
    # Only the first six are damaged as frames. The stranger's second poll counts too.
    (after,) = await wire.ask(stranger)
    assert after.position - before.position == 6
    assert after.accepted - before.accepted == 2 * ticket - 6 + 1


@cocotb.test()
async def unusual_good_frames_are_answered(dut):
    wire = await Wire.start(dut)
    await wire.own()
    poll = control(POLL, wire.session)
    padded = bytes(carrying(poll)).ljust(60, b"\0")
    for frame in [
        ether() / ip() / udp(chksum=0) / poll,
        ether() / ip(flags="DF", ttl=1, tos=0xFF, id=0xFFFF) / udp() / poll,
        padded.ljust(1514, b"\xa5"),
        GmiiFrame(b"\xd5" + seal(padded)),
    ]:
        assert len(await wire.exchange(frame)) == 1


@cocotb.test()
async def damaged_commands_never_reach_the_core(dut):
    wire = await Wire.start(dut)
    await wire.own()
    wire.source.ifg = 1
    assert not await wire.exchange(*dict(bad_frames(data(wire.session, 0, b""))).values())
    strays = [data(wire.session ^ 1 << 8 * byte, 0, READ_ID) for byte in range(4)]
    early = [data(wire.session, 1 << 8 * byte, READ_ID) for byte in range(4)]
    assert not await wire.ask(*strays, *early)
    await wire.reads_its_name()
    assert not await wire.ask(data(wire.session, 0, READ_ID))
    await wire.reads_its_name(1)


@cocotb.test()
async def the_ring_takes_what_fits_and_no_word_more(dut):
    wire = await Wire.start(dut)
    await wire.own()
    # Without a grant the answers stay, and soon the bridge takes no more commands.
    await wire.ask(control(POLL, wire.session, grant=0), data(wire.session, 0, READ_ID * 100))
    (status,) = await wire.ask(control(POLL, wire.session, grant=0))
    assert (status.accepted, status.position) == (1, 0)
    full, rest = divmod(status.room, 728)
    sizes = [*enumerate([728] * full, 1), (full + 1, rest + 1)]
    await wire.ask(*(data(wire.session, number, READ_ID * size) for number, size in sizes))
    (status,) = await wire.ask(control(POLL, wire.session, grant=0))
    assert (status.accepted, status.room) == (full + 1, rest)
    await wire.ask(data(wire.session, full + 1, READ_ID * rest))
    (status,) = await wire.ask(control(POLL, wire.session, grant=0))
    assert (status.accepted, status.room) == (full + 2, 0)
    replies = await wire.ask(control(POLL, wire.session, grant=1))
    assert [reply.position for reply in replies] == list(range(0, 256, 18))
    assert {reply.pixels[:4] for reply in replies} == {b"BNAF"}


@cocotb.test()
async def the_board_has_one_owner(dut):
    wire = await Wire.start(dut)
    await wire.own()
    await wire.reads_its_name()
    (again,) = await wire.ask(control(OPEN, wire.session, 0x1234))
    assert (again.flags, again.accepted, again.position) == (OWNED | USED, 1, 18)
    other, mac = wire.session ^ 0x80000000, "02:00:00:00:00:09"
    for kind, ticket in [(OPEN, 0x1234), (POLL, 1), (CLOSE, 0x1234), (TAKE_OVER, 0x1334)]:
        (frame,) = await wire.exchange(ether(src=mac) / ip() / udp() / control(kind, other, ticket))
        refusal = Reply(frame, mac)
        assert (refusal.flags, refusal.session) == (COUNTED | REFUSED | OWNED | USED, other)
        assert (refusal.ticket, refusal.pixels) == (0x1234, b"")
    await wire.reads_its_name(1)

    first, wire.session = wire.session, other
    await wire.own()
    assert not await wire.ask(data(first, 0, READ_ID))
    await wire.reads_its_name()
    (closed,) = await wire.ask(control(CLOSE, other))
    assert closed.flags == COUNTED | REFUSED | USED
    assert not await wire.ask(data(other, 1, READ_ID))


@cocotb.test()
async def a_core_that_lost_its_clock_ends_the_session(dut):
    wire = await Wire.start(dut)
    await wire.own()
    await wire.reads_its_name()
    dut.rst.value = 1
    await Timer(20, "ns")
    dut.rst.value = 0
    (reply,) = await wire.ask(control(POLL, wire.session))
    assert reply.flags == COUNTED | REFUSED


def memories_in(scope):
    for child in scope:
        if isinstance(child, ArrayObject):
            yield child
        elif isinstance(child, HierarchyObject):
            yield from memories_in(child)


def registers_in(scope, verilog):
    module = re.search(rf"^module {scope._def_name} .*?^endmodule", verilog, re.M | re.S)[0]
    for name in sorted(set(re.findall(r"^  (?:output )?reg (?:\S+ )*?(\w+) = ", module, re.M))):
        if re.search(rf"\b{name}(\[[\d:]+\])? <= ", module):
            yield scope[name]
    for child in scope:
        if isinstance(child, HierarchyObject) and child._def_name.startswith("fanbeam"):
            yield from registers_in(child, verilog)


@cocotb.test()
async def the_network_side_recovers_from_any_state(dut):
    wire = await Wire.start(dut)
    await wire.own()
    # Memories hold anything on a chip, but never the simulator's unknown value.
    for memory in memories_in(dut):
        for word in memory:
            word.value = 0
    registers = list(registers_in(dut.station, Path(os.environ["STACK_VERILOG"]).read_text()))
    assert sum(map(len, registers)) > 1000
    for _ in range(6):
        await FallingEdge(dut.rx_clk)
        for register in registers:
            register.value = random.getrandbits(len(register))
        await Timer(40, "us")
        wire.listen()
        wire.session = random.getrandbits(32)
        await wire.own()
        await wire.reads_its_name()
        assert len(await wire.exchange(ether() / arp())) == 1


@cocotb.test()
async def a_frame_whose_token_is_lost_still_ends(dut):
    wire = await Wire.start(dut)
    wire.source.send_nowait(GmiiFrame.from_payload(bytes(ether() / arp())))
    await with_timeout(RisingEdge(dut.tx_ctl), 10, "us")
    await FallingEdge(dut.rx_clk)
    dut.station.sender.token.value = 0
    await Timer(20, "us")
    assert not dut.tx_ctl.value
    wire.listen()
    assert len(await wire.exchange(ether() / arp())) == 1


def run(folder, design="small", match=""):
    """How many tests ran, and how many of them failed."""
    from ethernet_boards import summing_verilog

    source = folder / "board.v"
    source.write_text(summing_verilog(**SMALL if design == "small" else {}))
    runner = get_runner("icarus")
    runner.build(sources=[source], hdl_toplevel="fanbeam_board", build_dir=folder)
    results = runner.test(
        test_module="stack_bench", hdl_toplevel="fanbeam_board", seed=1, test_filter=match or None,
        extra_env={"STACK": design, "STACK_VERILOG": str(source)},
    )  # fmt: skip
    return get_results(results)


if __name__ == "__main__":
    os.environ.pop("PYTEST_CURRENT_TEST", None)
    with tempfile.TemporaryDirectory() as scratch:
        ran, failed = run(Path(scratch), match="".join(sys.argv[1:]))
    print(f"FAIL: {failed} of {ran}" if failed else f"PASS: {ran}" if ran else "no test ran")
