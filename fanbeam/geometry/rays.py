"""Where the rays are. The conventions are those of ASTRA's `fanflat`."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fanbeam.common.arrays import Floats

DETECTORS = ("flat", "arc", "uniform", "custom", "parallel")

_GRAZING = 1e-3
"""Keeps the index of a ray that runs along a flat detector, or away from it, finite."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Geometry:
    """The rays of one sinogram, in radians. `Scan` checks a user's numbers and makes it.

    At view angle θ the source is at (D sin θ, −D cos θ), and the element index grows along
    (cos θ, sin θ). A point's ray is named by its *slope*: a/b, the tangent of its fan angle.
    Parallel rays have b = 1, so their slope is their distance from the axis.
    """

    detector: str
    elements: int
    angles: Floats
    view_weights: Floats
    """δθ of each view. They sum to 2π when every ray is measured twice."""
    source_to_center: float
    """D, the true distance from the source to the axis. Parallel rays ignore it."""
    step: float
    """Pitch over source-to-detector distance; for parallel rays, the pitch."""
    center_offset: float = 0.0
    shifts: Floats | None = None
    """What each view's own offset has beyond `center_offset`, if the detector moved. All else here
    describes the views once they have been `lined_up`."""
    axis_shift: float = 0.0
    """From the ray that meets the detector at right angles to the axis, as a length."""
    ray_angles: Floats | None = None
    """Custom detectors only, rising."""
    ray_distances: Floats | None = None
    """Unevenly spaced parallel rays only, rising."""

    @property
    def lists_rays(self) -> bool:
        """Whether each ray is given, so that `step` and `center_offset` mean nothing."""
        return self.ray_angles is not None or self.ray_distances is not None

    @property
    def views(self) -> int:
        return len(self.angles)

    @property
    def center(self) -> float:
        """The fractional element on which the axis projects."""
        return float(self.index_of(np.zeros(1))[0]) if self.axis_shift else self._foot

    @property
    def _foot(self) -> float:
        """The fractional element of the ray that meets the detector at right angles."""
        return (self.elements - 1) / 2 + self.center_offset

    @property
    def skew(self) -> float:
        """The angle from that ray to the one through the axis."""
        if self.detector == "parallel":
            return 0.0
        return math.asin(self.axis_shift / self.source_to_center)

    def fan_angle(self, index: Floats) -> Floats:
        """α of the rays that meet the detector at these fractional elements."""
        if self.ray_angles is not None:
            return _extended(np.arange(self.elements, dtype=float), self.ray_angles, index)
        s = (index - self._foot) * self.step
        if self.detector == "flat":
            return np.arctan(s) - self.skew
        if self.detector == "uniform":
            return np.arcsin(np.clip(s, -1, 1)) - self.skew
        return s - self.skew if self.detector == "arc" else np.zeros_like(s)

    def obliquity(self, index: Floats) -> Floats:
        """These rays' angles from the axis or from the detector's normal, whichever is larger."""
        angle = self.fan_angle(index)
        return np.maximum(np.abs(angle), np.abs(angle + self.skew))

    @cached_property
    def fan_angles(self) -> Floats:
        """α of each element."""
        return self.fan_angle(np.arange(self.elements, dtype=float))

    def ray_distance(self, index: Floats) -> Floats:
        """Signed distance from the axis of the rays at these fractional elements."""
        if self.ray_distances is not None:
            return _extended(np.arange(self.elements, dtype=float), self.ray_distances, index)
        if self.detector == "parallel":
            return (index - self._foot) * self.step - self.axis_shift
        return self.source_to_center * np.sin(self.fan_angle(index))

    def index_of(self, slope: Floats) -> Floats:
        """The fractional element that rays of this slope meet, continued past both ends."""
        indices = np.arange(self.elements, dtype=float)
        if self.ray_distances is not None:
            return _extended(self.ray_distances, indices, slope)
        if self.ray_angles is not None:
            return _extended(self.ray_angles, indices, np.arctan(slope))
        if self.axis_shift and self.detector == "parallel":
            slope = slope + self.axis_shift
        elif self.axis_shift and self.detector != "arc":
            turn = math.tan(self.skew)
            slope = (slope + turn) / np.maximum(1 - slope * turn, _GRAZING)
        if self.detector == "arc":
            slope = np.arctan(slope) + self.skew
        elif self.detector == "uniform":
            slope = slope / np.hypot(1, slope)
        return slope / self.step + self._foot

    def view_frame(self, angle: Floats | float, x: Floats, y: Floats) -> tuple[Floats, Floats]:
        """Points as seen from the source: a along the detector, and b towards it."""
        cos, sin = np.cos(angle), np.sin(angle)
        a = x * cos + y * sin
        if self.detector == "parallel":
            return a, np.ones_like(a)
        return a, self.source_to_center - x * sin + y * cos

    @cached_property
    def fov_radius(self) -> float:
        """Radius of the disc that every view sees between its outermost elements' centres."""
        low, high = self.ray_distance(np.array([0.0, self.elements - 1]))
        return float(min(-low, high))

    @cached_property
    def resolution(self) -> float:
        """Spacing of the rays at the axis."""
        low, high = self.ray_distance(self.index_of(np.zeros(1)) + np.array([-0.5, 0.5]))
        return float(high - low)


def evenly_spaced(geometry: Geometry) -> bool:
    """Whether the index is linear in a ray's slope, or on an arc in its angle."""
    is_skewed = geometry.detector == "flat" and geometry.axis_shift != 0
    return not (geometry.detector == "uniform" or geometry.lists_rays or is_skewed)


def _extended(known_x: Floats, known_y: Floats, x: Floats) -> Floats:
    """A smooth curve through the known points that goes straight on past the ends."""
    from scipy.interpolate import CubicSpline

    curve = CubicSpline(known_x, known_y)
    inside = np.clip(x, known_x[0], known_x[-1])
    return np.asarray(curve(inside) + curve(inside, 1) * (x - inside))
