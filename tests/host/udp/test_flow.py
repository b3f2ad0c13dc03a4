"""The driver and the simulated pins on one clock, so that every run is the same."""

import random
from dataclasses import replace

import numpy as np
import pytest
from ethernet_boards import REST, SteppedHost, meddler, summed_tile, summing_network

from fanbeam.core.udp_protocol import DATA_WORDS, DATAGRAM_BYTES, FRAMING_BYTES, WIRE_HZ
from fanbeam.errors import FanbeamError
from fanbeam.host.link import write_commands
from fanbeam.host.udp.orders import Kind, plain_order, tile_order
from fanbeam.sim.ethernet.frames import Node, finished, stray_frame
from fanbeam.sim.ethernet.network import Faults

FRAME_SECONDS = (DATAGRAM_BYTES + FRAMING_BYTES) / WIRE_HZ


def run_tiles(host, shapes, *, clocks_per_word=1.1, bits=18, noise_bits=16):
    """Demand the right pixels. Returns the simulated seconds. With no clocks, it goes by credit."""
    tiles = [
        summed_tile(seed, *shape, bits, clocks_per_word, noise_bits)
        for seed, shape in enumerate(shapes)
    ]
    orders = [tile_order(work, host.flow.bursts) for work, _ in tiles]
    for order in orders if clocks_per_word == 0 else ():
        order.pace = None
    results, seconds = host.finish(orders)
    for found, (_, expected) in zip(results, tiles, strict=True):
        np.testing.assert_array_equal(found, expected)
    return seconds


def slow_down(host, clocks):
    (command,) = write_commands([(REST, clocks)])
    host.finish([plain_order(Kind.WRITE, np.frombuffer(command, "<u2"), 0, host.flow.bursts)])


@pytest.mark.parametrize("round_trip_us", [100, 300, 1000])
def test_the_wire_to_the_board_stays_full(round_trip_us):
    host = SteppedHost(summing_network(round_trip_us=round_trip_us))
    seconds = run_tiles(host, [(400 * DATA_WORDS, 32)])
    assert 400 * FRAME_SECONDS < seconds - round_trip_us * 1e-6 < 1.015 * 400 * FRAME_SECONDS
    assert host.flow.counters.datagrams_resent == 0


def test_the_wire_from_the_board_stays_full():
    host = SteppedHost(summing_network(clock_hz=125e6), capacity=100_000, packed=False)
    seconds = run_tiles(host, [(1, 65_504)])
    assert 0.9 * (seconds - 100e-6) < 65_504 * 18 / 8 / WIRE_HZ


def test_samples_that_pack_take_less_of_the_wire():
    host = SteppedHost(summing_network())
    seconds = run_tiles(host, [(200 * DATA_WORDS, 32)], noise_bits=9)
    assert seconds - 100e-6 < 0.72 * 200 * FRAME_SECONDS


@pytest.mark.parametrize("packed", [False, True])
@pytest.mark.parametrize("round_trip_us", [100, 1000, 2500])
def test_fillers_keep_a_slow_core_fed_whatever_the_round_trip(round_trip_us, packed):
    host = SteppedHost(summing_network(round_trip_us=round_trip_us), packed=packed)
    slow_down(host, 5)
    seconds = run_tiles(host, [(60_000, 32)] * 2, clocks_per_word=6, noise_bits=9)
    assert seconds - round_trip_us * 1e-6 < 1.02 * 2 * 60_000 * 6 / 165e6
    assert host.flow.counters.fillers_sent and host.flow.counters.datagrams_resent == 0


def test_credit_keeps_a_slow_core_fed_and_loses_nothing():
    host = SteppedHost(summing_network(), packed=False)
    slow_down(host, 5)
    seconds = run_tiles(host, [(30_000, 4096)] * 2, clocks_per_word=0)
    assert seconds < 1.02 * 2 * (30_000 * 6 + 4096 * 18 / 8 * 1.45) / 165e6 + 200e-6
    assert host.flow.counters.datagrams_resent == 0


def test_a_wrong_guess_of_the_cores_speed_costs_only_time():
    host = SteppedHost(summing_network())
    slow_down(host, 5)
    run_tiles(host, [(60_000, 32)])
    assert host.flow.counters.datagrams_resent > 0


@pytest.mark.parametrize("packed", [False, True])
def test_no_tile_runs_into_the_read_out_before_it_or_waits_for_the_host(packed):
    host = SteppedHost(summing_network(round_trip_us=1000), packed=packed)
    seconds = run_tiles(host, [(40_000, 30_000)] * 3)
    assert seconds - 1000e-6 < 3 * (55 * FRAME_SECONDS + 30_000 / 8 * 21.5 / WIRE_HZ)
    assert host.flow.counters.datagrams_resent == 0


@pytest.mark.parametrize(
    ("chance", "rounds", "packed"), [(0.01, 4, True), (0.15, 1, True), (0.05, 1, False)]
)
def test_lost_and_damaged_frames_and_stray_traffic_cost_no_pixel(chance, rounds, packed):
    faults = Faults(chance, chance, seed=1), Faults(chance, chance, seed=3)
    network = summing_network(to_board=faults[0], from_board=faults[1], stray=0.2)
    host = SteppedHost(network, packed=packed)
    run_tiles(host, [(15_000, 12_000), (1, 8), (3000, 448), (20_000, 9000)] * rounds, noise_bits=12)
    assert all(each.dropped and each.corrupted for each in faults) and host.network.strays
    assert host.flow.counters.tiles_redone and host.flow.counters.datagrams_resent


@pytest.mark.parametrize("seed", range(3))
def test_repeated_late_and_altered_datagrams_cost_no_pixel(seed):
    host = SteppedHost(summing_network(), meddle=(meddler(2 * seed), meddler(2 * seed + 1)))
    run_tiles(
        host, [(9000, 5000), (1, 8), (728, 448), (9000, 5000)], clocks_per_word=3, noise_bits=12
    )


@pytest.mark.thorough
def test_a_narrow_ring_wide_pixels_and_a_slow_clock():
    design = {"pixel_bits": 27, "ring_bytes": 4096, "ping_bytes": 64}
    host = SteppedHost(summing_network(clock_hz=31e6, design=design, stray=0.3))
    run_tiles(host, [(9000, 2000)] * 2, clocks_per_word=0, bits=27)
    assert host.flow.counters.datagrams_resent == 0


def test_a_flood_of_other_traffic_cannot_starve_the_pixels():
    network = summing_network()
    host, dice = SteppedHost(network), random.Random(1)
    work, expected = summed_tile(0, 1, 16_000)
    host.flow.add(order := tile_order(work, host.flow.bursts))
    for _ in range(16):
        host.step()
    board = Node.board(network.ip)
    strays = [stray_frame(dice, Node.host(0), board) for _ in range(50)]
    arp = next(frame for frame in strays if frame[12:14] == b"\x08\x06" and board.ip in frame)
    for _ in range(1000):
        network.pins.put(finished(arp[:42]))
    while network.pins.waiting:
        host.step()
    assert network.from_board.carried > 100
    np.testing.assert_array_equal(order.future.result(0), expected)


@pytest.mark.parametrize("packed", [False, True])
@pytest.mark.parametrize("claimed", [424, 440, 456, 896, 992])
def test_a_board_that_sends_more_pixels_than_it_should_is_refused(claimed, packed):
    host = SteppedHost(summing_network(), packed=packed)
    work, _ = summed_tile(0, 10, 1000)
    with pytest.raises(FanbeamError, match="other pixels than the job has"):
        host.finish([tile_order(replace(work, pixels=claimed), host.flow.bursts)])
        for _ in range(100):
            host.step()
