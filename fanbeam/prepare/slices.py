"""The chosen slices of a measurement, one at a time, as line integrals."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from fanbeam import checks
from fanbeam.arrays import Floats
from fanbeam.errors import FanbeamError
from fanbeam.measurement.opening import Measurement
from fanbeam.measurement.stack import Stack
from fanbeam.prepare.integrals import (
    Mended,
    UnusableSliceError,
    check_are_integrals,
    line_integrals,
)

_RANGE = re.compile(r"-?\d{1,9}|(-?\d{1,9})?(:(-?\d{1,9})?){1,2}")


@dataclass(frozen=True, kw_only=True)
class PrepareOptions:
    """What to do to the sinograms before they are reconstructed."""

    slices: int | slice | str | None = None
    scale: float | None = None
    reverse: bool = False
    center: float | str | None = None
    rings: bool = False
    pad: bool = False
    half_fan: bool = False


class Slices:
    """The chosen slices of a measurement as line integrals, which takes no geometry."""

    def __init__(self, measurement: Measurement, options: PrepareOptions) -> None:
        self._measurement = measurement
        self._scale = None if options.scale is None else checks.number(options.scale, "scale")
        if self._scale == 0:
            raise FanbeamError("a scale of 0 would erase the sinogram; 1 keeps it as it is")
        if measurement.darks and not measurement.flats:
            raise FanbeamError(
                "a dark needs a flat; give --flat, or the unattenuated count as --i0"
            )
        self.indices, self.is_stack = choose_slices(options.slices, measurement.stack)
        self.middle = self.indices[len(self.indices) // 2]
        self.mended = Mended()
        self.unusable: list[int] = []
        self.sample = next(self._convert([self.middle], is_sample=True))
        """The middle slice, on which the geometry is judged."""

    def __iter__(self) -> Iterator[Floats]:
        if len(self.indices) == 1:
            return iter([self.sample])
        self.mended = Mended()
        return self._convert(self.indices, is_sample=False)

    def _convert(self, indices: Sequence[int], *, is_sample: bool) -> Iterator[Floats]:
        measurement = self._measurement
        flats, darks = (
            frames.means(indices) if frames else [None] * len(indices)
            for frames in (measurement.flats, measurement.darks)
        )
        sinograms = measurement.stack.sinograms(indices)
        for index, stored, flat, dark in zip(indices, sinograms, flats, darks, strict=True):
            if is_sample and flat is None and self._scale is None:
                check_are_integrals(stored)
            try:
                values = line_integrals(stored, flat, dark, self.mended)
            except UnusableSliceError as error:
                if is_sample:
                    place = f"slice {index}: " if measurement.stack.slices > 1 else ""
                    raise FanbeamError(f"{place}{error}") from None
                # One dead row of a detector must not cost the rest of the stack.
                self.unusable.append(index)
                values = np.zeros(stored.shape)
            yield values if self._scale is None else values * self._scale

    def data_warnings(self) -> list[str]:
        """What was mended or given up so far."""
        notes = [self.mended.describe()] if self.mended.samples else []
        if self.unusable:
            listed = ", ".join(map(str, self.unusable[:10])) + ", …" * (len(self.unusable) > 10)
            notes.append(f"slices left at 0 because most of their samples are dead: {listed}")
        return notes


def choose_slices(choice: int | slice | str | None, stack: Stack) -> tuple[range, bool]:
    """The slices that `choice` means, as it would in Python, and whether they stay a stack."""
    wanted = slice(None) if choice is None else choice
    if isinstance(wanted, str) and _RANGE.fullmatch(wanted):
        parts = [int(part) if part else None for part in wanted.split(":")]
        wanted = slice(*parts) if len(parts) > 1 else int(wanted)
    with suppress(IndexError, TypeError, ValueError):
        if isinstance(wanted, slice) and (indices := range(stack.slices)[wanted]):
            return indices, "slices" in stack.places
        if not isinstance(wanted, slice | str):
            index = range(stack.slices)[wanted]
            return range(index, index + 1), False
    raise FanbeamError(
        f"{choice!r} chooses none of the {stack.slices} slices; give a number from 0 to "
        f"{stack.slices - 1}, or START:STOP"
    )
