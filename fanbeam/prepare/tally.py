"""What preparing slices showed, in small values that merge in any order."""

import math
from dataclasses import dataclass, field

from fanbeam.prepare.air import AirRange

_MOST_LISTED = 10


@dataclass(frozen=True, kw_only=True)
class Mended:
    """How much was filled in."""

    not_finite: int = 0
    at_or_below_dark: int = 0
    dead_columns: int = 0
    dead_rows: int = 0
    blank_views: int = 0
    bad_elements: int = 0
    zingers: int = 0
    samples: int = 0

    def merged(self, other: "Mended") -> "Mended":
        return Mended(**{name: count + vars(other)[name] for name, count in vars(self).items()})

    def describe(self) -> str:
        parts = (
            (self.not_finite, "NaN or infinite value{}"),
            (self.at_or_below_dark, "count{} at or below the dark level"),
            (self.dead_columns, "dead column{}"),
            (self.dead_rows, "dead row{}"),
            (self.blank_views, "blank view{}"),
            (self.bad_elements, "stuck, hot or noisy element{}"),
            (self.zingers, "zinger{}"),
        )
        causes = [f"{count} {what.format('s' * (count > 1))}" for count, what in parts if count]
        samples = f"{self.samples} sample{'s' * (self.samples > 1)}"
        undo = "; --no-mend keeps what was measured" * bool(self.bad_elements or self.zingers)
        return f"mended {samples} from the neighbours: {', '.join(causes)}{undo}"


@dataclass(frozen=True)
class Levels:
    """The most that the first and the last element see, clear of noise, and the object's peak."""

    first: float = -math.inf
    last: float = -math.inf
    peak: float = -math.inf

    def merged(self, other: "Levels") -> "Levels":
        return Levels(*map(max, vars(self).values(), vars(other).values()))


@dataclass(frozen=True, kw_only=True)
class Tally:
    mended: Mended = field(default_factory=Mended)
    levels: Levels = field(default_factory=Levels)
    air: AirRange = field(default_factory=AirRange)
    unusable: tuple[int, ...] = ()
    """The first few slices that were left at 0."""
    airless: tuple[int, ...] = ()
    """The first few slices in which `--air auto` found none."""

    def merged(self, other: "Tally") -> "Tally":
        return Tally(
            mended=self.mended.merged(other.mended),
            levels=self.levels.merged(other.levels),
            air=self.air.merged(other.air),
            unusable=tuple(sorted(self.unusable + other.unusable)[: _MOST_LISTED + 1]),
            airless=tuple(sorted(self.airless + other.airless)[: _MOST_LISTED + 1]),
        )

    @property
    def air_warning(self) -> str | None:
        return self.air.warning(self.levels.peak)

    def warnings(self, noun: str = "slices") -> list[str]:
        """All that takes no geometry to say. `noun` names what was tallied."""
        notes = [self.mended.describe()] if self.mended.samples else []
        for slices, what in (
            (self.unusable, "left at 0 because most of their samples are dead"),
            (self.airless, "not levelled because the detector's ends see no air"),
        ):
            if slices:
                listed = ", ".join(map(str, slices[:_MOST_LISTED]))
                notes.append(f"{noun} {what}: {listed}{', …' * (len(slices) > _MOST_LISTED)}")
        return [*notes, self.air_warning] if self.air_warning else notes
