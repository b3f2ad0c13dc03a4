"""Flats and darks: frames from any number of files, averaged for each slice."""

from collections.abc import Iterator, Sequence

import numpy as np

from fanbeam.common.arrays import Floats
from fanbeam.errors import FanbeamError
from fanbeam.files.stored import Array, StoredArray, shape_text
from fanbeam.measurement.stack import Stack


class Frames:
    """The flats, or the darks, of the sinograms in `stack`."""

    def __init__(self, arrays: Sequence[StoredArray], stack: Stack) -> None:
        self.arrays, self._stack, self._elements = arrays, stack, stack.unbinned.elements
        self._parts = [(array, _places(array, stack.unbinned)) for array in arrays]

    def means(self, indices: Sequence[int]) -> Iterator[Floats]:
        """For each of these slices, each element's mean over the frames where it is finite."""
        return self._stack.binned(self._stored_means(self._stack.slice_bins.members(indices)))

    def _stored_means(self, indices: Sequence[int]) -> Iterator[Floats]:
        streams = [self._frames(array, places, indices) for array, places in self._parts]
        for parts in zip(*streams, strict=True):
            frames = np.concatenate(parts, dtype=np.float64)
            finite = np.isfinite(frames)
            with np.errstate(all="ignore"):
                mean = np.where(finite, frames, 0).sum(axis=0) / finite.sum(axis=0)
            yield mean

    def _frames(
        self, array: StoredArray, places: dict[str, int], indices: Sequence[int]
    ) -> Iterator[Array]:
        if not places:
            return iter([np.full((1, self._elements), array.read().item())] * len(indices))
        along = places["elements"]
        if "slices" not in places:
            whole = np.moveaxis(array.read(), along, -1).reshape(-1, self._elements)
            return iter([whole] * len(indices))
        along -= along > places["slices"]
        planes = array.planes(places["slices"], indices)
        return (np.moveaxis(plane, along, -1).reshape(-1, self._elements) for plane in planes)


def _places(array: StoredArray, stack: Stack) -> dict[str, int]:
    """The axes of the elements and, if it has its own, of the slices. What is left is frames."""
    if array.size == 1:
        return {}
    free = [place for place, side in enumerate(array.shape) if side != 1]
    places: dict[str, int] = {}
    for name, length in (("elements", stack.elements), ("slices", stack.slices)):
        fitting = [place for place in free if array.shape[place] == length]
        if fitting:
            # Where several fit, the one that stands where the sinogram has it.
            from_end = len(stack.array.shape) - stack.places[name]
            places[name] = min(fitting, key=lambda p: abs(len(array.shape) - p - from_end))
            free.remove(places[name])
    # Rows of a picture are no frames: a flat of projections must have all their rows or one.
    rows_differ = stack.places.get("slices", 0) > 0 and "slices" not in places and bool(free)
    if "elements" not in places or len(free) > 1 or rows_differ:
        rows = f" in each of {stack.slices} slices" if stack.slices > 1 else ""
        raise FanbeamError(
            f"{array.label} is {shape_text(array.shape)}, but the scan has {stack.elements} "
            f"elements{rows}; give frames that are cropped and binned as the scan is"
        )
    return places
