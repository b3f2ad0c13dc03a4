"""Each chunk of a stack is unpacked once, whatever the chunks' shape."""

from collections import Counter
from itertools import product

import numpy as np
import pytest

from fanbeam.files import stored

VALUES = np.arange(13 * 12 * 6).reshape(13, 12, 6)


class Counting:
    shape, dtype = VALUES.shape, VALUES.dtype

    def __init__(self, chunks):
        self.chunks, self.unpacked = chunks, Counter()

    def __getitem__(self, part):
        sides = zip(self.shape, (*part, slice(None), slice(None)), self.chunks, strict=False)
        self.unpacked.update(product(*(np.unique(np.arange(n)[i] // c) for n, i, c in sides)))
        return VALUES[part]


@pytest.mark.parametrize("slab_bytes", [100, 2**20])
@pytest.mark.parametrize("chunks", [(1, 12, 6), (2, 12, 6), (4, 5, 3), (13, 1, 6)])
def test_a_pass_unpacks_each_chunk_once(monkeypatch, chunks, slab_bytes):
    monkeypatch.setattr(stored, "_SLAB_BYTES", slab_bytes)
    for axis, indices in product(range(3), (range(6), range(5, 0, -2))):
        data = Counting(chunks)
        planes = list(stored.Chunked("a", data).planes(axis, indices))
        np.testing.assert_array_equal(planes, np.moveaxis(VALUES, axis, 0)[indices])
        assert max(data.unpacked.values()) == 1


@pytest.mark.parametrize("chunks", [(1, 12, 6), (13, 1, 6)])
def test_so_do_a_few_flats_among_the_views(chunks):
    data = Counting(chunks)
    flats = stored.Picked("a", stored.Chunked("a", data), [0, 1, 12])
    np.testing.assert_array_equal(
        list(flats.planes(1, range(12))), VALUES[[0, 1, 12]].swapaxes(0, 1)
    )
    assert max(data.unpacked.values()) == 1
