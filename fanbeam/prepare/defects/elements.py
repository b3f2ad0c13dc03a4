"""Elements that are stuck, hot or noisy, although they give another number in every view.

Only what is round about the axis stays on one element. A wire lies on the axis itself. A tube has
a twin on the other side, and leaves a step between its outside and its inside. So a run of
elements is bad if it is out of line while the elements on its two sides continue each other.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fanbeam.common.arrays import Floats, Ints, Mask
from fanbeam.prepare.defects.survey import Motion, Survey, smoothed

_WIDEST = 16
_FLANK = np.arange(1, 5)
_NOISIER = 3.5
_FEWEST_BAD_VIEWS = 20


def bad_elements(values: Floats, spiky: Ints, survey: Survey, motion: Motion) -> Mask:
    """The elements that their neighbours speak against. `spiky` has the element of each spike."""
    views, elements = values.shape
    bends, pattern = survey.bends, smoothed(survey.bends, 41)
    is_offset = (bends > survey.floor / 4) & (bends > 4 * pattern)
    is_noisy = survey.jitter > np.maximum(2.5 * survey.noise, survey.floor / 5)
    strays = survey.kinks > np.maximum(2 * smoothed(survey.kinks, 21), survey.floor / 4)
    strays |= np.bincount(spiky, minlength=elements) >= _ranks(views)[0]
    lapses = np.abs(np.diff(survey.course, 2, axis=1)).max(axis=0) / 2
    strays[1:-1] |= lapses > np.maximum(4 * smoothed(lapses, 21), survey.floor)
    swing = smoothed(survey.swing, 2 * _WIDEST + 1)
    is_still = (survey.swing < 0.5 * swing) & (swing > survey.floor / 4)
    is_suspect = is_offset | is_noisy | strays | is_still
    is_suspect[[0, -1]] |= is_suspect[:_WIDEST].any(), is_suspect[-_WIDEST:].any()
    suspects = np.flatnonzero(is_suspect)
    bad = np.zeros(elements, dtype=bool)
    if not len(suspects):
        return bad

    # Every run from one suspect to another, the narrowest first.
    is_suspect = np.append(is_suspect, np.zeros(_WIDEST, dtype=bool))
    extra, which = np.nonzero(is_suspect[suspects + np.arange(_WIDEST)[:, None]])
    runs = _Runs(suspects[which], suspects[which] + extra, elements)
    signs = (
        _are_stuck(runs, survey) & (not motion.is_coarse),
        _are_offset(runs, survey, pattern),
        _are_noisy(runs, survey) & (not motion.is_coarse),
        _may_stray(runs, values, survey),
    )
    for number in np.flatnonzero(np.any(signs, axis=0)).tolist():
        run = _Run(values, runs, number, survey, motion)
        if not bad[run.members].any():
            looks = (run.stuck, run.offset, run.noisy, run.strays)
            found = [look() for look, sign in zip(looks, signs, strict=True) if sign[number]]
            bad[run.members] = np.any(found, axis=0) & run.is_more_than_rounding()
    return bad


def _ranks(views: int) -> tuple[int, int]:
    """The numbers of views in which an element may fail: for a while, or most of the time."""
    brief = min(max(_FEWEST_BAD_VIEWS, views // 20), views // 2)
    return brief, max(brief, views // 3)


class _Runs:
    """Stretches of elements, each with the four elements on either side, the nearest first."""

    def __init__(self, first: Ints, last: Ints, elements: int) -> None:
        self.first, self.last = first, last
        left = np.maximum(first[:, None] - _FLANK, 0)
        right = np.minimum(last[:, None] + _FLANK, elements - 1)
        # At an end of the detector, one side stands for both.
        self.at_end = (first == 0) | (last == elements - 1)
        self.left = np.where(first[:, None] == 0, right, left)
        self.right = np.where(last[:, None] == elements - 1, left, right)
        self.gap = last - first + 2

    @cached_property
    def beyond(self) -> Ints:
        """The nearest elements whose own neighbours lie outside the run."""
        flanks = np.hstack([self.left[:, 1:3], self.right[:, 1:3]])
        touches = (flanks >= self.first[:, None] - 1) & (flanks <= self.last[:, None] + 1)
        farthest = np.where(self.first < 3, self.right[:, 2], self.left[:, 2])
        return np.where(touches, farthest[:, None], flanks)


def _step(left: Floats, right: Floats, gap: Ints | int, at_end: Mask | bool) -> Floats:
    """By how much the two sides of a run fail to continue each other."""
    slopes = (left[..., 0] - left[..., 2]) / 2, (right[..., 2] - right[..., 0]) / 2
    miss = right[..., 0] - left[..., 0] - gap * (slopes[0] + slopes[1]) / 2
    return np.abs(np.where(at_end, 2 * gap * slopes[0], miss))


def _are_stuck(runs: _Runs, survey: Survey) -> Mask:
    """Whether both ends of each run stay level while its two sides rise and fall together."""
    left, right = survey.course[:, runs.left[:, 0]], survey.course[:, runs.right[:, 0]]
    together, apart = (left + right).std(axis=0) / 2, (left - right).std(axis=0) / 2
    own = np.maximum(survey.swing[runs.first], survey.swing[runs.last])
    least = np.maximum(survey.floor / 4, 4 * survey.course_noise[runs.first])
    # Outside the object, an element that stays level just sees air.
    sides = np.minimum(survey.usual[runs.left[:, 0]], survey.usual[runs.right[:, 0]])
    is_inside = (sides > survey.air + survey.floor + 3 * survey.noise[runs.first]) & ~runs.at_end
    return np.asarray((together > np.maximum(4 * np.maximum(own, apart), least)) & is_inside)


def _are_offset(runs: _Runs, survey: Survey, pattern: Floats) -> Mask:
    """Whether both ends of each run jump out of the profile."""
    bends = survey.bends
    left, right = survey.profile[runs.left], survey.profile[runs.right]
    rise = (right[:, 0] - left[:, 0]) / runs.gap
    first = np.abs(survey.profile[runs.first] - left[:, 0] - rise)
    last = np.abs(survey.profile[runs.last] - right[:, 0] + rise)
    doubt = np.maximum(_step(left, right, runs.gap, runs.at_end), bends[runs.beyond].max(axis=1))
    least = np.maximum(4 * np.maximum(doubt, 2 * pattern[runs.first]), survey.floor)
    jumps = (bends[runs.left[:, 0]] > first / 4) & (bends[runs.right[:, 0]] > last / 4)
    return np.asarray((np.minimum(first, last) > least) & (jumps | runs.at_end))


def _allowed_noise(members: Ints, flanks: Ints, survey: Survey) -> Floats:
    """The noise that these elements may have, given how much darker they are than their flanks."""
    darker = survey.usual[members][:, None] - survey.usual[flanks]
    allowed = _NOISIER * (survey.jitter[flanks] * np.exp(darker.clip(0, 12))).max(axis=1)
    # A standing edge turns the slightest vibration into noise.
    edge = 0.1 * np.ptp(survey.usual[flanks], axis=-1)
    return np.asarray(np.maximum(np.maximum(allowed, edge), survey.floor / 5))


def _are_noisy(runs: _Runs, survey: Survey) -> Mask:
    flanks = np.hstack([runs.left[:, :2], runs.right[:, :2]])
    first, last = (
        survey.jitter[end] > _allowed_noise(end, flanks, survey) for end in (runs.first, runs.last)
    )
    return np.asarray(first & last)


def _may_stray(runs: _Runs, values: Floats, survey: Survey) -> Mask:
    """Whether each run's ends leave their neighbours far more often than its flanks do.

    A detail that turns round on one element passes the next but one for a third as long.
    """
    views, elements = values.shape
    beyond = runs.beyond
    used = np.unique(np.concatenate([runs.first, runs.last, beyond.ravel()]))
    before, after = np.abs(used - 1), elements - 1 - np.abs(elements - 2 - used)
    own, left, right = (values.take(which, axis=1) for which in (used, before, after))
    kinks = np.ascontiguousarray((own - (left + right) / 2).T, dtype=np.float32)
    kinks.sort(axis=1)
    kinks = np.abs(kinks - kinks[:, [views // 2]])
    kinks.sort(axis=1)
    found = np.zeros(len(runs.first), dtype=bool)
    for rank in _ranks(views):
        often, seldom = np.zeros((2, elements))
        often[used], seldom[used] = kinks[:, -rank], kinks[:, -max(1, rank // 8)]
        least = np.maximum(2 * seldom[beyond].max(axis=1), survey.floor / 2)
        found |= np.minimum(often[runs.first], often[runs.last]) > least
    return found


@dataclass
class _Run:
    """The careful look at one run, in every view. Each finding says which members are bad."""

    values: Floats
    runs: _Runs
    number: int
    survey: Survey
    motion: Motion

    @cached_property
    def members(self) -> Ints:
        return np.arange(self.runs.first[self.number], self.runs.last[self.number] + 1)

    @cached_property
    def _sides(self) -> tuple[Floats, Floats]:
        left, right = self.runs.left[self.number], self.runs.right[self.number]
        return self.values[:, left], self.values[:, right]

    @cached_property
    def _expected(self) -> Floats:
        left, right = (side[:, :1] for side in self._sides)
        return left + (right - left) * np.linspace(0, 1, len(self.members) + 2)[1:-1]

    @cached_property
    def _errors(self) -> Floats:
        return self.values[:, self.members] - self._expected

    def _is_near_axis(self, travel: float) -> bool:
        """Whether a detail here may move by less than `travel` elements in most of the scan."""
        if self.motion.axis is None:
            return True
        margin = 0.5 + travel / max(1 - math.cos(min(0.4 * self.motion.span, np.pi)), 1e-9)
        low, high = self.motion.axis
        return bool(self.members[0] <= high + margin and self.members[-1] >= low - margin)

    def _among(self, sizes: Floats) -> Mask:
        """The members that share the fault. Good elements may lie between two bad ones."""
        return np.asarray(sizes >= 0.25 * min(sizes[0], sizes[-1]))

    def is_more_than_rounding(self) -> bool:
        """Small counts, as in a picture of 8 bits, move in steps that are large in a logarithm."""
        levels, repeats = np.unique([side[:, :2] for side in self._sides], return_counts=True)
        common = levels[repeats >= 5]
        if len(common) < 2 or repeats[repeats >= 5].sum() < 2 * len(self.values):
            return True
        size = np.sort(np.abs(self._errors).max(axis=1))[-_ranks(len(self.values))[0]]
        return bool(size > 3 * np.median(np.diff(common)))

    def stuck(self) -> Mask:
        # Medians, because a thin wire that jumps over an element moves its neighbours' means.
        course = [np.median(part) for part in np.array_split(self._expected, 12)]
        swings = self.survey.swing[self.members]
        own = max(swings[0], swings[-1])
        return np.asarray(
            (swings <= 2 * own) & (np.std(course) > max(3 * own, self.survey.floor / 8))
        )

    def noisy(self) -> Mask:
        jitter = self.survey.jitter[self.members]
        # A wire beside the axis adds something on average, and noise does not.
        adds = np.abs(self._errors.mean(axis=0)) > 0.4 * jitter
        is_wire = bool(adds.any()) and self._is_near_axis(len(self.members) + 2)
        # Unlike a detail that lingers, noise changes as much in one view as in two.
        own = self.values[:, self.members[[0, -1]]]
        near, far = (
            np.median(np.abs(own[: -2 * lag] - 2 * own[lag:-lag] + own[2 * lag :]), axis=0)
            for lag in (1, 2)
        )
        return self._among(jitter) & bool((near > 0.65 * far).all() and not is_wire)

    def offset(self) -> Mask:
        survey, width = self.survey, len(self.members)
        offsets = np.median(self._errors, axis=0)
        eighths = np.array([np.median(part, axis=0) for part in np.array_split(self._errors, 8)])
        lasts = (eighths * offsets > 0.1 * offsets**2).sum(axis=0) >= 7
        # Among a few counts a median jumps, and then the mean does not bear it out.
        noise = survey.noise[self.members] * 10 / math.sqrt(len(self.values))
        lasts &= np.abs(self._errors.mean(axis=0)) > np.maximum(noise, 0.7 * survey.floor)
        is_fault = lasts[0] and lasts[-1]
        if (survey.usual[self.members] > survey.air - survey.floor).all():
            # A hole on the axis takes away no more than so many elements of the object hold.
            across = np.count_nonzero(survey.usual > survey.air + survey.height / 2)
            too_deep = offsets.max() * across < -8 * width * survey.height
            too_deep &= self.motion.span > 2.5 and across > 16 * width
            is_fault &= too_deep if self._is_near_axis(width + 1) else not self._has_twin()
        return self._among(np.abs(offsets)) & bool(is_fault)

    def _has_twin(self) -> bool:
        assert self.motion.axis is not None
        (low, high), bends = self.motion.axis, self.survey.bends
        places = np.arange(len(bends))
        mirrored = (places > 2 * low - self.members[-1] - 2) & (
            places < 2 * high - self.members[0] + 2
        )
        mirrored[max(0, self.members[0] - 1) : self.members[-1] + 2] = False
        # Even the thinnest tube leaves some step, which a bad element does not.
        step = np.median(_step(*self._sides, len(self.members) + 1, False))
        strongest = bends[self.members].max()
        return bool((bends[mirrored] > 0.2 * strongest).any() and step > 0.02 * strongest)

    def strays(self) -> Mask:
        width, views = len(self.members), len(self.values)
        sizes = np.sort(np.abs(self._errors), axis=0)
        steps = _step(*self._sides, width + 1, bool(self.runs.at_end[self.number]))
        curves = (np.abs(np.diff(side[:, :3], 2)[:, 0]) for side in self._sides)
        steps = np.sort(np.max([steps, *curves], axis=0))
        found = np.zeros(width, dtype=bool)
        for rank in _ranks(views):
            if sizes[-rank, [0, -1]].min() > max(2.5 * steps[-rank], self.survey.floor / 2):
                found |= self._among(sizes[-rank])
        if self._is_near_axis(width + 2):
            # Here it may be a wire or a hole, unless it is brighter than air.
            found &= self.survey.usual[self.members] < self.survey.air - self.survey.floor
        return found
