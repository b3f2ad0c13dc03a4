"""Bad elements and zingers together, since each hides the other."""

import numpy as np

from fanbeam.common.arrays import Floats, Mask
from fanbeam.prepare.defects.elements import bad_elements
from fanbeam.prepare.defects.mend import mend
from fanbeam.prepare.defects.survey import Motion, Survey, spikes
from fanbeam.prepare.defects.zingers import zingers

_SMALLEST_SIDE = 24
_MOST_PASSES = 5
_CROWDED = 1e-4


def find_outliers(values: Floats, motion: Motion, count: float) -> tuple[Mask, Mask] | None:
    """The bad elements and the zingers among finite line integrals, or None if there are none.

    `count` is the share of the flat that one count is, or 0 if they were not whole counts.
    """
    if min(values.shape) < _SMALLEST_SIDE:
        return None
    in_turn = work = values if motion.order is None else values[motion.order]
    columns, struck = np.zeros(values.shape[1], dtype=bool), np.zeros(values.shape, dtype=bool)
    survey = Survey(work)
    for _ in range(_MOST_PASSES):
        rows, places = spikes(work, survey)
        if (new := bad_elements(work, places, survey, motion) & ~columns).any():
            columns |= new
        else:
            fresh = ~(columns[places] | struck[rows, places])
            hits = zingers(work, (rows[fresh], places[fresh]), survey, motion, count)
            struck[hits] = True
            # Only where zingers crowd do they pass each other off as a wire.
            if len(hits[0]) < _CROWDED * values.size:
                break
        work = in_turn.copy() if work is in_turn else work
        mend(work, struck | columns)
        survey = Survey(work) if new.any() else survey
    if not (columns.any() or struck.any()):
        return None
    if motion.order is not None:
        struck[motion.order] = struck.copy()
    return columns, struck
