import pytest
from proofs import PROOFS, SPAN_CORES, prove, spans_run
from tools import needs_icarus, run

pytestmark = pytest.mark.thorough

SLOW = ("scheduled", "cone", *SPAN_CORES)


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.slow] * (name in SLOW)) for name in PROOFS]
)
def test_the_properties_hold_for_all_time(name):
    verdict, log = prove(name)
    assert verdict == "PASS", log


@pytest.mark.slow
@needs_icarus
@pytest.mark.parametrize("name", SPAN_CORES)
def test_a_run_within_the_assumptions_reaches_every_cover(tmp_path, name):
    core = SPAN_CORES[name]
    (tmp_path / "run.sv").write_text(spans_run(core))
    run(["iverilog", "-g2012", "-s", "run", "-o", "run", "run.sv"], tmp_path)
    seen = {line for line in run(["vvp", "run"], tmp_path).splitlines() if "$finish" not in line}
    covers = ["memory_fills", "word_is_added_to", "word_is_given_out", "output_fills"]
    covers += ["tile_leaves", *["tiles_share_the_memory"] * core.overlap_tiles]
    assert seen == {f"cover {label}" for label in covers}
