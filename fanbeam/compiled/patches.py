"""The twin of `ConeJob.samples_for`: cuts a brick's patches out of the filtered pictures."""

import numpy as np
from numba import boolean, int16, int64, types

from fanbeam.common.arrays import Ints
from fanbeam.compiled.compiler import compiled, reading
from fanbeam.compiled.link import round_blocks
from fanbeam.core.job import Job, Patches, Samples
from fanbeam.core.packing import BLOCK_WORDS

_AT_ONCE = 32
"""Words that are copied in one go. What goes too far is overwritten by the next column."""


@compiled(types.void(reading(int16, 3), reading(int64, 2), boolean, int16[::1]))
def _cut(pictures: Samples, places: Ints, rounds: bool, out: Samples) -> None:
    """`places` is [view, first column or first row or rows or length or start in `out`]."""
    _, width, height = pictures.shape
    room = (places[:, 3].max() + places[:, 2].max()) // _AT_ONCE * _AT_ONCE + 2 * _AT_ONCE
    values, words = np.empty(room, np.int16), pictures.reshape(-1)
    for view in range(len(places)):
        column, first_row, rows, length, start = places[view]
        skipped, kept = min(max(-first_row, 0), rows), min(max(height - first_row, 0), rows)
        for top in range(0, length, rows):
            source = (view // 2 * width + column) * height + first_row
            if not 0 <= column < width:
                values[top : top + rows] = 0
            elif skipped == 0 and kept == rows and source + rows + _AT_ONCE <= len(words):
                for row in range(0, rows, _AT_ONCE):
                    for word in range(_AT_ONCE):
                        values[np.uint64(top + row + word)] = words[np.uint64(source + row + word)]
            else:
                values[top : top + rows] = 0
                for row in range(skipped, kept):
                    values[np.uint64(top + row)] = words[np.uint64(source + row)]
            column += 2
        if rounds:
            whole = -(-length // BLOCK_WORDS) * BLOCK_WORDS
            values[length:whole] = 0
            round_blocks(values[:whole])
        target = out[start:]
        for word in range(length):
            target[word] = values[word]


def cut_patches(job: Job, patches: Patches, starts: Ints, out: Samples) -> None:
    """Write each view's patch into `out`, from its place among the `starts`."""
    lengths, rows = patches.lengths, patches.rows.clip(1)
    if (
        len(lengths) > 2 * len(job.samples)
        or starts.min() < 0
        or (starts + lengths).max() > len(out)
    ):
        raise ValueError("the brick's patches do not suit the job's pictures")
    places = np.column_stack([patches.first_columns, patches.first_rows, rows, lengths, starts])
    _cut(np.ascontiguousarray(job.samples), places.astype(np.int64), job.rounds_windows, out)
