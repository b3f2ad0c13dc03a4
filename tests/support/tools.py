"""The outside tools that the exports are held to."""

import os
import shutil
import subprocess
import sysconfig

import pytest

from fanbeam.sim.compiler import verilator_environment

needs_icarus = pytest.mark.skipif(
    shutil.which("iverilog") is None and os.environ.get("CI") != "true",
    reason="Icarus Verilog is not installed",
)


def attempt(command, folder, **options):
    environment = verilator_environment()
    environment["PATH"] += os.pathsep + sysconfig.get_path("scripts")
    # The designs are small and run briefly, so optimizing them would only cost time.
    environment["MAKEFLAGS"] = "OPT_FAST=-O0 OPT_GLOBAL=-O0"
    return subprocess.run(command, cwd=folder, env=environment, capture_output=True, **options)


def run(command, folder):
    """Everything that the command prints. It must succeed."""
    result = attempt(command, folder, text=True)
    assert result.returncode == 0, result.stdout[-3000:] + result.stderr[-3000:]
    return result.stdout + result.stderr
