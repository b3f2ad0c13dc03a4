import numpy as np
import pytest
from hypothesis import settings
from outside_scans import VARIABLE, checksums, data_file, named_folder, scan_file

from fanbeam.cli import main
from fanbeam.phantom import HEAD
from fanbeam.scan import Scan

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=25)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def scans(tmp_path_factory):
    """Other people's scans, verified, each in a folder with this repository's scan.toml."""
    outside = named_folder()
    if outside is None:
        pytest.skip(f"{VARIABLE} is not set; see tests/outside_scans/README.md")
    folder = tmp_path_factory.mktemp("scans")
    for name in checksums():
        home = (folder / name).parent
        if not home.exists():
            home.mkdir()
            (home / "scan.toml").symlink_to(scan_file(home.name))
        (folder / name).symlink_to(data_file(outside, name))
    return folder


@pytest.fixture(scope="session")
def scan():
    """A small scan that, like a user's, does not state its own shape."""
    return Scan(
        detector="flat",
        source_to_center=300,
        source_to_detector=600,
        detector_pitch=4.5,
        angles={"start": 0, "step": 6},
    )


@pytest.fixture(scope="session")
def sinogram(scan):
    values = HEAD.sinogram(scan.geometry(60, 96)).astype(np.float32)
    values.flags.writeable = False
    return values


@pytest.fixture(scope="session")
def stack(sinogram):
    return np.stack([sinogram * factor for factor in (1, 0.5, 0.25, 0.75, 0.125)])


@pytest.fixture
def folder(tmp_path, monkeypatch, scan, sinogram):
    """A working folder with scan.toml and sino.npy."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "scan.toml").write_text(scan.to_toml())
    np.save("sino.npy", sinogram)
    return tmp_path


@pytest.fixture
def fanbeam_command(capsys):
    """Runs a command line, checks its exit status, and returns what it printed."""

    def run(line, status=0):
        with pytest.raises(SystemExit) as stop:
            main(line.split())
        printed = capsys.readouterr()
        assert stop.value.code == status, printed.err
        return printed

    return run
