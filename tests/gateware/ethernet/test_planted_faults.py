"""Shows that the stack's bench and the packers' tests can fail."""

from pathlib import Path

import pytest
from plant_faults import ROOT, Fault, why_not_caught
from tools import needs_icarus


def bench(match):
    return (str(ROOT / "tests" / "support" / "stack_bench.py"), match)


def simulation(file, match):
    """One of this folder's tests, with a bench's verdict. Status 1 means that a test failed."""
    arguments = [str(Path(__file__).with_name(file)), "-xq", "-pno:cacheprovider", "-k", match]
    return "-c", f"import pytest; print({{0: 'PASS', 1: 'FAIL'}}.get(pytest.main({arguments})))"


UNPACKER = simulation("test_unpacker.py", "every_kind")
DIFFERENCES = simulation("test_packer.py", "0-PackedPixels and 18")
FAULTS = [
    Fault("frame's check ignored", bench("ignored"), "ethernet/receiver.py",
          "intact & clean", "clean"),
    Fault("request's CRC ignored", bench("ignored"), "ethernet/receiver.py",
          "formed & intact", "formed"),
    Fault("fragments taken", bench("ignored"), "ethernet/receiver.py",
          "_DONT_FRAGMENT = 0x40", "_DONT_FRAGMENT = 0x60"),
    Fault("echo's checksum loses its carry", bench("pings"), "ethernet/sender.py",
          " + raised[8]", ""),
    Fault("gap too short", bench("ring_takes"), "ethernet/sender.py",
          "_START_CLOCKS = 4", "_START_CLOCKS = 5"),
    Fault("lost token hangs the sender", bench("token"), "ethernet/sender.py",
          " & ~age[-1]", ""),
    Fault("ring overruns", bench("ring_takes"), "ethernet/ring.py",
          "self.word_valid & ~used[-1]", "self.word_valid"),
    Fault("datagram taken out of turn", bench("damaged"), "ethernet/station.py",
          "is_owner & is_next", "is_owner"),
    Fault("board taken from a live owner", bench("one_owner"), "ethernet/station.py",
          " & names_ticket", ""),
    Fault("a block's top plane left out", UNPACKER, "ethernet/unpacker.py",
          "header.highest >= n", "header.highest > n"),
    Fault("a stall spoils a block's sign", UNPACKER, "ethernet/unpacker.py",
          "(sent[0] & self.i.valid)", "self.i.valid"),
    Fault("a literal added to the word before", UNPACKER, "ethernet/unpacker.py",
          "holds_differences & ~literal", "holds_differences"),
    Fault("differences run on into the next tile", DIFFERENCES, "ethernet/difference_packer.py",
          "previous.eq(0)", "used.eq(0)"),
    Fault("a unit's planes never shrink", DIFFERENCES, "ethernet/difference_packer.py",
          "used.eq(0)", "used.eq(used)"),
]  # fmt: skip


@pytest.mark.slow
@needs_icarus
@pytest.mark.parametrize("fault", FAULTS, ids=lambda fault: fault.name)
def test_a_planted_fault_is_caught(fault):
    assert why_not_caught(fault) is None
