"""The driver against the link's gateware, with a stand-in core that echoes what it gets."""

import itertools
import os
import subprocess
import sys
import threading
from fractions import Fraction
from functools import cache

import numpy as np
import pytest
from echo_core import LAST_ADDRESS, PAUSE, EchoCore, echoed
from hypothesis import given
from hypothesis import strategies as st

from fanbeam.common.arrays import no_progress
from fanbeam.core import registers
from fanbeam.core.serial_protocol import BAUD_RATES, ESCAPE, FLAG, FRESH, Command, Request
from fanbeam.errors import FanbeamError
from fanbeam.gateware.serial.serial_core import LINKED_LED, SerialCore
from fanbeam.gateware.serial.uart import bit_period
from fanbeam.gateware.verilog.convert import to_verilog
from fanbeam.host.framing import FrameReader, encode_frame
from fanbeam.host.link import LinkPort
from fanbeam.host.pipe import Pipe
from fanbeam.host.serial_port import SerialTransport, open_port
from fanbeam.sim.emulator import TOP, Emulator, Noise, SerialPins

FAST = Fraction(3)
UNEVEN = Fraction(125, 12)
READ_ID = bytes([registers.ID.address | Command.READ, 0])


@cache
def verilog(clocks_per_bit, ring):
    return to_verilog(SerialCore(EchoCore(), clocks_per_bit=clocks_per_bit, ring_bytes=ring), TOP)


def board(clocks_per_bit=FAST, ring=512, host_speed=1.0):
    return SerialPins(verilog(clocks_per_bit, ring), float(clocks_per_bit) / host_speed)


class Cable:
    """A transport on the board's own time. Replies take `latency` byte times to reach the host."""

    name = "the cable"
    STEP = 32

    def __init__(self, pins, up=None, down=None, latency=0):
        self.pins, self.up, self.down = pins, up or Noise(), down or Noise()
        self.backlog = b""
        self.under_way = [b""] * (latency // self.STEP)
        self.slots = 0

    def send(self, data):
        self.backlog += self.up(data)

    def receive(self):
        data, self.backlog = self.backlog[: self.STEP], self.backlog[self.STEP :]
        self.slots += self.STEP
        self.under_way.append(self.down(self.pins.run(data, self.STEP)))
        return self.under_way.pop(0)

    def retune(self):
        pass


def random_packets(*lengths):
    generator = np.random.default_rng(len(lengths))
    return [generator.integers(0, 1 << 16, length, dtype=np.uint16) for length in lengths]


def assert_echoes(port, packets):
    words = sum(map(len, packets))
    np.testing.assert_array_equal(port.stream(packets, words, words, no_progress), echoed(packets))


def replies(pins, data, slots=60):
    return FrameReader().feed(pins.run(data, len(data) + slots))


def request(ticket, control, payload=b""):
    return encode_frame(bytes([ticket, control, 0]) + payload)


def linked_board():
    pins = board()
    replies(pins, request(1, Request.RESET))
    return pins


awkward_bytes = st.lists(st.sampled_from([FLAG, ESCAPE, 0x5D, 0x5E, 0, 255]), min_size=1).map(bytes)


@given(st.lists(awkward_bytes | st.binary(min_size=1)), st.integers(1, 9))
def test_frames_survive_any_split(bodies, step):
    wire, reader = b"".join(map(encode_frame, bodies)), FrameReader()
    found = [reader.feed(wire[start : start + step]) for start in range(0, len(wire), step)]
    assert list(itertools.chain(*found)) == bodies


def test_frame_has_the_published_check_value():
    assert encode_frame(b"123456789") == b"\x7e123456789\x26\x39\xf4\xcb\x7e"


@given(st.fractions(3, 4000))
def test_bit_period_is_within_a_thousandth(clocks_per_bit):
    assert abs(bit_period(clocks_per_bit) / clocks_per_bit - 1) <= 0.001


@pytest.mark.parametrize(
    ("clocks_per_bit", "ring", "host_speed"),
    [(FAST, 512, 1), (FAST, 512, 0.995), (FAST, 512, 1.005), (UNEVEN, 4096, 0.98),
     (UNEVEN, 4096, 1.02)],
)  # fmt: skip
def test_clean_line_needs_no_retry(clocks_per_bit, ring, host_speed):
    port = LinkPort(Pipe(Cable(board(clocks_per_bit, ring, host_speed))))
    assert port.pipe.ring == ring
    port.write([(0xFFFC, 0x7E7D_5E5D)])
    assert port.read([0, LAST_ADDRESS, 8]) == [registers.MAGIC, 0xFFFC, 0x7E7D_5E5D]
    assert_echoes(port, [*random_packets(1, 2, 4109), np.full(300, 0x7E7D, np.uint16)])
    assert port.pipe.resends == port.pipe.rewinds == 0


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(("corrupt", "drop"), [(0.002, 0), (0, 0.002), (0.002, 0.002)])
def test_noisy_line_delivers_everything_once(corrupt, drop, seed):
    up, down = Noise(corrupt, drop, seed), Noise(corrupt, drop, seed + 100)
    port = LinkPort(Pipe(Cable(board(), up, down, latency=64 * seed)))
    port.write([(PAUSE, 9000 * (seed % 2))])
    assert_echoes(port, random_packets(700, 1, 30, 900))
    assert port.pipe.resends > 0
    assert port.pipe.rewinds > 0


def test_stalled_core_is_never_overrun():
    port = LinkPort(Pipe(Cable(board())))
    port.write([(PAUSE, 100_000)])
    assert_echoes(port, random_packets(10, 1000, 1000))
    assert port.pipe.resends == 0


def test_latency_does_not_slow_the_line():
    # 600 byte times are 2 ms at 3 Mbaud.
    cable = Cable(board(UNEVEN, 4096), latency=600)
    port = LinkPort(Pipe(cable))
    start = cable.slots
    port.write([(0x100, n) for n in range(4000)])
    assert cable.slots - start < 1.1 * 6 * 4000


def test_board_refuses_every_flipped_bit_and_lost_byte():
    pins, frame = linked_board(), request(2, Request.DATA, READ_ID)
    inside = range(1, len(frame) - 1)
    damaged = [frame[:n] + frame[n + 1 :] for n in inside]
    for n, bit in itertools.product(inside, range(8)):
        damaged.append(frame[:n] + bytes([frame[n] ^ 1 << bit]) + frame[n + 1 :])
    # The check of no bytes at all is four zeros, as a line held low would give.
    damaged.append(bytes([FLAG, 0, 0, 0, 0, FLAG]))
    for wire in damaged:
        assert set(replies(pins, wire)) == {bytes([1, FRESH, 0, 0, 0])}
    assert b"".join(reply[5:] for reply in replies(pins, frame)) == b"BNAF"


def test_board_takes_a_repeated_frame_once():
    frame = request(2, Request.DATA, READ_ID)
    assert b"".join(reply[5:] for reply in replies(linked_board(), frame + frame)) == b"BNAF"


def test_board_drops_a_frame_that_its_ring_cannot_hold():
    assert replies(linked_board(), request(2, Request.DATA, READ_ID * 255))[-1][:2] == b"\x02\x80"


def test_board_takes_no_data_before_a_reset():
    pins = board()
    assert replies(pins, bytes(20) + request(7, Request.DATA, READ_ID))[-1][:2] == b"\x07\x80"
    assert not pins.leds >> LINKED_LED & 1
    replies(pins, request(8, Request.RESET))
    assert pins.leds >> LINKED_LED & 1


@pytest.mark.parametrize("after", [1, 300, 2000, 5000])
def test_new_host_follows_one_that_died(after):
    cable = Cable(board(), latency=96)
    first = LinkPort(Pipe(cable))

    def die(done, total):
        if done >= after:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        first.stream(random_packets(2000), 2000, 2000, die)
    with pytest.raises(FanbeamError, match="broke off"):
        first.read([0])
    cable.backlog = cable.backlog[:-7]
    assert_echoes(LinkPort(Pipe(cable)), random_packets(500, 3))


def test_board_that_restarts_is_reported():
    cable = Cable(board())
    port = LinkPort(Pipe(cable))
    port.read([0])
    cable.pins = board()
    with pytest.raises(FanbeamError, match="was reset"):
        port.read([0])


def test_board_that_falls_silent_is_reported():
    cable = Cable(board())
    port = LinkPort(Pipe(cable))
    port.pipe.timeout, cable.down.drop = 0.2, 1
    with pytest.raises(FanbeamError, match="nothing came from the cable"):
        port.read([0])


def test_missing_and_surplus_pixels_are_reported():
    port = LinkPort(Pipe(Cable(board())))
    with pytest.raises(FanbeamError, match="more pixels"):
        port.stream(random_packets(5), 5, 4, no_progress)
    port = LinkPort(Pipe(Cable(board())))
    port.pipe.timeout = 0.3
    with pytest.raises(FanbeamError, match="no data has got through"):
        port.stream(random_packets(5), 5, 6, no_progress)


class Bridge:
    """A pyserial port that garbles all bytes at any rate but the board's, and refuses 12 Mbaud."""

    port, in_waiting = "the bridge", 0

    def __init__(self, baud):
        self.baud, self.cable = baud, Cable(board())

    def set_rate(self, rate):
        if rate > 6_000_000:
            raise ValueError("invalid baud rate")
        self.rate = rate
        self.cable.up.corrupt = self.cable.down.corrupt = float(rate != self.baud)

    baudrate = property(fset=set_rate)

    def write(self, data):
        self.cable.send(data)

    def read(self, count):
        return self.cable.receive()


@pytest.mark.parametrize("baud", [3_000_000, min(BAUD_RATES)])
def test_baud_rate_is_found(baud):
    bridge = Bridge(baud)
    assert_echoes(LinkPort(Pipe(SerialTransport(bridge))), random_packets(50))
    assert bridge.rate == baud


@pytest.mark.parametrize(
    ("url", "message"),
    [("missing", "no such device"), ("nonsense://x", "cannot open"), ("loop://", "form no frame")],
)
def test_wrong_port_is_explained(url, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(FanbeamError, match=message), open_port(url, timeout=0.3):
        pass


def test_silent_and_unplugged_ports_are_explained():
    far_end, near_end = os.openpty()
    url = os.ttyname(near_end)
    with pytest.raises(FanbeamError, match="nothing came"), open_port(url, timeout=0.3):
        pass
    unplug = threading.Thread(target=lambda: (os.read(far_end, 1), os.close(far_end)))
    os.read(far_end, 4096)
    unplug.start()
    with pytest.raises(FanbeamError, match="stopped working"), open_port(url):
        pass
    unplug.join()
    os.close(near_end)


KILLED_HOST = """
import os, signal, sys, numpy
from fanbeam.host.serial_port import open_port
with open_port(sys.argv[1]) as port:
    die = lambda done, total: done > 5000 and os.kill(os.getpid(), signal.SIGKILL)
    port.stream([numpy.arange(9000, dtype="u2")], 9000, 9000, die)
"""


def test_emulator_serves_one_host_after_another():
    with Emulator(board()).running() as url:
        assert subprocess.run([sys.executable, "-c", KILLED_HOST, url]).returncode == -9
        with open_port(url) as port:
            with pytest.raises(FanbeamError, match="another program"), open_port(url):
                pass
            assert_echoes(port, random_packets(1000, 1))
