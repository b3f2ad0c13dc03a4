"""What was taken from a scanner's own file, and what was left."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from fanbeam.common import checks
from fanbeam.errors import FanbeamError
from fanbeam.files.unsupported import TILTED

_MOST_TILT = 0.1
"""Degrees. That moves a point 500 rows from the source's plane by under one voxel."""


@dataclass(kw_only=True)
class Description:
    """A reader fills it in. What the user has `stated` overrules the file."""

    path: Path
    stated: Mapping[str, Any]
    settings: dict[str, Any] = field(default_factory=lambda: {"detector": "flat"})
    """Keys of a scan file."""
    taken: list[str] = field(default_factory=list)
    left: list[str] = field(default_factory=list)
    has_known_signs: bool = False
    """Whether the direction of the rotation and the axis's offset can be trusted."""
    open_beam: tuple[str, float] | None = None
    """The name and the value of the count where nothing is in the way."""
    prefix: str = ""
    """What stands before the number in the name of each picture, if not the file's own name."""
    spare_views: tuple[int, ...] = ()
    """By how many the pictures may outnumber the views that the file states."""

    def take(self, key: str, value: Any, origin: str) -> None:
        if key in self.stated:
            self.left.append(f"{origin}, as {key} is given")
        elif value is not None:
            self.settings[key] = value
            self.taken.append(f"{key}{_shown(value)} from {origin}")

    def leave(self, name: str, value: float | None) -> None:
        """Name a value that is not used, unless it would change nothing."""
        if value:
            self.left.append(f"{name} = {value:.6g}")

    def leave_tilt(self, name: str, degrees: float | None) -> None:
        if degrees and abs(degrees) > _MOST_TILT:
            raise FanbeamError(f"{name} = {degrees:.4g} in {self.path} describes {TILTED}")
        self.leave(name, degrees)

    def leave_row_offset(self, name: str, value: float | None, rows: float) -> None:
        """The data cannot show this one, so it draws a warning if it matters."""
        if rows:
            self.leave(name, value)
        if abs(rows) > 1 and "center_row_offset" not in self.stated:
            checks.warn(
                f"{name} in {self.path} puts the source's plane {abs(rows):.4g} rows from the "
                "detector's middle, and was left out because its sign is not known; give "
                f"center_row_offset in {self.amendment}"
            )

    @property
    def leaves_direction_open(self) -> bool:
        return not self.has_known_signs and "angles" not in self.stated

    @property
    def amendment(self) -> str:
        return f'a scan file with the line base = "{self.path.name}"'

    @property
    def account(self) -> dict[str, str]:
        left = ", ".join(self.left) or "nothing else that describes the rays"
        return {"took": ", ".join(self.taken), "left": left}

    def warn_of_signs(self) -> None:
        if not self.has_known_signs and "center_offset" not in self.stated:
            checks.warn(
                f"{self.path} gave the distances, the pitch and the angles' step, but the signs of "
                "its rotation and its offsets are not known, so the axis was taken to be upright "
                "on the detector's middle; give --center auto to find it in the pictures"
            )


def _shown(value: object) -> str:
    if isinstance(value, Mapping):
        return f" at {value['start']:.6g}° in steps of {value['step']:.6g}°"
    return f" = {value:.7g}" if isinstance(value, int | float) else ""
