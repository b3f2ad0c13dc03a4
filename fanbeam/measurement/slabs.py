"""Reading an array that is stored in chunks, without unpacking each chunk for every plane."""

from collections.abc import Iterator, Sequence
from itertools import groupby

import numpy as np

from fanbeam.files.stored import Array, Indexable, StoredArray, reading

_SLAB_BYTES = 2**27


def planes_by_slab(array: StoredArray, axis: int, indices: Sequence[int]) -> Iterator[Array]:
    """`array.planes`. Those that lie in the same chunks are read together."""
    depth = _slab_depth(array, axis)
    if depth < 2 or len(indices) < 2:
        yield from array.planes(axis, indices)
        return
    assert isinstance(array, Indexable)
    # The format's own reader knows best why a file cannot be read at all.
    yield from array.planes(axis, indices[:1])
    for _, group in groupby(indices[1:], lambda index: index // depth):
        wanted = list(group)
        with reading(array.label):
            slab = array.data[(slice(None),) * axis + (slice(min(wanted), max(wanted) + 1),)]
            slab = Indexable(array.label, np.asanyarray(slab))
        yield from map(np.copy, slab.planes(axis, [index - min(wanted) for index in wanted]))


def _slab_depth(array: StoredArray, axis: int) -> int:
    """The planes that are worth reading at once, from an HDF5, Zarr or Dask array."""
    data = array.data if isinstance(array, Indexable) else None
    chunks = getattr(data, "chunks", None)
    # HDF5's reader unpacks a file of pictures only once by itself.
    if not chunks or (type(array) is not Indexable and not array.has_separate_planes(axis)):
        return 1
    plane_bytes = array.size // array.shape[axis] * array.dtype.itemsize
    return min(int(np.max(chunks[axis])), _SLAB_BYTES // plane_bytes)
