"""When the compiled loops are loaded, and that nothing needs them."""

import os
import subprocess
import sys

import numpy as np
import pytest

import fanbeam
from fanbeam.compiled import choice
from fanbeam.core.presets import PRESETS

PROGRAM = """
import sys
{before}
import numpy, fanbeam
from fanbeam.compiled import choice
choice.UPDATES_WORTH_LOADING = {worth}
numpy.save("image.npy", fanbeam.reconstruct("sino.npy", "scan.toml").image)
print("fanbeam.compiled.model" in sys.modules)
"""


def run_apart(*, before="", worth=1, **environment):
    """Whether a new process used the compiled loops, and its standard error."""
    command = [sys.executable, "-c", PROGRAM.format(before=before, worth=worth)]
    result = subprocess.run(command, env=os.environ | environment, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    assert np.array_equal(np.load("image.npy"), fanbeam.reconstruct("sino.npy", "scan.toml").image)
    return result.stdout.strip() == "True", result.stderr


def test_a_small_job_does_not_load_them(folder):
    assert run_apart(worth=choice.UPDATES_WORTH_LOADING) == (False, "")


def test_without_numba_a_large_job_gives_the_same_image_in_silence(folder):
    assert run_apart(before="sys.modules['numba'] = None") == (False, "")


def test_they_can_be_switched_off(folder):
    assert run_apart(FANBEAM_COMPILED="0") == (False, "")


def test_a_numba_that_cannot_be_loaded_is_a_warning(folder):
    (folder / "numba.py").write_text("raise ImportError('Numba needs an older NumPy')")
    is_compiled, told = run_apart()
    assert not is_compiled and "Numba needs an older NumPy" in told


@pytest.mark.thorough
def test_they_are_compiled_once_and_the_user_is_told(folder):
    is_compiled, told = run_apart(FANBEAM_CACHE="cache")
    assert is_compiled and "compiling the inner loops" in told
    kept = {path: path.stat().st_mtime_ns for path in folder.glob("cache/**/*.nbc")}
    assert run_apart(FANBEAM_CACHE="cache") == (True, "")
    assert kept and kept == {
        path: path.stat().st_mtime_ns for path in folder.glob("cache/**/*.nbc")
    }


@pytest.mark.slow
def test_a_cache_that_cannot_be_written_costs_only_time(folder):
    assert run_apart(FANBEAM_CACHE="scan.toml/cache")[0]


@pytest.mark.thorough
@pytest.mark.parametrize("core", [name for name, core in PRESETS.items() if not core.cone])
def test_a_measured_scan_has_the_same_pixels_on_every_named_fan(core, scans, monkeypatch):
    inputs = scans / "htc2022/htc2022_ta_full.mat", scans / "htc2022/scan.toml"
    monkeypatch.setattr(choice, "UPDATES_WORTH_LOADING", 1)
    options = {"core": core, "size": 256, "pixel_size": 0.148322, "image_center": (15, 0)}
    found = fanbeam.reconstruct(*inputs, **options).image
    assert "fanbeam.compiled.model" in sys.modules
    monkeypatch.setenv(choice.SWITCH, "0")
    assert np.array_equal(found, fanbeam.reconstruct(*inputs, **options).image)
