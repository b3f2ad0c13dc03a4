import pytest
from proofs import DESIGNS, prove


@pytest.mark.parametrize("name", DESIGNS)
def test_the_properties_hold_for_all_time(name):
    verdict, log = prove(name)
    assert verdict == "PASS", log
