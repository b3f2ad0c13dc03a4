import os

import pytest

from fanbeam.errors import FanbeamError
from fanbeam.sim import compiler


@pytest.fixture
def system(tmp_path, monkeypatch):
    """A computer without the wheel. Call the result to give it a Verilator of some version."""
    monkeypatch.setattr(compiler, "_wheel_folder", lambda: None)
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.delenv("VERILATOR_ROOT", raising=False)

    def install(version):
        for tool in ("verilator", "g++", "make", "perl"):
            (tmp_path / tool).write_text(f"#!/bin/sh\necho Verilator {version} 2023-01-22\n")
            (tmp_path / tool).chmod(0o755)

    return install


def test_without_the_wheel_the_systems_verilator_is_used(system):
    system("5.006")
    assert compiler.verilator_version() == "5.006"
    environment = compiler.verilator_environment()
    assert environment["PATH"] == os.environ["PATH"] and "VERILATOR_ROOT" not in environment


@pytest.mark.parametrize("version", [None, "4.038"])
def test_a_missing_or_old_verilator_is_named(system, version):
    if version:
        system(version)
    with pytest.raises(FanbeamError, match="apt install verilator"):
        compiler.verilator_environment()
