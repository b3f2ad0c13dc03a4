"""Weighting and widening a slice, for one place of the axis."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np

from fanbeam.common.arrays import Floats
from fanbeam.geometry import Geometry
from fanbeam.prepare import overflow, redundancy
from fanbeam.prepare.overflow import Widening


@dataclass(frozen=True, eq=False)
class Framing:
    measured: Geometry
    """The rays that the detector has."""
    zeros: Widening | None
    """What makes a half fan symmetric; None for a whole fan."""
    padding: Widening | None

    @cached_property
    def imaged(self) -> Geometry:
        """The rays whose field of view the image has."""
        return self.zeros.geometry(self.measured) if self.zeros else self.measured

    @cached_property
    def geometry(self) -> Geometry:
        """The rays that the engine is given."""
        return self.padding.geometry(self.imaged) if self.padding else self.imaged

    @cached_property
    def _half_fan_weights(self) -> Floats:
        return overflow.half_fan_for(self.measured)[1]

    @cached_property
    def _short_scan_weights(self) -> Floats | None:
        return redundancy.short_scan_weights(self.geometry)

    def at_offset(self, center_offset: float) -> "Framing":
        """With the detector shifted, and as many elements as before."""
        measured = dataclasses.replace(self.measured, center_offset=center_offset)
        return dataclasses.replace(self, measured=measured)

    def ready(self, values: Floats) -> tuple[Floats, tuple[float, float]]:
        """A slice, weighted and widened to fit `geometry`, and what the image's rim sees of it."""
        first, last = overflow.end_levels(values)
        if self.zeros:
            weights = self._half_fan_weights
            # The short side is meant to end behind the object.
            first, last = (first, -np.inf) if weights[0] > weights[-1] else (-np.inf, last)
            values = np.pad(values * weights, ((0, 0), dataclasses.astuple(self.zeros)))
        if self.padding:
            values = overflow.padded(values, self.padding)
        if self._short_scan_weights is not None:
            values = values * self._short_scan_weights
        return values, (float(first), float(last))


def framing_for(
    measured: Geometry, others: Sequence[Geometry], *, half_fan: bool, pad: bool
) -> Framing:
    """A framing that is also wide enough for these `others`, which differ in their offset."""
    zeros = None
    if half_fan:
        needs = (overflow.half_fan_for(geometry)[0] for geometry in (measured, *others))
        zeros = reduce(Widening.merged, needs)
    imaged = Framing(measured, zeros, None).imaged
    return Framing(measured, zeros, overflow.padding_for(imaged) if pad else None)
