"""Slices as they were measured, each with its flat and its dark."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

from fanbeam.common.arrays import Floats
from fanbeam.files.stored import Array
from fanbeam.measurement.opening import Measurement
from fanbeam.measurement.stack import Stack


@dataclass(frozen=True, eq=False)
class StoredSlice:
    """One slice as it was measured, with the means of its flats and darks."""

    index: int
    values: Array
    flat: Floats | None
    dark: Floats | None


def frame_means(
    measurement: Measurement, indices: Sequence[int]
) -> Iterator[tuple[Floats | None, Floats | None]]:
    """The flat and the dark of each of these slices."""
    flats, darks = (
        frames.means(indices) if frames else [None] * len(indices)
        for frames in (measurement.flats, measurement.darks)
    )
    return zip(flats, darks, strict=True)


def stored_slices(measurement: Measurement, indices: Sequence[int]) -> Iterator[StoredSlice]:
    return with_frames(measurement.stack, indices, frame_means(measurement, indices))


def with_frames(
    stack: Stack, indices: Sequence[int], frames: Iterable[tuple[Floats | None, Floats | None]]
) -> Iterator[StoredSlice]:
    for index, values, means in zip(indices, stack.sinograms(indices), frames, strict=True):
        yield StoredSlice(index, values, *means)
