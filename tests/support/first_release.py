"""What release 0.1.0 wrote, and the rule by which a later one may differ."""

import json
import lzma
from pathlib import Path

import pytest

FOLDER = Path(__file__).resolve().parents[1] / "released" / "0.1.0"


def stored(name):
    return json.loads((FOLDER / name).read_text())


def unpacked(name):
    return lzma.decompress((FOLDER / f"{name}.xz").read_bytes()).decode()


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
