"""The blink codes and the counts of frames, at a board's emulated pins."""

import re
from itertools import cycle

import pytest
from ethernet_boards import SteppedHost, summing_network, summing_verilog

from fanbeam.core.udp_protocol import WIRE_HZ, Reply, Request
from fanbeam.gateware.ethernet.ethernet_core import BLINK_LED
from fanbeam.host.udp.datagrams import control, status_of
from fanbeam.sim.ethernet.frames import Node, udp_frame
from fanbeam.sim.ethernet.pins import PREAMBLE, RgmiiPins

FLASH_SECONDS = 8e-6
LOOKS = 8
"""At the LED, during one flash."""
FRAME = udp_frame(Node.host(1), Node.host(2), b"for somebody else")
GOOD, BAD = (FRAME, PREAMBLE), (FRAME[:-1] + bytes([FRAME[-1] ^ 1]), PREAMBLE)
GARBLED = b"\x5a" * 64, b"\x55" * 8
"""No start of a frame can be found in it."""


def design(core_hz):
    return {"clock_hz": core_hz, "flash_seconds": FLASH_SECONDS}


def board(core_hz, wire_hz=WIRE_HZ):
    """The emulated PHY always counts as 125 MHz, so a slower one is a faster core."""
    return RgmiiPins(summing_verilog(**design(core_hz)), core_hz * WIRE_HZ / wire_hz)


def codes(pins, wait, frames=()):
    """The flashes that an owner would count between two long pauses, over some rounds."""
    seen, coming = "", cycle(frames)
    for look in range(5 * 16 * LOOKS):
        if frames and look % (2 * LOOKS) == 0:
            frame, preamble = next(coming)
            pins.put(frame, preamble=preamble)
        wait()
        seen += str(pins.leds >> BLINK_LED & 1)
    rounds = re.split(f"0{{{3 * LOOKS},}}", seen)[2:-1]
    flashes = [re.findall("1+", each) for each in rounds]
    assert len(rounds) >= 2 and {len(f) for each in flashes for f in each} <= {7, 8, 9}
    return {len(each) for each in flashes}


def byte_times(pins, wire_hz=WIRE_HZ):
    return lambda: pins.run(round(FLASH_SECONDS / LOOKS * wire_hz))


CLOCKS = [157_500_000, pytest.param(10_000_000, marks=pytest.mark.slow)]


@pytest.mark.thorough
@pytest.mark.parametrize("core_hz", CLOCKS)
def test_one_flash_while_the_phy_gives_no_clock(core_hz):
    pins = board(core_hz)
    assert pins.leds >> BLINK_LED & 1, "lit throughout the reset, as without a PLL's lock"
    for _ in range(2):
        assert codes(pins, lambda: pins.run_core(round(FLASH_SECONDS / LOOKS * core_hz))) == {1}
        assert codes(pins, byte_times(pins)) == {3}


@pytest.mark.thorough
@pytest.mark.parametrize("core_hz", CLOCKS)
@pytest.mark.parametrize("wire_hz", [25e6, 2.5e6])
def test_two_flashes_on_a_slower_link_whatever_comes(core_hz, wire_hz):
    pins, steps = board(core_hz, wire_hz), cycle([0.5, -0.5] if wire_hz < 1e7 else [0])
    per_look = FLASH_SECONDS / LOOKS * wire_hz
    assert codes(pins, lambda: pins.run(round(per_look + next(steps))), [GOOD]) == {2}


@pytest.mark.thorough
@pytest.mark.parametrize("core_hz", CLOCKS)
def test_three_to_six_flashes_follow_the_latest_frames(core_hz):
    pins = board(core_hz)
    for frames, flashes in [
        ([], 3), ([BAD], 4), ([GOOD, GOOD, BAD], 5), ([GOOD], 6), ([GARBLED], 4), ([], 3),
    ]:  # fmt: skip
        assert codes(pins, byte_times(pins), frames) == {flashes}


@pytest.mark.thorough
def test_a_stranger_is_told_the_counts_and_the_owner_its_status():
    network = summing_network(design=design(CLOCKS[0]), round_trip_us=0)
    owner = SteppedHost(network)

    def counts():
        network.send("stranger", control(Request.POLL, 7, 0))
        ((_, datagram),) = network.run(1000)
        status = status_of(datagram, 7)
        assert status.flags & Reply.REFUSED and status.flags & Reply.COUNTED
        return status.accepted, status.position

    assert counts() == (2, 0)
    for frame, preamble in [GOOD] * 300 + [BAD] * 5 + [GARBLED] * 2 + [(b"", b"\x55")]:
        network.pins.put(frame, preamble=preamble)
    network.run(40_000)
    assert counts() == (303, 8)
    status = owner.ask(Request.POLL)
    assert (status.flags & Reply.COUNTED, status.accepted, status.position) == (0, 0, 0)
