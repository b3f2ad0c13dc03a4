import pytest
import stack_bench
from tools import needs_icarus

pytestmark = pytest.mark.thorough


@needs_icarus
@pytest.mark.parametrize(
    ("design", "match", "count"),
    [
        ("small", "arp|pings|ignored|owner|lost_its_clock", 5),
        pytest.param("small", "", 11, marks=pytest.mark.slow),
        pytest.param("full", "", 11, marks=pytest.mark.slow),
    ],
)
def test_the_stack_passes_its_bench(design, match, count, tmp_path):
    assert stack_bench.run(tmp_path, design, match) == (count, 0)
