"""Core files."""

import dataclasses
import json
import os
from pathlib import Path

from fanbeam.core.presets import PRESETS
from fanbeam.core.spec import EXTENSIONS, FORMAT, Core
from fanbeam.errors import FanbeamError, suggestion
from fanbeam.files.settings import check_keys, read_toml
from fanbeam.kernels import KernelSpec

_FIELDS = [field.name for field in dataclasses.fields(Core)]


def load_core(source: "Core | str | os.PathLike[str]") -> Core:
    """The core of this name, or the one in this core file."""
    if isinstance(source, Core):
        return source
    if isinstance(source, str) and source.lower() in PRESETS:
        return PRESETS[source.lower()]
    path = Path(source)
    if not path.exists():
        raise FanbeamError(
            f"{str(source)!r} is neither a core file nor a core's name; "
            f"{suggestion(str(source), PRESETS)}"
        )
    table = read_toml(path)
    check_keys(table, ["format", "base", *_FIELDS], str(path))
    try:
        return Core(**table)
    except FanbeamError as error:
        raise FanbeamError(f"{path}: {error}") from None


def core_text(core: Core, pinned: KernelSpec | None = None) -> str:
    """A core file that gives this very hardware, with its kernel's coefficients written out."""
    # A core without extensions keeps a file that the first release can read.
    names = [name for name in _FIELDS if name != "kernel" and name not in EXTENSIONS]
    values = {name: getattr(core, name) for name in names} | core.extensions
    values["sum_bits"] = core.pixel_bits
    # A cone's core has no convolver, and its kernel only names the host's filter.
    pinned = pinned or (core.kernel if core.cone else core.kernel.pinned(core.max_elements))
    kernel = pinned.to_table()
    lines = [f"format = {FORMAT}", *_assignments(values), "", "[kernel]", *_assignments(kernel)]
    return "\n".join(lines) + "\n"


def _assignments(values: dict[str, object]) -> list[str]:
    # JSON spells these numbers, strings and lists as TOML does.
    return [f"{key} = {json.dumps(value)}" for key, value in values.items()]
