import json

import numpy as np
import pytest
from PIL import Image

from fanbeam.cli import main
from fanbeam.core import Core, load_core
from fanbeam.kernels import KernelSpec, plots


def run(*words):
    with pytest.raises(SystemExit) as stop:
        main(["kernel", *words])
    return stop.value.code


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_the_written_core_holds_the_kernel_that_was_priced(tmp_path, capsys):
    options = "--filter hann:0.8 --elements 64 --groups 9 --powers 2"
    assert run(*options.split(), "-o", "k.toml", "--report", "k.json", "--plot", "k.png") == 0
    kernel = KernelSpec(filter="hann", cutoff=0.8, groups=9, powers=2).design(64)
    assert load_core("k.toml").binary_kernel == kernel
    report = json.loads((tmp_path / "k.json").read_text())
    assert (report["groups"], report["adders"]) == (9, kernel.adders)
    assert f"{report['rms_hu']:.2f} HU RMS" in capsys.readouterr().out
    assert np.ptp(np.asarray(Image.open("k.png"))) > 0


def test_at_the_default_size_the_table_stands_alone(tmp_path):
    assert run("--stages", "1", "-o", "k.toml") == 0
    assert (tmp_path / "k.toml").read_text().startswith("[kernel]\n")
    expected = Core(kernel=KernelSpec(approximation="gilbert"))
    assert load_core("k.toml").binary_kernel == expected.binary_kernel


def test_a_core_keeps_everything_but_its_kernel():
    np.savetxt("taps.txt", KernelSpec(filter="ram-lak").exact(200) / 8)
    assert run("--core", "icebreaker", "--taps", "taps.txt", "--scale", "8", "-o", "k.toml") == 0
    core, base = load_core("k.toml"), load_core("icebreaker")
    assert core.replace(kernel=base.kernel, sum_bits=base.sum_bits) == base
    np.testing.assert_array_equal(core.kernel.exact(200), KernelSpec(filter="ram-lak").exact(200))


def test_a_lone_centre_tap_is_drawn_and_warned_of(tmp_path, capsys):
    (tmp_path / "one.txt").write_text("1\n")
    assert run("--taps", "one.txt", "--elements", "16", "--plot", "k.svg") == 0
    assert "gain of a ramp" in capsys.readouterr().err


@pytest.mark.thorough
def test_the_comparison(tmp_path, capsys):
    assert run("--compare", "--plot", "c.svg", "--report", "c.json") == 0
    rows = json.loads((tmp_path / "c.json").read_text())
    found = {(row["filter"], row["approximation"]): row for row in rows}
    for name in ("shepp-logan", "ram-lak"):
        published, fitted = found[name, "Gilbert, 1 stage"], found[name, "fitted, 3 powers"]
        assert fitted["groups"] <= published["groups"]
        assert fitted["rms_hu"] < published["rms_hu"] / 20
    assert len(capsys.readouterr().out.splitlines()) == len(rows) + 2
    assert "<svg" in (tmp_path / "c.svg").read_text()


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--filter hanning", "did you mean"),
        ("--elements 5000", "from 16 to 4096"),
        ("--taps absent.txt", "does not exist"),
        ("--taps absent.txt --filter hann", "one of them"),
        ("--scale 2", "--taps too"),
        ("--compare --groups 4", "its own kernels"),
        ("--plot k.jpeg", "no picture format"),
        ("--report k.toml", "same name"),
    ],
)
def test_a_mistake_leaves_one_message_and_no_file(tmp_path, capsys, words, message):
    assert run(*words.split(), "-o", "k.toml") == 2
    assert message in capsys.readouterr().err
    assert not list(tmp_path.iterdir())


def test_a_missing_plotting_library_names_the_extra(monkeypatch, capsys):
    monkeypatch.setattr(plots, "find_spec", lambda name: None)
    assert run("--plot", "k.png") == 2
    assert ".[plot]" in capsys.readouterr().err
