import pytest
from plant_faults import FAULTS, why_not_caught
from tools import needs_icarus


@pytest.mark.slow
@needs_icarus
@pytest.mark.parametrize("fault", FAULTS, ids=lambda fault: fault.name)
def test_a_planted_fault_is_caught(fault):
    assert why_not_caught(fault) is None
