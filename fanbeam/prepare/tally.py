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
        undo = "; --no-mend keeps what was measured" * bool(self.bad_elements or self.zingers)
        return f"mended {_samples(self.samples)} from the neighbours: {', '.join(causes)}{undo}"


@dataclass(frozen=True, kw_only=True)
class OutOfRange:
    """What lay at or past an end of the converter's range. Each is 0 if there was none."""

    stopped: int = 0
    unlit: int = 0
    """Samples that counted nothing and show no shadow, which `--no-mend` only clamps."""
    counts_top: float = 0
    flat_top: float = 0
    wrapped_at: int = 0

    def merged(self, other: "OutOfRange") -> "OutOfRange":
        return OutOfRange(
            stopped=self.stopped + other.stopped,
            unlit=self.unlit + other.unlit,
            counts_top=max(self.counts_top, other.counts_top),
            flat_top=max(self.flat_top, other.flat_top),
            wrapped_at=max(self.wrapped_at, other.wrapped_at),
        )

    @property
    def spoils_air(self) -> bool:
        """Whether what the detector's ends read means nothing."""
        return bool(self.counts_top or self.flat_top or self.wrapped_at)

    def warnings(self) -> list[str]:
        if self.wrapped_at:
            return [
                "the counts leap across their whole range, so they seem to have wrapped around at "
                f"{self.wrapped_at}, and the image cannot be trusted; save them in a wider type, "
                "or without subtracting the dark"
            ]
        notes = []
        if top := self.counts_top or self.flat_top:
            what = "the air and the brightest rays are" if self.counts_top else "the flat is"
            what = "the flat and the air are" if self.counts_top and self.flat_top else what
            notes.append(
                f"{what} clipped at {top:g}, where the detector saturates, so the image's values "
                "are too low and thin parts may be missing; measure again with less exposure"
            )
        if self.stopped:
            notes.append(
                f"the object stops the beam in {_samples(self.stopped)}, clamped to the least that "
                "can be measured; its dense parts read too low, and the values and streaks around "
                "them cannot be trusted; check the dark, or scan with a higher voltage or dose"
            )
        if self.unlit:
            notes.append(
                f"--no-mend clamped {_samples(self.unlit)} at or below the dark level; either the "
                "detector failed there, or the object stops the beam"
            )
        return notes


def _samples(count: int) -> str:
    return f"{count} sample{'s' * (count > 1)}"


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
    out_of_range: OutOfRange = field(default_factory=OutOfRange)
    levels: Levels = field(default_factory=Levels)
    air: AirRange = field(default_factory=AirRange)
    unusable: tuple[int, ...] = ()
    """The first few slices that were left at 0."""
    airless: tuple[int, ...] = ()
    """The first few slices in which `--air auto` found none."""

    def merged(self, other: "Tally") -> "Tally":
        return Tally(
            mended=self.mended.merged(other.mended),
            out_of_range=self.out_of_range.merged(other.out_of_range),
            levels=self.levels.merged(other.levels),
            air=self.air.merged(other.air),
            unusable=tuple(sorted(self.unusable + other.unusable)[: _MOST_LISTED + 1]),
            airless=tuple(sorted(self.airless + other.airless)[: _MOST_LISTED + 1]),
        )

    @property
    def air_warning(self) -> str | None:
        return None if self.out_of_range.spoils_air else self.air.warning(self.levels.peak)

    def warnings(self, noun: str = "slices") -> list[str]:
        """All that takes no geometry to say. `noun` names what was tallied."""
        notes = self.out_of_range.warnings() + [self.mended.describe()] * bool(self.mended.samples)
        for slices, what in (
            (self.unusable, "left at 0 because most of their samples are dead"),
            (self.airless, "not levelled because the detector's ends see no air"),
        ):
            if slices:
                listed = ", ".join(map(str, slices[:_MOST_LISTED]))
                notes.append(f"{noun} {what}: {listed}{', …' * (len(slices) > _MOST_LISTED)}")
        return [*notes, self.air_warning] if self.air_warning else notes
