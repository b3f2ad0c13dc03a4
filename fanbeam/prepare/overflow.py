"""Objects wider than the detector: noticing them, and continuing the views past its ends."""

import dataclasses
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from fanbeam.common import limits
from fanbeam.common.arrays import Floats
from fanbeam.errors import FanbeamError
from fanbeam.geometry import Geometry
from fanbeam.geometry.coverage import coverage_of
from fanbeam.prepare.medians import median
from fanbeam.prepare.tally import Levels

_NOTICEABLE = 0.05
_WIDEST_RAY = np.radians(70)


def end_levels(sinogram: Floats) -> tuple[float, float]:
    """The most that the first and the last element see, clear of noise."""
    smooth = max(1, len(sinogram) // 40)

    def level(end: Floats) -> float:
        noise = median(np.abs(np.append(0, np.diff(end)))) / np.sqrt(smooth)
        return float(ndimage.median_filter(end, smooth, mode="reflect").max() - 6 * noise)

    return level(sinogram[:, 0].copy()), level(sinogram[:, -1].copy())


def overflow_warning(seen: Levels, geometry: Geometry, air: float = 0.0) -> str | None:
    """What to tell the user about a scan with these levels, of which so much is `air`."""
    ends = np.array([seen.first, seen.last]) - air
    shares = ends / (seen.peak - air) if seen.peak > air else np.zeros(2)
    if max(shares) < _NOTICEABLE:
        return None
    middle = (geometry.elements - 1) / 2
    is_displaced = abs(geometry.center - middle) > geometry.elements / 10
    long_side = int(geometry.center <= middle)
    mend = "give --pad to continue the views past its ends"
    if is_displaced and shares[long_side] < _NOTICEABLE and not coverage_of(geometry.angles).arcs:
        mend = "if the detector was moved aside to widen a full turn's view, give --half-fan"
    return (
        f"the object overflows the detector, whose ends see up to {min(max(shares), 1):.0%} of the "
        f"peak, so the image is truncated, with a bright rim and shifted values; {mend}; if the "
        "ends see only air, check the flat"
    )


@dataclass(frozen=True)
class Widening:
    """Elements added before the detector's first and after its last."""

    before: int = 0
    after: int = 0

    def merged(self, other: "Widening") -> "Widening":
        return Widening(max(self.before, other.before), max(self.after, other.after))

    def geometry(self, narrow: Geometry) -> Geometry:
        if not (self.before or self.after):
            return narrow
        indices = np.arange(-self.before, narrow.elements + self.after, dtype=float)
        limits.check_sinogram_shape(narrow.views, len(indices))
        if narrow.ray_angles is not None:
            rays = narrow.fan_angle(indices)
            return dataclasses.replace(narrow, elements=len(indices), ray_angles=rays)
        if narrow.ray_distances is not None:
            rays = narrow.ray_distance(indices)
            return dataclasses.replace(narrow, elements=len(indices), ray_distances=rays)
        offset = narrow.center_offset + (self.before - self.after) / 2
        return dataclasses.replace(narrow, elements=len(indices), center_offset=offset)


def padding_for(geometry: Geometry) -> Widening:
    """A quarter of the detector on each side, or as much of that as keeps the fan workable."""
    steps = np.arange(1.0, geometry.elements // 4 + 1)
    before, after = (
        int(np.sum(geometry.obliquity(indices) < _WIDEST_RAY))
        for indices in (-steps, geometry.elements - 1 + steps)
    )
    return Widening(before, after)


def padded(sinogram: Floats, widening: Widening) -> Floats:
    # A cone's rows come in single precision, in which the square of thin air would be 0.
    sinogram = np.asarray(sinogram, dtype=np.float64)
    before = _continuation(sinogram[:, ::-1], widening.before)[:, ::-1]
    return np.hstack([before, sinogram, _continuation(sinogram, widening.after)])


def _continuation(sinogram: Floats, width: int) -> Floats:
    """Each view past its last element, falling as the edge of a round object does.

    There the square of the line integral falls nearly in a straight line.
    """
    count = min(max(4, sinogram.shape[1] // 100), sinogram.shape[1])
    squares = np.maximum(sinogram[:, -count:], 0) ** 2
    slope, edge = np.polyfit(np.arange(1 - count, 1), squares.T, 1)
    edge = np.maximum(edge, 0)
    # A dense rim hides the fall, so a view also ends about where a disc of its height would.
    share = np.minimum(edge / np.maximum(sinogram.max(axis=1) ** 2, 1e-300), 0.999)
    disc_reach = sinogram.shape[1] / 2 * (1 / np.sqrt(1 - share) - 1)
    fall = np.maximum(-slope, edge / np.clip(1.5 * disc_reach, 1, max(width, 1)))
    beyond: Floats = edge[:, None] - fall[:, None] * np.arange(1, width + 1)
    return np.sqrt(np.maximum(beyond, 0))


def half_fan_for(geometry: Geometry) -> tuple[Widening, Floats]:
    """For a detector moved aside: the zeros that make it symmetric, and each element's weight.

    Lines beyond the short side's reach are seen once in a turn, so they count double. The
    weight goes smoothly from 0 to 2 across the part that is seen twice (Wang's weights).
    """
    if coverage_of(geometry.angles).arcs:
        raise FanbeamError("--half-fan needs views all the way round; leave it out")
    distances = geometry.ray_distance(np.arange(geometry.elements, dtype=float))
    side = 1 if distances[-1] > -distances[0] else -1
    weights = 1 + np.sin(np.pi / 2 * np.clip(side * distances / geometry.fov_radius, -1, 1))
    axis = float(geometry.index_of(np.zeros(1))[0])
    missing = int(np.ceil(abs(geometry.elements - 1 - 2 * axis)))
    if geometry.skew:
        longest = geometry.fan_angles[-1 if side > 0 else 0]
        mirrored = np.clip(geometry.skew - longest, -_WIDEST_RAY, _WIDEST_RAY) - geometry.skew
        index = float(geometry.index_of(np.tan([mirrored]))[0])
        missing = max(0, int(np.ceil(-index if side > 0 else index - (geometry.elements - 1))))
    return Widening(missing, 0) if side > 0 else Widening(0, missing), weights
