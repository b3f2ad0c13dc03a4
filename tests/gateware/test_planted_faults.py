import pytest
from plant_faults import FAULTS, ROOT, why_not_caught
from tools import needs_icarus


def test_every_fault_still_has_its_place():
    for fault in FAULTS:
        (path,) = (ROOT / "gateware").rglob(fault.file)
        assert path.read_text("utf-8").count(fault.right) == 1, fault.name


@pytest.mark.slow
@needs_icarus
@pytest.mark.parametrize("fault", FAULTS, ids=lambda fault: fault.name)
def test_a_planted_fault_is_caught(fault):
    assert why_not_caught(fault) is None
