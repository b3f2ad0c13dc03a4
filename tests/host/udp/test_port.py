"""The driver, with its socket and thread, against the emulator. Everything stays on loopback."""

import select
import socket
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager

import numpy as np
import pytest
from ethernet_boards import CLOCK_HZ, meddler, summed_tile, summing_network

from fanbeam.core import registers
from fanbeam.errors import FanbeamError
from fanbeam.host.udp import open_udp
from fanbeam.host.udp.address import resolve
from fanbeam.host.udp.channel import Channel
from fanbeam.host.udp.ownership import Patience, claim
from fanbeam.host.udp.process_port import open_in_process
from fanbeam.sim.ethernet.emulator import EthernetEmulator
from fanbeam.sim.ethernet.network import Faults

HASTY = Patience(keep_alive=0.05, abandoned=1.0, silence=1.0)
SCRATCH = 0x100


@pytest.fixture
def emulator():
    emulator = EthernetEmulator(summing_network(round_trip_us=20))
    with emulator.running():
        yield emulator


def check_tiles(port, count=3):
    tiles = [summed_tile(seed, 14_000, 3000) for seed in range(count)]
    for future, (_, expected) in zip([port.submit(w) for w, _ in tiles], tiles, strict=True):
        np.testing.assert_array_equal(future.result(120), expected)


@contextmanager
def proxy(url, there, back):
    """A port for one host. Each datagram is replaced by those that `there` or `back` returns."""
    outer, inner = (socket.socket(socket.AF_INET, socket.SOCK_DGRAM) for _ in range(2))
    outer.bind(("127.0.0.1", 0))
    inner.connect(resolve(url))
    stopping = threading.Event()

    def forward():
        while not stopping.is_set():
            for ready in select.select([outer, inner], [], [], 0.05)[0]:
                if ready is outer:
                    datagram, host = outer.recvfrom(2048)
                    for each in there(datagram):
                        inner.send(each)
                else:
                    for each in back(inner.recv(2048)):
                        outer.sendto(each, host)

    with outer, inner, ThreadPoolExecutor(1) as pool:
        pool.submit(forward)
        try:
            yield f"udp://127.0.0.1:{outer.getsockname()[1]}"
        finally:
            stopping.set()


@pytest.mark.parametrize("batch", [True, False])
def test_registers_and_tiles_run_in_order(emulator, batch, monkeypatch):
    monkeypatch.setitem(Channel.__init__.__kwdefaults__, "batch", batch and sys.platform == "linux")
    with open_udp(emulator.port) as port:
        assert (port.pixel_bits, port.ring_bytes, port.clock_hz) == (18, 16384, CLOCK_HZ)
        work, expected = summed_tile(9, 20_000, 64)
        futures = [port.submit(work) for _ in range(3)]
        port.write([(SCRATCH, word) for word in (*range(700), 0xFEDC8765)])
        assert all(future.done() for future in futures)
        assert port.read([SCRATCH, registers.ID.address] * 20) == [0xFEDC8765, registers.MAGIC] * 20
        for future in futures:
            np.testing.assert_array_equal(future.result(), expected)
        assert port.counters.datagrams_resent == port.counters.tiles_redone == 0
    with pytest.raises(FanbeamError, match="has been closed"):
        port.read([SCRATCH])


@pytest.mark.parametrize("opened", [open_udp, open_in_process])
def test_commands_may_be_changed_once_their_tile_is_done(emulator, opened):
    works = [summed_tile(seed, 14_000, 32) for seed in range(2)]
    buffer = np.concatenate(works[0][0].commands)
    with opened(emulator.port) as port:
        for work, expected in works:
            buffer[:] = np.concatenate(work.commands)
            reused = type(work)(commands=[buffer], pixels=32, clocks_per_word=1)
            np.testing.assert_array_equal(port.submit(reused).result(60), expected)


def test_a_port_in_a_process_of_its_own_runs_in_order_and_frees_the_board(emulator):
    with open_in_process(emulator.port) as port:
        work, expected = summed_tile(9, 20_000, 64)
        futures = [port.submit(work) for _ in range(3)]
        port.write([(SCRATCH, 0xFEDC8765)])
        assert port.read([SCRATCH]) == [0xFEDC8765]
        for future in futures:
            np.testing.assert_array_equal(future.result(), expected)
        with open_in_process(emulator.port) as other, pytest.raises(FanbeamError, match="is busy"):
            other.read([SCRATCH])
    with pytest.raises(FanbeamError, match="has ended"):
        port.read([SCRATCH])
    with open_udp(emulator.port) as port:
        check_tiles(port, 1)


def test_a_meddling_proxy_costs_no_pixel(emulator):
    with proxy(emulator.port, meddler(1), meddler(2)) as url, open_udp(url) as port:
        check_tiles(port)
        port.write([(SCRATCH, 77)])
        assert port.read([SCRATCH] * 60) == [77] * 60
        assert port.counters.reads_redone and port.counters.datagrams_resent


def test_a_second_host_is_told_that_the_board_is_busy_and_spoils_nothing(emulator):
    with open_udp(emulator.port) as port, ThreadPoolExecutor(1) as pool:
        running = pool.submit(check_tiles, port)
        with pytest.raises(FanbeamError, match="busy with another host"), open_udp(emulator.port):
            pass
        running.result()
    with open_udp(emulator.port, Patience(abandoned=100)) as port:
        check_tiles(port, 1)


def test_a_killed_host_can_start_again(emulator):
    script = (
        "import sys, time, numpy as np; from fanbeam.host.udp import open_udp\n"
        "from fanbeam.host.session import TileWork\n"
        "with open_udp(sys.argv[1]) as port:\n"
        "    half = np.array([0, 64, 999 << 2, 5, 5], np.uint16)\n"
        "    port.submit(TileWork(commands=[half], pixels=64, clocks_per_word=1))\n"
        "    print(flush=True); time.sleep(60)"
    )
    command = [sys.executable, "-c", script, emulator.port]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as host:
        assert host.stdout.readline()
        host.kill()
    with open_udp(emulator.port, Patience(abandoned=0.5)) as port:
        check_tiles(port, 1)


def test_a_host_that_was_taken_for_dead_is_told_so(emulator):
    cut = threading.Event()

    def cable(datagram):
        return [] if cut.is_set() else [datagram]

    with proxy(emulator.port, cable, cable) as url, open_udp(url) as port:
        cut.set()
        with closing(Channel(emulator.port)) as channel:
            claim(channel, 5, Patience(abandoned=0.3))
        cut.clear()
        with pytest.raises(FanbeamError, match="another host took the board"):
            check_tiles(port)


@pytest.mark.parametrize("opened", [open_udp, open_in_process])
def test_a_board_that_was_loaded_again_says_so(emulator, opened):
    with opened(emulator.port) as port:
        port.read([SCRATCH])
        pins = summing_network().pins
        pins.run(emulator.network.pins.now)
        emulator.network.pins = pins
        with pytest.raises(FanbeamError, match="was reset or loaded again"):
            check_tiles(port)


def test_a_pulled_cable_is_named(emulator):
    with open_udp(emulator.port, HASTY) as port:
        emulator.network.to_board = Faults(drop=1)
        with pytest.raises(FanbeamError, match="stopped answering; check its cable"):
            check_tiles(port)


def test_a_way_that_is_too_narrow_for_full_frames_is_named(emulator):
    with proxy(emulator.port, lambda sent: [sent] * (len(sent) < 1400), lambda sent: [sent]) as url:
        with open_udp(url, Patience(standstill=1.0)) as port:
            with pytest.raises(FanbeamError, match=r"no data gets through.*MTU"):
                check_tiles(port)


def test_a_wrong_address_is_named():
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as mute:
        mute.bind(("127.0.0.1", 0))
        url = f"udp://127.0.0.1:{mute.getsockname()[1]}"
        with pytest.raises(FanbeamError, match="no board answers at udp"), open_udp(url, HASTY):
            pass
    with pytest.raises(FanbeamError, match="is closed, so that is no board"), open_udp(url):
        pass


def test_the_driver_needs_neither_amaranth_nor_verilator():
    script = (
        "import sys; sys.modules.update(verilator=None, amaranth=None)\n"
        "import fanbeam.cli, fanbeam.engines, fanbeam.host.ports, fanbeam.host.udp"
    )
    subprocess.run([sys.executable, "-c", script], check=True)
