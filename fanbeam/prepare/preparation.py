"""What is settled once for a whole stack, and with it, each slice as an engine takes it."""

import dataclasses
from dataclasses import dataclass, field

import numpy as np

from fanbeam.common.arrays import Floats
from fanbeam.geometry.shifts import shifted
from fanbeam.measurement.binning import Bins
from fanbeam.prepare import overflow
from fanbeam.prepare.air import AirRange
from fanbeam.prepare.framing import Framing
from fanbeam.prepare.hardening import Hardening
from fanbeam.prepare.panel import Panel
from fanbeam.prepare.rings import without_stripes
from fanbeam.prepare.slices import Conversion
from fanbeam.prepare.stored import StoredSlice
from fanbeam.prepare.tally import Levels, Tally
from fanbeam.scan import Scan


@dataclass(frozen=True, kw_only=True)
class Cleaning:
    """From a stored slice to line integrals whose elements run as the geometry's do."""

    conversion: Conversion
    flips: bool
    rings: bool
    hardening: Hardening | None = None
    shifts: Floats | None = None

    def __call__(self, stored: StoredSlice) -> tuple[Floats, Tally]:
        values, tally = self.conversion(stored)
        return self.finished(values), tally

    def finished(self, values: Floats) -> Floats:
        """What is left to do after the conversion."""
        values = np.ascontiguousarray(values[:, ::-1]) if self.flips else values
        values = without_stripes(values) if self.rings else values
        values = self.hardening(values) if self.hardening else values
        # A row that never changes stays so, since a cone's stuck rows are known by that.
        if self.shifts is None or (values == values[0]).all():
            return values
        return shifted(values, self.shifts)


@dataclass(frozen=True, kw_only=True, eq=False)
class Preparation:
    """It holds no file and no slice and never changes, so slices can be prepared anywhere."""

    scan: Scan
    """As it is used, with the middle slice's offset, but in the file's own elements and rows."""
    bins: Bins
    """From those elements to the ones that everything else here counts in."""
    cleaning: Cleaning
    framing: Framing
    """Of the middle slice."""
    runs: tuple[tuple[range, float], ...]
    """The chosen slices in order, grouped by the centre offset that they share."""
    judged: int
    """The place, among those, of the slice on which the geometry was judged."""
    is_empty: bool
    """Whether even that slice of a stack shows nothing above its noise."""
    panel: Panel | None = None
    """Only a cone has one. Its slices, here, are the rows of its pictures."""
    air: AirRange = field(default_factory=AirRange)
    """What a cone's air reads, which is judged once for all its rows."""

    @property
    def center_offsets(self) -> list[float]:
        return [self.bins.stored_offset(offset) for indices, offset in self.runs for _ in indices]

    def warnings(self, tally: Tally) -> list[str]:
        """What the slices of this tally have shown."""
        tally = tally.merged(Tally(air=self.air))
        air = tally.air.high if tally.air_warning else 0.0
        warning = overflow.overflow_warning(tally.levels, self.framing.imaged, air)
        notes = tally.warnings("rows" if self.panel else "slices")
        if (hardening := self.cleaning.hardening) and (
            note := hardening.warning(tally.levels.peak)
        ):
            notes.append(note)
        is_told = not (self.framing.padding or tally.out_of_range.spoils_air)
        return notes + ([warning] if warning and is_told else [])


def framed(values: Floats, tally: Tally, framing: Framing) -> tuple[Floats, Tally]:
    values, ends = framing.ready(values)
    return values, dataclasses.replace(tally, levels=Levels(*ends, tally.levels.peak))
