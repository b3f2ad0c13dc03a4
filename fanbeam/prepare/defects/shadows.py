"""Telling the shadow of something that stops the beam from a fault of the detector.

Both count nothing. But a fault keeps to its elements or its view, with full light beside it. A
shadow fades out at its edge, or moves on from view to view, or stands on the axis.
"""

import math

import numpy as np
from scipy import ndimage

from fanbeam.common.arrays import Floats, Mask
from fanbeam.prepare.defects.survey import Motion

_DIM = math.log(64)
"""Below the clamp, which is half a count. Among more than 32 photons, chance leaves no zeros."""
_SHADE = math.log(2)
"""A wire that stops one element's ray takes at least half the light of one in every view."""
_SHARES = (0.04, 0.16, 0.64)
_STANDS_OUT = 4
"""A dead element is unlit so many times as often as its neighbours, and one of those shares of the
views then lies between them. A shadow's trace must beat chance by as much."""
_FEWEST_VIEWS, _FEWEST_SHADOWED = 16, 3
_DEEP = 1.0
"""The least by which the line integrals of an opaque shadow lie above those beside it."""
_PENUMBRA, _TUBE = 0.05, 0.15
"""Of that depth: how much darker a shadow's neighbours are, and the inside of a tube."""
_WIDEST_WALL = 4
_ON_AXIS = 0.75
"""Elements from the middle of a run to the axis. One element farther, a pair is plainly dead."""
_MOSTLY, _HARDLY, _DAYLIGHT = 0.4, 0.02, 3.0
"""A slice that is mostly unlit, and has hardly any line integral below the last, is a dead row."""


def sort_unlit(values: Floats, unlit: Mask, motion: Motion) -> tuple[Mask, Mask]:
    """The elements that fail, and the samples that the object stopped.

    The `unlit` samples have been clamped, and those that are known to be bad are NaN.
    """
    failing = _often_unlit(unlit)
    standing = standing_shadows(values, failing, motion)
    rest = unlit & ~failing
    if not rest.any() or (unlit.mean() > _MOSTLY and np.mean(values < _DAYLIGHT) < _HARDLY):
        return failing & ~standing, unlit & standing
    order = np.arange(len(values)) if motion.order is None else motion.order
    others = np.where(failing & ~standing, np.nan, values)[order]
    dim = others > np.median(values[rest]) - _DIM
    stopped = unlit & standing
    stopped[order] |= rest[order] & _fading(dim, unlit[order])
    stopped[order] |= _moving(others, (rest & ~stopped)[order], dim, motion)
    return failing & ~standing, stopped


def standing_shadows(values: Floats, suspects: Mask, motion: Motion) -> Mask:
    """Those of these elements that lie behind a pin on the axis, or a tube around it."""
    shadows, elements = np.zeros_like(suspects), len(suspects)
    sample = values[:: len(values) // 32 + 1]
    usual = np.sort(sample, axis=0)[len(sample) // 2]
    for run in _runs(suspects):
        first, last, width = run.start, run.stop - 1, run.stop - run.start
        if first < 3 or last + 3 >= elements:
            continue
        far_left, left, right, far_right = usual[[first - 3, first - 1, last + 1, last + 3]]
        around = usual[max(first - 3 - width, 0) : last + 4 + width]
        depth = usual[(first + last) // 2] - np.fmin.reduce(around)
        if motion.axis is None:
            is_centred = width > elements / 4
        elif width == 1:
            is_centred = max(abs(first - place) for place in motion.axis) < _ON_AXIS / 2
        else:
            slack = max(_ON_AXIS, width / 4)
            is_centred = motion.axis[0] - slack <= (first + last) / 2 <= motion.axis[1] + slack
        shadows[run] = depth > _DEEP and (
            is_centred
            or min(left - far_left, right - far_right) > _PENUMBRA * depth
            or (width <= _WIDEST_WALL and abs(left - right) > max(_TUBE * depth, _DEEP))
        )
    return shadows


def _often_unlit(unlit: Mask) -> Mask:
    """The runs of elements that are unlit about equally often, and far more than their sides."""
    views, counts = len(unlit), np.count_nonzero(unlit, axis=0)
    found = np.zeros(len(counts), dtype=bool)
    for share in (*_SHARES, 1):
        for run in _runs(counts >= max(share * views, min(views, _FEWEST_VIEWS))):
            first, last = run.start, run.stop - 1
            least = counts[run].min()
            beside = max(
                (counts[n] for n in (first - 1, last + 1) if 0 <= n < len(counts)), default=0
            )
            # A shadow that swings to and fro never covers both ends of its path at once.
            together = np.count_nonzero(unlit[:, first] & unlit[:, last])
            is_still = 2 * together * views > counts[first] * counts[last]
            is_even = _STANDS_OUT * least > counts[run].max()
            found[run] |= is_still and is_even and least > _STANDS_OUT * beside
            # Where shadows often pass, a dead element is the one that never sees light.
            is_beside_light = _STANDS_OUT * (views - beside) > views
            found[run] |= least == views and last - first < 2 and is_beside_light
    return found


def _runs(chosen: Mask) -> list[slice]:
    edges = np.flatnonzero(np.diff(chosen, prepend=False, append=False)).tolist()
    return [slice(*pair) for pair in zip(edges[::2], edges[1::2], strict=True)]


def _fading(dim: Mask, unlit: Mask) -> Mask:
    """The dim patches that last for some views, and in which a little light gets through."""
    patches, count = ndimage.label(dim, np.ones((3, 3)))
    views = [0] + [rows.stop - rows.start for rows, _ in ndimage.find_objects(patches)]
    has_light = np.bincount(patches[dim & ~unlit], minlength=count + 1) > 0
    return np.asarray((has_light & (np.array(views) >= _FEWEST_SHADOWED))[patches])


def _moving(values: Floats, unlit: Mask, dim: Mask, motion: Motion) -> Mask:
    """The unlit samples with a shadow near them in the next view, if that is more than chance."""
    if not unlit.any():
        return unlit
    known = np.nan_to_num(values).astype(np.float32)
    shaded = dim | (known - ndimage.grey_opening(known, (1, 9)) > _SHADE)
    near = ndimage.maximum_filter1d(shaded, 2 * motion.reach(*values.shape) + 1, axis=1)
    followed = unlit & (np.roll(near, 1, axis=0) | np.roll(near, -1, axis=0))
    missed = 1 - np.count_nonzero(followed) / np.count_nonzero(unlit)
    is_trace = near.any(axis=1).mean() > 0.5 and missed < (1 - near.mean()) ** 2 / _STANDS_OUT
    return np.asarray(followed & is_trace)
