"""Reading neighbouring planes of an array together, where one alone costs nearly as much."""

from collections.abc import Iterator, Sequence
from itertools import groupby

import numpy as np

from fanbeam.files.stored import Array, Contiguous, Indexable, StoredArray, reading

_CHUNKED_BYTES = 2**27
"""Each slab of an array in chunks unpacks all the chunks that it cuts."""
_PLAIN_BYTES, _PLAIN_DEPTH = 2**23, 8
"""Each slab of a plain file of pictures takes one short read from every picture."""


def planes_by_slab(array: StoredArray, axis: int, indices: Sequence[int]) -> Iterator[Array]:
    """The same as `array.planes`."""
    depth = _slab_depth(array, axis)
    if depth < 2 or len(indices) < 2:
        yield from array.planes(axis, indices)
        return
    # The format's own reader knows best why a file cannot be read at all.
    yield from array.planes(axis, indices[:1])
    for _, group in groupby(indices[1:], lambda index: index // depth):
        wanted = list(group)
        with reading(array.label):
            slab = Indexable(array.label, _slab(array, axis, min(wanted), max(wanted) + 1))
        yield from map(np.copy, slab.planes(axis, [index - min(wanted) for index in wanted]))
        del slab


def _slab(array: StoredArray, axis: int, start: int, stop: int) -> Array:
    if isinstance(array, Indexable):
        return np.asanyarray(array.data[(slice(None),) * axis + (slice(start, stop),)])
    assert isinstance(array, Contiguous)
    pages, rows, width = array.shape
    slab = np.empty((pages, stop - start, width), array.dtype)
    for page, part in enumerate(slab.reshape(pages, -1)):
        part[:] = array.run((page * rows + start) * width, len(part))
    return slab


def _slab_depth(array: StoredArray, axis: int) -> int:
    plane_bytes = array.size // array.shape[axis] * array.dtype.itemsize
    if isinstance(array, Contiguous) and (axis, len(array.shape)) == (1, 3):
        return min(_PLAIN_DEPTH, _PLAIN_BYTES // plane_bytes) * array.has_separate_planes(axis)
    chunks = getattr(array.data, "chunks", None) if isinstance(array, Indexable) else None
    # HDF5's own reader unpacks a file of pictures only once, which Zarr and Dask do not.
    if not chunks or (type(array) is not Indexable and not array.has_separate_planes(axis)):
        return 1
    return min(int(np.max(chunks[axis])), _CHUNKED_BYTES // plane_bytes)
