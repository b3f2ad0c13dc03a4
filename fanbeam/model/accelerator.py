"""The golden model of a core on a memory bus: from its lists and samples to its images."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from fanbeam.common.arrays import Ints
from fanbeam.core import Core, registers
from fanbeam.core.accelerator import WINDOW_WORDS, Accelerator, Errors, Program
from fanbeam.core.job import Pixels, Samples, Schedule, Tile, Windows, Words
from fanbeam.model.backproject import overflow_mark, tile_pixels
from fanbeam.model.corrector import Corrected, correct
from fanbeam.model.filter import filter_views
from fanbeam.model.integers import rounded, saturated, unsigned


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


def listed_views(program: Program) -> tuple[Ints, Ints]:
    """For each lane, its view's first sample and its gain."""
    return _numbers(program.view_list[:, :2])[:, 0], program.view_list[:, 2].astype(np.int64)


def line_integrals(program: Program, views: Samples) -> Corrected:
    """What reaches the filter. Counts are taken as unsigned, whatever their type."""
    if program.correction is None:
        none = np.zeros(views.shape, dtype=bool)
        return Corrected(views.astype(np.int64), none, none)
    corrected = correct(program.correction, views.astype(np.uint16))
    return corrected._replace(saturated=corrected.saturated & (not program.lenient))


def narrowed(accelerator: Accelerator, program: Program, views: Ints) -> tuple[Ints, bool]:
    """Filtered views as they lie in memory, and whether any value saturated on the way."""
    shift = program.value_shift
    stored = rounded(views, shift)
    if program.unbiased and shift:
        stored -= stored & (unsigned(views, shift) == 1 << (shift - 1))
    return saturated(stored, accelerator.stored_bits)


def _lanes(program: Program, sinogram: Samples) -> tuple[Corrected, Ints]:
    """Each lane's samples, which raise no flag in an empty one, and its gains."""
    firsts, gains = listed_views(program)
    views = sliding_window_view(sinogram.ravel(), program.setup.elements)[firsts]
    samples, *flags = line_integrals(program, views)
    corrected = Corrected(samples, *(each & (gains != 0)[:, None] for each in flags))
    return corrected, gains if program.weights is None else program.weights.astype(np.int64)


def clamped_counts(program: Program, sinogram: Samples) -> int:
    """What one slice adds to the register `CLAMPED`."""
    return int(_lanes(program, sinogram)[0].clamped.sum())


def stored_views(
    accelerator: Accelerator, program: Program, sinogram: Samples
) -> tuple[Ints, Errors]:
    """Each lane's filtered view as it lies in memory, and the flags that were raised on the way."""
    corrected, gains = _lanes(program, sinogram)
    views, clipped = filter_views(accelerator.filter_core, program.setup, corrected.samples, gains)
    stored, cut = narrowed(accelerator, program, views)
    flags = Errors.SAMPLE_OVERFLOW * bool(corrected.saturated.any())
    return stored, Errors(flags | Errors.FILTER_OVERFLOW * bool(clipped or cut))


def run_slice(
    accelerator: Accelerator, program: Program, sinogram: Samples
) -> tuple[Pixels, Errors]:
    """One image, as a row of pixels. With any flag, the run ends and the image is unfinished."""
    stored, flags = stored_views(accelerator, program, sinogram)
    image, overflowed = backprojected(accelerator, program, stored)
    return image, flags | Errors.SUM_OVERFLOW * overflowed


def backprojected(accelerator: Accelerator, program: Program, stored: Ints) -> tuple[Pixels, bool]:
    """The image of each lane's stored view, and whether any of its pixels overflowed.

    A lane keeps what earlier windows left beyond the present one, so the pixels that the rows keep
    must not read there, unless all windows are of one length.
    """
    core = accelerator.array_core
    stored = stored << (core.formats.value - accelerator.stored_bits)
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
    return image, bool(image.min() == overflow_mark(core))
