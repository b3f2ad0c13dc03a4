"""The three cores of release 0.1.0 keep their fingerprints and pixels, and its boards work.

The sinograms are whole numbers, and no stored digest changes when every number of its scan is
changed by hundreds of times its last bit. So a processor's rounding cannot change one.
"""

import numpy as np
import pytest
import released_facts as facts
from first_release import FOLDER, stored, unpacked

from fanbeam.core import load_core
from fanbeam.sim.emulator import Emulator, SerialPins

CORES = ("ulx3s-85f", "ulx3s-25f", "icebreaker")
CASES = stored("pixels.json")


def assert_released_pixels(name, core, /, **options):
    case = CASES[name]
    image = facts.image_of(case, np.load(FOLDER / "sinograms.npz")[name], **options)
    wanted = case["cores"][core]
    assert facts.pixel_digest(image, wanted["unit"]) == wanted["sha256"]


@pytest.mark.parametrize("core", CORES)
def test_a_named_core_keeps_its_fingerprint(core):
    assert load_core(core).fingerprint == stored("cores.json")[f"{core}.toml"][0]


@pytest.mark.parametrize("core", CORES)
@pytest.mark.parametrize("name", CASES)
def test_a_named_core_keeps_its_pixels(name, core):
    assert_released_pixels(name, core, core=core)


def test_the_released_icebreaker_works_with_this_host():
    pins = SerialPins(unpacked("icebreaker.v"), clocks_per_bit=3)
    with Emulator(pins).running() as port:
        for name in ("arc", "custom"):
            assert_released_pixels(name, "icebreaker", engine="board", port=port)
