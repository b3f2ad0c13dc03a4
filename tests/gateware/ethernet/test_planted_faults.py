"""Shows that the stack's bench can fail."""

import pytest
from plant_faults import ROOT, Fault, why_not_caught
from tools import needs_icarus


def bench(match):
    return (str(ROOT / "tests" / "support" / "stack_bench.py"), match)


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
]  # fmt: skip


@pytest.mark.slow
@needs_icarus
@pytest.mark.parametrize("fault", FAULTS, ids=lambda fault: fault.name)
def test_a_planted_fault_is_caught(fault):
    assert why_not_caught(fault) is None
