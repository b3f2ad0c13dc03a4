"""What each release wrote, and the rule by which a later one may differ."""

import json
import lzma
from dataclasses import dataclass
from pathlib import Path

import pytest


@dataclass(frozen=True)
class Release:
    name: str

    def __str__(self):
        return self.name

    @property
    def folder(self):
        return Path(__file__).resolve().parents[1] / "released" / self.name

    def stored(self, name):
        return json.loads((self.folder / name).read_text())

    def unpacked(self, name):
        return lzma.decompress((self.folder / f"{name}.xz").read_bytes()).decode()


FIRST, SECOND = RELEASES = Release("0.1.0"), Release("ee06b72")


def entries(name):
    """Parameters for a test: each release, with each key of this file of its and the value."""
    return [
        pytest.param(release, key, value, id=f"{release}-{key}")
        for release in RELEASES
        for key, value in release.stored(name).items()
    ]


def differences(old, new, where=""):
    """What of `old` is gone or changed in `new`. A table may gain keys."""
    if isinstance(old, dict) and isinstance(new, dict):
        for key, value in old.items():
            if key in new:
                yield from differences(value, new[key], f"{where}/{key}")
            else:
                yield f"{where}/{key} is gone"
    elif isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        for index, pair in enumerate(zip(old, new, strict=True)):
            yield from differences(*pair, f"{where}[{index}]")
    elif new != (pytest.approx(old, rel=1e-9) if isinstance(old, float) else old):
        yield f"{where} was {old!r}, and is {new!r}"


def assert_kept(old, new):
    assert list(differences(old, new)) == []
