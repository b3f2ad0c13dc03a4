"""What holds for the command as a whole: help, streams, and what `inspect` owns up to."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path

import click
import numpy as np
import pytest
from click.testing import CliRunner

from fanbeam.cli import _COMMANDS, _fanbeam
from fanbeam.cli.progress import progress_bar
from fanbeam.reconstruction.engines.choice import ENGINES
from fanbeam.reference import METHODS

pytestmark = pytest.mark.usefixtures("folder")

RUN = "reconstruct sino.npy --scan scan.toml --engine float --size 8"


@pytest.mark.parametrize("name", _COMMANDS)
def test_every_option_has_help(name):
    command = _fanbeam.get_command(click.Context(_fanbeam), name)
    options = [option for option in command.params if isinstance(option, click.Option)]
    lacking = {(name, option.name) for option in options if (option.help or "[").startswith("[")}
    assert command.help
    assert not lacking


def test_no_summary_is_cut_off():
    text = CliRunner().invoke(_fanbeam, ["--help"], terminal_width=78).output
    summaries = text.partition("Commands:")[2].strip().splitlines()
    assert len(summaries) == len(_COMMANDS)
    assert not [line for line in summaries if line.endswith("...")]


def test_reconstruct_groups_its_options_and_explains_each_choice():
    text = CliRunner().invoke(_fanbeam, ["reconstruct", "--help"]).output
    command = _fanbeam.get_command(click.Context(_fanbeam), "reconstruct")
    sorted_in, _, rest = text.partition("Other options:")
    for option in command.params[1:]:
        assert f" {option.opts[-1]} " in sorted_in.replace("\n", " ")
    for choice in (*ENGINES, *METHODS):
        assert re.search(rf"^ +{choice}  +[A-Z]", sorted_in, re.M)
    assert rest.count("fanbeam reconstruct") == 2


@pytest.mark.parametrize("how", ["closed", "broken pipe"])
def test_a_standard_error_that_takes_nothing_loses_no_result(sinogram, how):
    np.save("sino.npy", sinogram + 0.5)
    reader, writer = os.pipe()
    os.close(reader)
    done = subprocess.run(
        [sys.executable, "-m", "fanbeam", *RUN.split(), "-o", "a.npy", "--report", "r.json"],
        stdout=subprocess.PIPE, stderr=writer, check=False,
        preexec_fn=(lambda: os.close(2)) if how == "closed" else None,
    )  # fmt: skip
    os.close(writer)
    assert done.returncode == 0
    assert np.load("a.npy").shape == (8, 8)
    assert "air" in json.loads(Path("r.json").read_text())["warnings"][0]


@pytest.mark.parametrize("is_terminal", [False, True])
def test_only_a_terminal_gets_a_progress_bar(monkeypatch, capsys, is_terminal):
    clock = iter(range(0, 10**6, 10))
    monkeypatch.setattr("tqdm.std.time", lambda: next(clock))
    monkeypatch.setattr(sys.stderr, "isatty", lambda: is_terminal)
    with progress_bar("working") as progress:
        progress(1, 2)
    assert ("working" in capsys.readouterr().err) == is_terminal


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs a device that is always full")
@pytest.mark.parametrize(
    "outputs", ["-o full.npy -o b.npy", "-o b.npy -o full.png", "-o b.npy --report full.json"]
)
def test_a_full_disk_names_the_file(fanbeam_command, outputs):
    (name,) = (word for word in outputs.split() if word.startswith("full"))
    Path(name).symlink_to("/dev/full")
    said = fanbeam_command(f"{RUN} --size 64 {outputs}", status=2).err
    assert f"{name} cannot be written: No space left" in said
    assert not Path("b.npy").exists()


def test_inspect_shows_every_warning_and_every_guess(fanbeam_command, sinogram, stack):
    np.save("sino.npy", 20 * np.exp(-sinogram))
    shown = fanbeam_command("inspect sino.npy --scan scan.toml").out
    assert "as counts are" in shown and "nothing found amiss" not in shown

    np.savez("two.npz", views=stack.swapaxes(0, 1), times=np.arange(60))
    np.savetxt("a.txt", np.c_[np.arange(60), np.arange(60) * 6], header="index angle")
    shown = fanbeam_command("inspect two.npz --scan scan.toml --angles a.txt").out
    guesses = " ".join(line for line in shown.splitlines() if line.startswith("guess"))
    for guess in ("column 2 (angle)", "taken for degrees", "views in two.npz", "views,slices,elem"):
        assert guess in guesses

    np.savetxt("a.csv", np.c_[np.arange(60) * 6, sinogram], delimiter=",")
    assert "check          the first column" in fanbeam_command("inspect a.csv").out


def test_the_report_has_the_warnings_of_reading_too(fanbeam_command, sinogram):
    header = ",".join(["Angle (mrad)", *(f"e{element}" for element in range(96))])
    angles = 1000 * np.radians(np.arange(60) * 6 + 90)
    np.savetxt("a.csv", np.c_[angles, sinogram], delimiter=",", header=header, comments="")
    fanbeam_command(f"{RUN.replace('sino.npy', 'a.csv')} -o a.npy --report r.json")
    (warning,) = json.loads(Path("r.json").read_text())["warnings"]
    assert "replace different ones in the file (90° to 444° in a.csv)" in warning
