import pytest

from fanbeam import FanbeamError, FanbeamWarning
from fanbeam.core import Core, load_core
from fanbeam.core.file import core_text
from fanbeam.core.presets import PRESETS
from fanbeam.core.registers import identity


def load(tmp_path, text, encoding="utf-8"):
    path = tmp_path / "core.toml"
    path.write_text(text, encoding=encoding)
    return load_core(path)


@pytest.mark.parametrize("name", PRESETS)
def test_a_written_core_file_gives_the_same_hardware(tmp_path, name):
    loaded = load(tmp_path, core_text(PRESETS[name]))
    assert identity(loaded) == identity(PRESETS[name])
    if loaded.cone:
        assert loaded == PRESETS[name]
    else:
        assert loaded.binary_kernel == PRESETS[name].binary_kernel
    assert core_text(loaded) == core_text(PRESETS[name])


def test_the_named_cores_stay_what_loaded_boards_hold():
    """If the kernel fitter changes, pin these cores' kernels rather than edit the numbers."""
    assert {name: core.fingerprint for name, core in PRESETS.items() if not core.extensions} == {
        "ulx3s-85f": 0x2EEFAD37,
        "ulx3s-25f": 0xE6579482,
        "icebreaker": 0x8A541C51,
    }


@pytest.mark.filterwarnings("ignore:logic_lanes")
def test_a_file_changes_its_base(tmp_path):
    core = load(tmp_path, 'base = "ULX3S-85F"\r\nlanes = 4\r\nconvolver = "Folded"\r\n', "utf-16")
    assert (core.lanes, core.tile_width, core.convolver) == (4, 256, "folded")


def test_a_bases_logic_lanes_are_kept_and_named_where_they_are_out_of_proportion(tmp_path):
    with pytest.warns(FanbeamWarning, match="10 of the 10 lanes .* add logic_lanes = 4 "):
        core = load(tmp_path, 'base = "ECPIX5-85F"\nlanes = 10')
    assert core.logic_lanes == 10
    assert core.fingerprint == core.replace(logic_lanes=4).fingerprint


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("keys", "logic_lanes"),
    [
        ({}, 38),
        ({"lanes": 512}, 38),
        ({"lanes": 10, "logic_lanes": 10}, 10),
        ({"lanes": 10, "interpolation": "nearest"}, 10),
        ({"base": "ulx3s-25f", "lanes": 4}, 0),
    ],
)
def test_other_logic_lanes_need_no_warning(keys, logic_lanes):
    assert Core(**{"base": "ecpix5-85f"} | keys).logic_lanes == logic_lanes


@pytest.mark.filterwarnings("ignore:logic_lanes")
def test_the_class_takes_a_files_keys(tmp_path):
    core = Core(format=1, base="ulx3s-85f", lanes=8, kernel={"filter": "hann"})
    assert core == load(tmp_path, 'base = "ulx3s-85f"\nlanes = 8\n[kernel]\nfilter = "hann"')
    assert (core.tile_width, core.logic_lanes, core.kernel.filter) == (256, 8, "hann")
    assert core.replace(lanes=9).tile_width == 256


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("lane = 4", "lanes"),
        ("lanes = 0", "from 1 to 512"),
        ('base = "ecpix5-85f"\nlanes = 514', "lanes must be .* from 1 to 512"),
        ("lanes = true", "whole number"),
        ("lanes = 2.5", "whole number"),
        ("tile_width = 100", "multiple of 32"),
        ("sum_bits = 12", "sum_bits"),
        ('interpolation = "liner"', "did you mean 'linear'"),
        ('base = "ulx3s-85"', "did you mean"),
        ('kernel = "hann"', "must be a table"),
        ("format = 2", "upgrade"),
        ("windows = 1", "true or false"),
        ("views_per_weight = 2\nlanes = 7", "lanes must be a multiple"),
        ('interpolation = "nearest"\nfraction_bits = 8', "lower fraction_bits"),
        ("brick_spans = 9", "needs cone = true"),
        ("cone = true", "needs sum_shift"),
        ('base = "ecpix5-85f"\ncone = true', "is for fans"),
        ('base = "ecpix5-85f-cone"\nmax_elements = 1000', "power of two"),
        ('base = "ecpix5-85f-cone"\ntile_width = 10', "brick_spans must be .* from 1 to"),
    ],
)
def test_a_mistake_is_named(tmp_path, text, cause):
    with pytest.raises(FanbeamError, match=cause):
        load(tmp_path, text)


def test_an_unknown_name_gets_a_suggestion():
    with pytest.raises(FanbeamError, match="did you mean 'icebreaker'"):
        load_core("icebraker")
