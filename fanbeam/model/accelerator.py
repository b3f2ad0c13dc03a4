"""The golden model of a core on a memory bus: from its lists and samples to its images."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from fanbeam.common.arrays import Ints
from fanbeam.core import Core, registers
from fanbeam.core.accelerator import WINDOW_WORDS, Accelerator, Errors, Program
from fanbeam.core.job import Pixels, Samples, Schedule, Tile, Windows, Words
from fanbeam.model.backproject import overflow_mark, tile_pixels
from fanbeam.model.filter import filter_views
from fanbeam.model.integers import rounded, saturated


def _numbers(words: Words) -> Ints:
    """Each pair of words in a row as one number, low half first."""
    return np.ascontiguousarray(words, dtype="<u2").view("<u4").astype(np.int64)


def listed_tile(core: Core, words: Words, shift: int) -> Tile:
    """A tile and its windows, from its part of the list."""
    packet, rest = np.split(words, [registers.tile_packet_words(core)])
    skip, spacing, _, first_row, first_strip, _, *outline = packet.tolist()
    entries = rest.reshape(-1, WINDOW_WORDS)
    firsts, lengths, offsets = entries[:, [0, 1, -1]].astype(np.int64).T
    coordinates = _numbers(entries[:, 2:-1]).reshape(-1, 2, 3)
    return Tile(
        first_row=first_row,
        first_strip=first_strip,
        outline=tuple(zip(outline[::2], outline[1::2], strict=True)),
        schedule=Schedule(skip, spacing, shift),
        windows=Windows(coordinates=coordinates, firsts=firsts, lengths=lengths, offsets=offsets),
    )


def stored_views(
    accelerator: Accelerator, program: Program, sinogram: Samples
) -> tuple[Ints, bool]:
    """The filtered views as they lie in memory, and whether any value saturated."""
    firsts, gains = (
        _numbers(program.view_list[:, :2])[:, 0],
        program.view_list[:, 2].astype(np.int64),
    )
    samples = sliding_window_view(sinogram.ravel(), program.setup.elements)[firsts]
    views, clipped = filter_views(accelerator.filter_core, program.setup, samples, gains)
    stored, narrowed = saturated(rounded(views, program.value_shift), accelerator.stored_bits)
    return stored, clipped or narrowed


def run_slice(
    accelerator: Accelerator, program: Program, sinogram: Samples
) -> tuple[Pixels, Errors]:
    """One image, as a row of pixels. With any flag, the run ends and the image is unfinished.

    A lane keeps what earlier windows left beyond the present one, so the pixels that the rows keep
    must not read there, unless all windows are of one length.
    """
    core = accelerator.array_core
    stored, clipped = stored_views(accelerator, program, sinogram)
    stored <<= core.formats.value - accelerator.stored_bits
    parts = []
    for words in program.tile_list:
        tile = listed_tile(core, words, program.sum_shift)
        windows = tile.windows
        assert windows is not None
        places = np.arange(-1, windows.lengths.max())
        elements = (windows.firsts[:, None] + places).clip(0, stored.shape[1] - 1)
        views = np.take_along_axis(stored, elements, axis=1)
        views *= (places >= 0) & (places < windows.lengths[:, None])
        parts.append(tile_pixels(core, program.setup, windows.coordinates, views, tile)[0])

    pixels, image, start = np.concatenate(parts), np.zeros(program.image_pixels, dtype=np.int32), 0
    firsts = _numbers(program.row_list[:, :2])[:, 0]
    for first, (before, count, total) in zip(firsts, program.row_list[:, 2:].tolist(), strict=True):
        image[first : first + count] = pixels[start + before :: program.oversampling][:count]
        start += total
    errors = Errors.FILTER_OVERFLOW if clipped else Errors(0)
    return image, errors | Errors.SUM_OVERFLOW if image.min() == overflow_mark(core) else errors
