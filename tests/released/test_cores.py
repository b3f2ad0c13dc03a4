"""The named cores of each release keep their fingerprints and pixels, and its boards work.

The sinograms are whole numbers, and no stored digest changes when every number of its scan is
changed by hundreds of times its last bit. So a processor's rounding in double precision cannot
change one.
"""

import platform
from ipaddress import IPv4Address

import numpy as np
import pytest
import released_facts as facts
from releases import FIRST, RELEASES, SECOND

from fanbeam.core import load_core
from fanbeam.sim.emulator import Emulator, SerialPins
from fanbeam.sim.ethernet.emulator import EthernetEmulator
from fanbeam.sim.ethernet.network import Faults, Network
from fanbeam.sim.ethernet.pins import RgmiiPins

SERIAL_CORES = ("ulx3s-85f", "ulx3s-25f", "icebreaker")
ETHERNET_CORES = ("ecpix5-85f", "colorlight-i9", "colorlight-5a-75b")


def image_of(release, name, **options):
    sinogram = np.load(release.folder / "sinograms.npz")[name]
    return facts.image_of(release.stored("pixels.json")[name], sinogram, **options)


def assert_released_pixels(release, name, variant, /, **options):
    """A `variant` is a core's name, and in later releases also where the scan is filtered."""
    core, _, filter_on = variant.partition(" ")
    if filter_on == "host" and platform.machine().lower() not in ("x86_64", "amd64"):
        pytest.skip("the host's filter is in single precision, and its pixels are those of x86-64")
    image = image_of(release, name, core=core, filter_on=filter_on or None, **options)
    wanted = release.stored("pixels.json")[name]["cores"][variant]
    assert facts.pixel_digest(image, wanted["unit"]) == wanted["sha256"]


@pytest.mark.parametrize("core", SERIAL_CORES + ETHERNET_CORES)
def test_a_named_core_keeps_its_fingerprint(core):
    release = FIRST if core in SERIAL_CORES else SECOND
    assert load_core(core).fingerprint == release.stored("cores.json")[f"{core}.toml"][0]


@pytest.mark.parametrize(
    ("release", "name", "variant"),
    [
        (release, name, variant)
        for release in RELEASES
        for name, case in release.stored("pixels.json").items()
        for variant in case["cores"]
    ],
    ids=str,
)
def test_a_named_core_keeps_its_pixels(release, name, variant):
    assert_released_pixels(release, name, variant)


@pytest.mark.thorough
def test_the_released_icebreaker_works_with_this_host():
    pins = SerialPins(FIRST.unpacked("icebreaker.v"), clocks_per_bit=3)
    with Emulator(pins).running() as port:
        for name in ("arc", "custom"):
            assert_released_pixels(FIRST, name, "icebreaker", engine="board", port=port)


def released_board(name, **conditions):
    mhz, address = SECOND.stored("boards.json")[name]
    pins = RgmiiPins(SECOND.unpacked(f"boards/{name}.v"), mhz * 1e6)
    return EthernetEmulator(Network(pins, IPv4Address(address), **conditions)).running()


@pytest.mark.slow
@pytest.mark.parametrize("name", ETHERNET_CORES)
def test_a_released_ethernet_board_works_with_this_host(name):
    with released_board(name) as port:
        for place in ("core", "host"):
            assert_released_pixels(SECOND, "arc", f"{name} {place}", engine="board", port=port)


@pytest.mark.thorough
def test_a_released_board_with_a_small_core_works_over_a_lossy_wire(fanbeam_command):
    core = SECOND.folder / "cores/small.toml"
    faults = {"to_board": Faults(0.02, 0.02, 1), "from_board": Faults(0.02, 0.02, 2)}
    with released_board("small", round_trip_us=30, **faults) as port:
        found = image_of(SECOND, "arc", core=core, engine="board", port=port)
        assert np.array_equal(found, image_of(SECOND, "arc", core=core)) and found.any()
        report = fanbeam_command(f"selftest --port {port} --core {core} --quick").out
        assert "frames: no counts, as this bitstream is too old" in report
