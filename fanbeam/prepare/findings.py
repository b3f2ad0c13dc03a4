"""What the data hold against a scan's geometry."""

import enum
from typing import NamedTuple


class Doubt(enum.Enum):
    DIRECTION = enum.auto()
    """The object turns the other way."""
    AXES = enum.auto()
    """The array's axes are in another order."""
    ALIGNMENT = enum.auto()
    """Another offset or roll fits better."""
    MOTION = enum.auto()
    """The views jump, or have another step."""
    TURNS = enum.auto()
    """One turn differs from the next."""
    DISAGREEMENT = enum.auto()
    """Opposite rays differ, and no setting that was tried mends that."""
    CONE = enum.auto()
    """What is taken for a stack of fans looks like a cone."""


class Finding(NamedTuple):
    doubt: Doubt
    warning: str


def doubts_in(findings: list[Finding]) -> set[Doubt]:
    return {each.doubt for each in findings}
