"""Where a flat panel's rays are, and the voxels that they give. z runs up along the axis."""

import math
from dataclasses import dataclass, field, fields
from functools import cached_property
from itertools import groupby

import numpy as np

from fanbeam.common.arrays import Floats, Mask, Singles
from fanbeam.geometry.coverage import TURN
from fanbeam.geometry.grid import Grid
from fanbeam.geometry.rays import Geometry

LAYER_SLICES = 32
"""A volume is computed in layers of this many slices, counted from its top."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Cone:
    """An upright flat panel, whose row 0 is on top. The source circles the axis at z = 0."""

    fan: Geometry
    """The rays in the source's plane. Every row has these views and elements."""
    rows: int
    row_step: float
    """The rows' pitch over the distance from the source to the detector."""
    center_row_offset: float = 0.0

    @property
    def plane_row(self) -> float:
        """The fractional row that lies in the source's plane."""
        return (self.rows - 1) / 2 + self.center_row_offset

    @property
    def axis_depth(self) -> float:
        """How far the axis lies from the source, along the detector's normal."""
        return self.fan.source_to_center * math.cos(self.fan.skew)

    @property
    def row_resolution(self) -> float:
        """Spacing of the rows at the axis."""
        return self.row_step * self.axis_depth

    def panel_frame(self, angle: Floats | float, x: Floats, y: Floats) -> tuple[Floats, Floats]:
        """Points as seen from the source: a along the detector's rows, and b along its normal."""
        cos, sin = np.cos(angle + self.fan.skew), np.sin(angle + self.fan.skew)
        return self.fan.axis_shift + x * cos + y * sin, self.axis_depth - x * sin + y * cos

    def element_of(self, slope: Floats) -> Floats:
        """The fractional element that rays with this a/b meet."""
        return slope / self.fan.step + (self.fan.elements - 1) / 2 + self.fan.center_offset

    def row_of(self, slope: Floats) -> Floats:
        """The fractional row that rays with this z/b meet."""
        return self.plane_row - slope / self.row_step

    def depths(self, x: Floats, y: Floats) -> tuple[Floats, Floats]:
        """The least and the greatest b that these points have in any view."""
        turned = np.sort((self.fan.angles + self.fan.skew) % TURN)
        radius, farthest_at = np.hypot(x, y), np.arctan2(-x, y)

        def best_cosine(angle: Floats) -> Floats:
            after = np.searchsorted(turned, angle % TURN)
            either = turned[after - 1], turned[after % len(turned)]
            return np.asarray(np.maximum(*(np.cos(each - angle) for each in either)))

        return (
            self.axis_depth - radius * best_cosine(farthest_at + np.pi),
            self.axis_depth + radius * best_cosine(farthest_at),
        )


@dataclass(frozen=True, kw_only=True, eq=False)
class Volume:
    """The slices that cover a cone's height at the axis, with slice 0 on top."""

    cone: Cone
    grid: Grid
    spacing: float
    fov_radius: float
    """Less than that of the cone's fan, if its views were padded."""

    def __getstate__(self) -> dict[str, object]:
        """Another process works out the arrays again, sooner than they could be sent."""
        return {each.name: getattr(self, each.name) for each in fields(self)}

    @property
    def slices(self) -> int:
        return max(round(self.cone.rows * self.cone.row_resolution / self.spacing), 1)

    def height_of(self, slices: Floats) -> Floats:
        """z of these fractional slices."""
        middle = self.cone.center_row_offset * self.cone.row_resolution
        return middle + ((self.slices - 1) / 2 - slices) * self.spacing

    @cached_property
    def in_view(self) -> Mask:
        """The pixels of a slice that lie in the fan's field of view."""
        return self.grid.within(self.fov_radius)

    @cached_property
    def depths(self) -> tuple[Floats, Floats]:
        """`Cone.depths` of each pixel of a slice."""
        return self.cone.depths(self.grid.x[None, :], self.grid.y[:, None])

    @cached_property
    def _seen_heights(self) -> tuple[Floats, Floats]:
        cone, (near, far) = self.cone, self.depths
        top, bottom = (cone.row_step * (cone.plane_row - row) for row in (0, cone.rows - 1))
        return np.maximum(bottom * near, bottom * far), np.minimum(top * near, top * far)

    def seen(self, number: int) -> Mask:
        """The voxels of a slice that every view sees between its outermost rows' centres."""
        (low, high), z = self._seen_heights, self.height_of(np.array(number, float))
        slack = 1e-9 * self.spacing
        return np.asarray(self.in_view & (low <= z + slack) & (z - slack <= high))

    def layer_of(self, number: int) -> range:
        """The slices that are computed together with this one."""
        first = number - number % LAYER_SLICES
        return range(first, min(first + LAYER_SLICES, self.slices))

    def rows_of(self, layer: range) -> range:
        """The rows between which the rays through these slices meet the detector."""
        heights = self.height_of(np.array([[layer[0]], [layer[-1]]], float))
        rows = self.cone.row_of(heights / self._extreme_depths)
        first, last = np.clip([rows.min() - 1, rows.max() + 1], 0, self.cone.rows - 1)
        return range(math.floor(first), math.ceil(last) + 1)

    def by_layer(self, chosen: range) -> list[range]:
        """These slices in their order, split where a layer ends."""
        parts = (list(part) for _, part in groupby(chosen, self.layer_of))
        return [range(part[0], part[-1] + chosen.step, chosen.step) for part in parts]

    def rows_by_layer(self, chosen: range) -> list[range]:
        """`rows_of` the layer of each of those parts, running the way that the slices do."""
        layers = (self.layer_of(part[0]) for part in self.by_layer(chosen))
        return [self.rows_of(layer)[:: 1 if chosen.step > 0 else -1] for layer in layers]

    @cached_property
    def _extreme_depths(self) -> Floats:
        """The least and the greatest b in the field of view. Both lie at an end of some row."""
        rows = np.flatnonzero(self.in_view.any(axis=1))
        ends = self.in_view.argmax(axis=1), -1 - self.in_view[:, ::-1].argmax(axis=1)
        near, far = self.cone.depths(self.grid.x[np.array(ends)[:, rows]], self.grid.y[rows])
        return np.array([near.min(), far.max()])


@dataclass(frozen=True, kw_only=True, eq=False)
class Layer:
    """Neighbouring slices of a volume, and the filtered rows that they see.

    A voxel is the sum over the views of δθ/4π² × (D/b)² × the picture where its ray meets it. D is
    the fan's `source_to_center`, and b is that of `Cone.panel_frame`.
    """

    slices: range
    """As `Volume.layer_of` gives them."""
    chosen: range
    """Those of them that the run takes, in its order."""
    rows: range
    """As `Volume.rows_of` gives them."""
    pictures: list[Singles] = field(repr=False)
    """Each of those rows, as [view, element]. Layers share rows, so none may be changed."""
