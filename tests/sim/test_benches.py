import numpy as np
import pytest
from drawn_cones import cone_cores
from hypothesis import given, settings
from hypothesis import strategies as st
from small_cores import CONSTANT, GILBERT, LINEAR, SMALL_CORES, STRIDED
from tools import needs_icarus

from fanbeam import model
from fanbeam.cli import main
from fanbeam.core import Core
from fanbeam.core.file import core_text
from fanbeam.core.registers import Errors
from fanbeam.errors import FanbeamError
from fanbeam.gateware import Lookup
from fanbeam.gateware.blocks import BLOCKS, blocks_of
from fanbeam.kernels import KernelSpec
from fanbeam.model import stimulus
from fanbeam.sim.verify import verify


def assert_passes(core, blocks=(), **options):
    checks = verify(core, blocks=blocks, **options)
    assert [check for check in checks if check.failure] == []
    assert {check.block for check in checks} == set(blocks or blocks_of(core))


def test_every_bench_on_a_plain_core():
    assert_passes(SMALL_CORES["plain"])


def test_every_bench_on_a_cone():
    assert blocks_of(SMALL_CORES["cone"])[-3:] == ["lookup", "array", "core"]
    assert_passes(SMALL_CORES["cone"])


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("name", "blocks"),
    [
        ("two-groups", ["convolver", "core"]),
        ("nearest", ["convolver", "upsampler", "interpolator", "core"]),
        ("shifted", ["core"]),
        ("overlapping", ["arc-term", "filter", "core"]),
        ("folded", ["preweighter", "convolver", "logic-interpolator", "core"]),
        ("cone-overlapping", ["core"]),
    ],
)
def test_other_kinds_of_core(name, blocks):
    assert_passes(SMALL_CORES[name], blocks)


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("name", "bits", "simulator"),
    [
        ("shifted", 64, "verilator"),
        pytest.param("overlapping", 128, "verilator", marks=pytest.mark.slow),
        pytest.param("nearest", 32, "verilator", marks=pytest.mark.slow),
        pytest.param("folded", 32, "icarus", marks=[pytest.mark.slow, needs_icarus]),
    ],
)
def test_the_core_on_a_memory_bus(name, bits, simulator):
    checks = verify(SMALL_CORES[name], bus_bits=bits, simulator=simulator)
    assert checks and [check for check in checks if check.failure] == []


@pytest.mark.parametrize(
    ("name", "bits", "simulator", "match"),
    [
        pytest.param(
            "shifted", 64, "icarus", "its_mark", marks=[pytest.mark.thorough, needs_icarus]
        ),
        pytest.param("shifted", 32, "verilator", "", marks=pytest.mark.slow),
        pytest.param("overlapping", 128, "verilator", "", marks=pytest.mark.slow),
    ],
)
def test_a_live_run(name, bits, simulator, match):
    checks = verify(SMALL_CORES[name], bus_bits=bits, live=True, simulator=simulator, match=match)
    assert "live-run" in {check.block for check in checks}
    assert [check for check in checks if check.failure] == []


@needs_icarus
@pytest.mark.parametrize("name", ["triangles", "folded-strided", "folded-gilbert", "folded-short"])
def test_other_kinds_of_convolver(name):
    assert_passes(SMALL_CORES[name], ["convolver"], simulator="icarus")


@needs_icarus
def test_saturation_is_flagged_and_no_output_is_undefined():
    assert_passes(SMALL_CORES["brimful"], ["core"], match="fit_or_are_flagged", simulator="icarus")


def test_the_worst_jobs_do_saturate_the_brimful_core():
    core = SMALL_CORES["brimful"]
    setup = stimulus.random_setup(core, np.random.default_rng(0), 1, 2, "flat")
    assert model.run(stimulus.worst_job(core, setup)).errors == Errors.FILTER_OVERFLOW
    for sample in (-32768, 32767):
        job = stimulus.heaviest_job(core, setup, core.max_views, sample)
        assert model.run(job).errors == Errors.SUM_OVERFLOW


@pytest.mark.slow
@pytest.mark.parametrize("simulator", ["verilator", pytest.param("icarus", marks=needs_icarus)])
@pytest.mark.parametrize("name", SMALL_CORES)
def test_every_bench_on_every_small_core(name, simulator):
    assert_passes(SMALL_CORES[name], simulator=simulator, seed=2)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["ecpix5-85f-cone", "colorlight-i9-cone"])
def test_a_named_cone_holds_its_whole_brick(name):
    core = Core(base=name, lanes=2, max_elements=128, overlap_tiles=False)
    assert_passes(core, ["core"], match="whole_tile")


@st.composite
def cores(draw):
    share, nearest = draw(st.integers(1, 2)), draw(st.booleans())
    lanes, extended = share * draw(st.integers(1, 13)), share > 1 or draw(st.booleans())
    switches = ("windows", "sum_shift", "overlap_tiles") * extended
    return Core(
        lanes=lanes,
        logic_lanes=draw(st.integers(0, lanes)),
        tile_width=32 * draw(st.integers(1, 3)),
        tile_height=draw(st.integers(1, 9)),
        max_elements=draw(st.integers(16, 70)),
        max_views=share * draw(st.integers(1, 40)),
        views_per_weight=share,
        smooth_term=draw(st.sampled_from(["arc", "matrix"])),
        **{name: draw(st.booleans()) for name in switches},
        word_bits=draw(st.integers(16, 20)),
        fraction_bits=draw(st.integers(1, 3 if nearest else 8)),
        interpolation="nearest" if nearest else "linear",
        convolver=draw(st.sampled_from(["parallel", "folded"])),
        image_memory=draw(st.sampled_from(["dual-port", "single-port"])),
        kernel=draw(st.sampled_from([CONSTANT, LINEAR, GILBERT, STRIDED])),
    )


@pytest.mark.slow
@settings(max_examples=10, phases=["generate"])
@given(cores(), st.integers(0, 1000))
def test_the_core_bench_on_drawn_cores(core, seed):
    assert_passes(core, ["core"], seed=seed)


@pytest.mark.slow
@settings(max_examples=6, phases=["generate"])
@given(cone_cores(most_lanes=23, most_words=512), st.integers(0, 1000))
def test_the_core_bench_on_drawn_cones(core, seed):
    assert_passes(core, ["core"], seed=seed)


@st.composite
def kernels(draw, elements):
    order, stride = draw(st.sampled_from([(1, 1), (1, 2), (2, 1)]))
    reaches = draw(st.sets(st.integers(0, elements - 1), min_size=1, max_size=4))
    coefficients = st.integers(-600, 600).filter(bool)
    windows = [(reach, draw(coefficients)) for reach in sorted(reaches)]
    return KernelSpec(windows=windows, gain=1.0, order=order, stride=stride)


@pytest.mark.slow
@needs_icarus
@settings(max_examples=20, phases=["generate"])
@given(st.sampled_from([16, 21, 32]), st.data())
def test_both_convolvers_on_drawn_kernels(elements, data):
    core = Core(max_elements=elements, kernel=data.draw(kernels(elements)))
    for convolver in ("parallel", "folded"):
        assert_passes(core.replace(convolver=convolver), ["convolver"], simulator="icarus")


@pytest.fixture
def command(tmp_path):
    (tmp_path / "core.toml").write_text(core_text(SMALL_CORES["brimful"]))

    def run(*options):
        with pytest.raises(SystemExit) as ending:
            main(["verify", "--core", str(tmp_path / "core.toml"), *map(str, options)])
        return ending.value.code

    return run


@pytest.mark.parametrize(
    "simulator",
    [pytest.param("verilator", marks=pytest.mark.slow), pytest.param("icarus", marks=needs_icarus)],
)
def test_the_command_ends_with_a_verdict_and_keeps_waves(command, tmp_path, capsys, simulator):
    waves = tmp_path / "my waves.vcd"
    assert command("--block", "lookup", "--simulator", simulator, "--waves", waves) == 0
    assert capsys.readouterr().out.splitlines()[-1].startswith("PASS: 1 of 1")
    assert " depth " in waves.read_text()


@needs_icarus
def test_a_faulty_block_fails(command, capsys, monkeypatch):
    monkeypatch.setitem(BLOCKS, "lookup", lambda core: Lookup(core, weight_lag=1))
    assert command("--block", "lookup", "--simulator", "icarus") == 1
    report = capsys.readouterr().out
    assert "weights differ from the model" in report
    assert report.splitlines()[-1].startswith("FAIL: 1 of 1")


@needs_icarus
def test_no_test_is_not_a_pass(command, capsys):
    assert command("--block", "lookup", "--simulator", "icarus", "--match", "nothing") == 2
    assert "no test ran" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"blocks": ["convolve"]}, "did you mean 'convolver'"),
        ({"blocks": ["upsampler"]}, "linear interpolation has no upsampler"),
        ({"live": True}, "--live needs --bus memory"),
        ({"simulator": "questa"}, "choose from verilator, icarus"),
        ({"simulator": "icarus"}, "apt install iverilog"),
        ({}, "needs g"),
    ],
)
def test_mistakes_and_missing_tools_are_named(options, message, monkeypatch):
    monkeypatch.setenv("PATH", "")
    with pytest.raises(FanbeamError, match=message):
        verify(SMALL_CORES["brimful"], **options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"blocks": ["convolver"]}, "cone's core has no convolver.*choose from interpolator"),
        ({"blocks": ["upsampler"]}, "cone's core has no upsampler"),
        ({"bus_bits": 64}, "only for fans"),
    ],
)
def test_what_a_cone_lacks_is_named(options, message):
    with pytest.raises(FanbeamError, match=message):
        verify(SMALL_CORES["cone"], **options)
