"""The JSON netlists of Yosys and nextpnr."""

import json
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

Cell = dict[str, Any]


def top_module(design: dict[str, Any]) -> dict[str, Any]:
    top: dict[str, Any]
    (top,) = (module for module in design["modules"].values() if "top" in module["attributes"])
    return top


@contextmanager
def edited_top(path: Path) -> Iterator[dict[str, Any]]:
    """The top module, which is written back afterwards."""
    design = json.loads(path.read_text())
    yield top_module(design)
    path.write_text(json.dumps(design))


def natural_order(name: str) -> list[str | int]:
    """A key that sorts lane2 before lane10."""
    return [int(text) if text.isdigit() else text for text in re.split(r"(\d+)", name)]
