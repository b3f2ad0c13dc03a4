"""Random programs for a core on a memory bus."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import product

import numpy as np
from numpy.random import Generator

from fanbeam.core.accelerator import MOST_VALUE_SHIFT, Accelerator, Errors, Program
from fanbeam.core.formats import GAIN_BITS, SAMPLE_BITS, SPAN
from fanbeam.core.job import Samples, Setup, view_headers
from fanbeam.model import stimulus
from fanbeam.model.accelerator import run_slice
from fanbeam.model.corrector import correction_for


def random_setup(
    accelerator: Accelerator, rng: Generator, views: int, elements: int, mode: str
) -> Setup:
    lookup = stimulus.random_setup(accelerator.array_core, rng, views, 2, mode)
    filtering = stimulus.random_setup(accelerator.filter_core, rng, views, elements, mode)
    return replace(filtering, reciprocal=lookup.reciprocal, detector_map=lookup.detector_map)


def random_run(
    accelerator: Accelerator, rng: Generator, setup: Setup, spans: Sequence[int], slices: int
) -> tuple[Program, Samples]:
    """Tiles of about these sizes, whose rows lie anywhere, and samples that overflow nothing."""
    core, views = accelerator.array_core, setup.views
    longest = min(setup.elements, (1 << core.formats.element) - 2)
    length, oversampling = int(rng.integers(longest // 2, longest + 1)), 1 << int(rng.integers(3))
    tile_list, rows, pixels = [], [], 0
    for count in spans:
        tile = stimulus.random_tile(core, rng, count)
        windows = stimulus.random_windows(core, rng, setup, setup.elements - length + 1)
        headers = view_headers(core, windows.coordinates, windows.firsts, windows.offsets)[:, :-1]
        entries = np.column_stack([windows.firsts, np.full(views, length), headers])
        tile_list.append(np.concatenate([tile.packet(), entries.ravel()]))
        for total in SPAN * np.unique(tile.spans()[0], return_counts=True)[1]:
            before = int(rng.integers(total // 2))
            kept = int(stimulus.words(rng, 8, 1)[0]) * -(-(total - before) // oversampling) // 255
            pixels += int(rng.integers(9))
            rows.append([pixels, pixels >> 16, before, kept, total])
            pixels += int(kept)
    room = int(rng.integers(1, 3 * setup.elements))
    firsts, gains = rng.integers(room, size=views), stimulus.words(rng, GAIN_BITS, views)
    program = Program(
        setup=setup,
        view_list=np.column_stack([firsts, firsts >> 16, gains]).astype(np.uint16),
        tile_list=np.array(tile_list).astype(np.uint16),
        row_list=np.array(rows).astype(np.uint16),
        image_pixels=pixels + int(rng.integers(1, 4)),
        oversampling=oversampling,
        value_shift=int(rng.integers(MOST_VALUE_SHIFT + 1)),
        sum_shift=int(rng.integers(8)),
    )
    samples = stimulus.values(rng, SAMPLE_BITS, slices, room - 1 + setup.elements).astype(np.int16)
    while any(run_slice(accelerator, program, sinogram)[1] for sinogram in samples):
        samples = np.trunc(samples / 2).astype(np.int16)
    return program, samples


def with_counts(
    rng: Generator, program: Program, shape: tuple[int, ...]
) -> tuple[Program, Samples]:
    """The program with a corrector that has some bad elements, and counts of which some are dark.

    Its scale is so coarse that they overflow nothing, in any order.
    """
    elements = program.setup.elements
    dark, flat = rng.uniform(100, 900, elements), rng.uniform(2000, 65535, elements)
    bad = np.flatnonzero(rng.random(elements) < 0.2)[: elements - 1]
    correction = replace(
        correction_for(dark, flat, bad, largest=100), scale=int(rng.integers(8, 40))
    )
    counts = rng.integers(1000, 65536, shape)
    counts[rng.random(shape) < 0.03] = 50
    # A clamped count is at full scale, whatever the scale.
    gentle = replace(program, value_shift=MOST_VALUE_SHIFT, sum_shift=7, unbiased=True)
    return replace(gentle, correction=correction), counts.astype(np.uint16).view(np.int16)


def with_weights(rng: Generator, program: Program) -> Program:
    """Each sample has a gain of its own, which is no more than its view's."""
    shares = rng.random((program.setup.views, program.setup.elements))
    return replace(program, weights=(shares * program.view_list[:, 2:]).astype(np.uint16))


def overflowing(
    accelerator: Accelerator, rng: Generator, program: Program
) -> list[tuple[Errors, tuple[Program, Samples]]]:
    """For each flag of overflow that this core can raise, a run like this one that raises it."""
    setup, found = program.setup, {}
    views = program.view_list.copy()
    views[:, :2], views[:, 2] = 0, 2**GAIN_BITS - 1
    patterns = np.ones(setup.elements), rng.choice([-1, 1], setup.elements)
    for shift, pattern, level in product(range(MOST_VALUE_SHIFT + 1), patterns, (32767, 8000)):
        loud = replace(program, view_list=views, value_shift=shift, sum_shift=0)
        samples = (level * pattern[None]).astype(np.int16)
        found[run_slice(accelerator, loud, samples[0])[1]] = loud, samples
    flags = Errors.FILTER_OVERFLOW, Errors.SUM_OVERFLOW
    return [(flag, found[flag]) for flag in flags if flag in found]
