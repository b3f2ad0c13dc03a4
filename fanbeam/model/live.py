"""The golden model of a live run: from a turn's worth of views to their image."""

import numpy as np

from fanbeam.common.arrays import Ints
from fanbeam.core.accelerator import Accelerator, Program
from fanbeam.core.formats import GAIN_BITS
from fanbeam.core.job import Pixels, Samples
from fanbeam.core.live import ImageFlags
from fanbeam.model.accelerator import backprojected, line_integrals, listed_views, narrowed
from fanbeam.model.filter import filter_views
from fanbeam.model.integers import rounded


def live_image(
    accelerator: Accelerator, program: Program, views: Samples, last_place: int
) -> tuple[Pixels, ImageFlags]:
    """The image, as a row of pixels, and its flags of overflow.

    `views` are a turn's worth in the order of their arrival, and the last has this place in its
    turn. Each is filtered at full gain, and gets its lane's gain only as it leaves the ring.
    """
    core, elements = accelerator.filter_core, program.setup.elements
    corrected = line_integrals(program, np.roll(views, last_place + 1, axis=0))
    full = np.full(len(views), 2**GAIN_BITS - 1)
    filtered, _ = filter_views(core, program.setup, corrected.samples, full)
    limit = 1 << (core.formats.value - 1)
    ring, cut = narrowed(accelerator, program, filtered)
    firsts, gains = listed_views(program)
    gained: Ints = ring[firsts // elements] * gains[:, None]
    lanes = rounded(gained, GAIN_BITS)
    image, overflowed = backprojected(accelerator, program, lanes)
    saturated = cut or corrected.saturated.any() or np.isin(filtered, (-limit, limit - 1)).any()
    flags = ImageFlags.VIEW_OVERFLOW * bool(saturated) | ImageFlags.SUM_OVERFLOW * overflowed
    return image, ImageFlags(flags)
