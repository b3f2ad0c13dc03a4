"""Linux's own ARP, ping and UDP against the simulated pins. Run it in a new network namespace."""

import fcntl
import os
import select
import struct
import subprocess
import threading

import numpy as np
import pytest
from ethernet_boards import IP, summed_tile, summing_network

from fanbeam.errors import FanbeamError
from fanbeam.host.udp import open_udp
from fanbeam.host.udp.ownership import Patience
from fanbeam.sim.ethernet.frames import finished

TUNSETIFF, IFF_TAP, IFF_NO_PI = 0x400454CA, 0x0002, 0x1000
HOST, NOBODY, EVERYBODY = (IP - 49, IP + 1, IP + 205)


def run(*command):
    return subprocess.run(command, check=True, capture_output=True, text=True, timeout=120).stdout


def carry(tap, pins, stopping):
    while not stopping.is_set():
        while select.select([tap], [], [], 0)[0]:
            pins.put(finished(os.read(tap, 2048)))
        for _, frame in pins.run(512):
            assert frame == finished(frame[:-4])
            os.write(tap, frame[:-4])


def refused(address, message):
    with pytest.raises(FanbeamError, match=message):
        with open_udp(f"udp://{address}", Patience(silence=1)):
            pass


def talk():
    for size in ("56", "1472"):
        answer = run("ping", "-n", "-c", "3", "-i", "0.2", "-W", "20", "-s", size, str(IP))
        assert " 3 received" in answer and "wrong data" not in answer and "BAD" not in answer
    assert "02:fb:c0:00:02:32" in run("ip", "neighbour", "show", str(IP))
    tiles = [summed_tile(seed, 100_000, 20_000) for seed in range(3)]
    with open_udp(f"udp://{IP}") as port:
        for future, (_, expected) in zip([port.submit(w) for w, _ in tiles], tiles, strict=True):
            np.testing.assert_array_equal(future.result(120), expected)
    refused(NOBODY, "no board answers")
    refused(EVERYBODY, "is a broadcast")


def main():
    assert not run("ip", "-brief", "link", "show", "up"), "this is not a new network namespace"
    refused(IP, "has no route")
    tap = os.open("/dev/net/tun", os.O_RDWR)
    fcntl.ioctl(tap, TUNSETIFF, struct.pack("16sH22x", b"board", IFF_TAP | IFF_NO_PI))
    run("ip", "address", "add", f"{HOST}/24", "broadcast", "+", "dev", "board")
    run("ip", "link", "set", "board", "up")
    stopping = threading.Event()
    wire = threading.Thread(target=carry, args=(tap, summing_network().pins, stopping))
    wire.start()
    try:
        talk()
    finally:
        stopping.set()
        wire.join()
    print("PASS")


if __name__ == "__main__":
    main()
