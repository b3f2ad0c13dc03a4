"""Objects made of ellipsoids, and their exact pictures in a cone.

A ray's direction is linear in its pixel's (element, row, 1). So the square of its chord through an
ellipsoid is a ratio of two quadratic forms, and each form over a picture is one matrix product.
"""

import dataclasses
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from os import PathLike
from typing import Self

import numpy as np
from numpy.typing import NDArray

from fanbeam.common import limits
from fanbeam.common.arrays import Floats
from fanbeam.errors import FanbeamError
from fanbeam.geometry import Grid
from fanbeam.geometry.cone import Cone
from fanbeam.phantom.ellipses import Ellipse, Phantom, check_clear_of_source
from fanbeam.phantom.shapes import check_numbers, read_shapes
from fanbeam.scan import Scan

_RAYS_IN_A_PIXEL = np.array([[-3, -1, 1, 3], [1, -3, 3, -1]]) / 8
"""Their offsets in elements and in rows. No two share either, and the first are a fan's."""
_BLOCK = 2**13
"""Pixels taken at once."""


@dataclass(frozen=True, kw_only=True)
class Ellipsoid:
    """An `Ellipse` with a third half-axis, `c`, which lies along the axis, and a height `z`."""

    value: float
    a: float
    b: float
    c: float
    x: float = 0.0
    y: float = 0.0
    z: float = 0.0
    angle: float = 0.0

    def __post_init__(self) -> None:
        check_numbers(self)

    def _cut(self, z: float) -> Ellipse:
        shrink = math.sqrt(1 - ((z - self.z) / self.c) ** 2)
        a, b = self.a * shrink, self.b * shrink
        return Ellipse(value=self.value, a=a, b=b, x=self.x, y=self.y, angle=self.angle)

    def _add_chords(self, chords: Floats, source: Floats, directions: Floats) -> None:
        """Add value × chord, in lengths of each ray's direction, to [ray of a pixel, row, element].

        `directions` turns a pixel's (element, row, 1) into that direction.
        """
        onto_ball = _about_z(-math.radians(self.angle)) / [[self.a], [self.b], [self.c]]
        start, along = onto_ball @ (source - [self.x, self.y, self.z]), onto_ball @ directions
        speed = along.T @ along
        inside = np.outer(start @ along, start @ along) - (start @ start - 1) * speed
        rows, elements = _shadow(inside, *chords.shape[1:])
        band = max(_BLOCK // max(len(elements), 1), 1)
        for top in range(rows.start, rows.stop, band):
            some = range(top, min(top + band, rows.stop))
            part = np.maximum(_over_pixels(inside, some, elements), 0)
            np.sqrt(part, out=part)
            part /= _over_pixels(speed / (2 * self.value), some, elements)
            chords[:, some.start : some.stop, elements.start : elements.stop] += part


@dataclass(frozen=True)
class Phantom3D:
    """Ellipsoids whose values add where they overlap. z runs up from the source's plane."""

    ellipsoids: Sequence[Ellipsoid]

    def __post_init__(self) -> None:
        object.__setattr__(self, "ellipsoids", tuple(self.ellipsoids))

    @classmethod
    def load(cls, path: str | PathLike[str]) -> Self:
        """The rows of a text table: value, a, b, c, x, y, z, angle, or as its header names them."""
        return cls(read_shapes(path, Ellipsoid))

    @property
    def radius(self) -> float:
        """The distance from the axis to the farthest point of any ellipsoid."""
        return Phantom([each._cut(each.z) for each in self.ellipsoids]).radius

    def scaled(self, factor: float) -> Self:
        """The same attenuations, `factor` times as large."""
        return type(self)(
            [
                dataclasses.replace(each, **{k: getattr(each, k) * factor for k in "abcxyz"})
                for each in self.ellipsoids
            ]
        )

    def cut(self, z: float) -> Phantom:
        """The ellipses at this height."""
        return Phantom([e._cut(z) for e in self.ellipsoids if ((z - e.z) / e.c) ** 2 < 1])

    def volume(self, grid: Grid, heights: Iterable[float]) -> Floats:
        """The attenuation at the centre of each voxel, with a slice for each of these heights."""
        return np.array([self.cut(z).image(grid) for z in heights])

    def pictures(self, scan: Scan) -> Iterator[Floats]:
        """Each view's exact line integrals, (rows, elements), with four rays averaged in a pixel.

        The scan must say how many views, rows and elements it has.
        """
        cone = stated_cone(scan)
        check_clear_of_source(self.radius, cone.fan)
        return self._pictures(cone, math.radians(scan.detector_roll))

    def projections(self, scan: Scan) -> NDArray[np.float32]:
        """All the `pictures`, as (views, rows, elements)."""
        cone = stated_cone(scan)
        shape = cone.rows, cone.fan.elements
        limits.check_fits_in_memory((cone.fan.views, *shape), 4, "the phantom's projections")
        return np.fromiter(self.pictures(scan), np.dtype((np.float32, shape)), cone.fan.views)

    def _pictures(self, cone: Cone, roll: float) -> Iterator[Floats]:
        fan = cone.fan
        source = np.array([-fan.axis_shift, -cone.axis_depth, 0])

        @lru_cache(1)
        def rays(shift: float) -> tuple[Floats, Floats]:
            moved = replace(fan, center_offset=fan.center_offset + shift)
            directions = _panel_directions(replace(cone, fan=moved), roll)
            squares = _over_pixels(directions.T @ directions, range(cone.rows), range(fan.elements))
            return directions, np.sqrt(squares) / len(squares)

        for view, angle in enumerate(fan.angles):
            directions, lengths = rays(0 if fan.shifts is None else fan.shifts[view])
            turn, chords = _about_z(angle + fan.skew), np.zeros(lengths.shape)
            for ellipsoid in self.ellipsoids:
                if ellipsoid.value:
                    ellipsoid._add_chords(chords, turn @ source, turn @ directions)
            yield np.einsum("kre,kre->re", chords, lengths)


def stated_cone(scan: Scan) -> Cone:
    views, elements = scan.shape
    if views is None or scan.rows is None or elements is None:
        raise FanbeamError(
            "ellipsoids need the scan of a cone that states its shape; give it row_pitch, views, "
            "rows and elements"
        )
    return scan.cone(views, scan.rows, elements)


def _about_z(angle: float) -> Floats:
    cos, sin = math.cos(angle), math.sin(angle)
    return np.array([[cos, -sin, 0], [sin, cos, 0], [0, 0, 1]])


def _panel_directions(cone: Cone, roll: float) -> Floats:
    """Turns (element, row, 1) into (a, b, z) of `Cone.panel_frame`, with b = 1."""
    step, foot = cone.fan.step, float(cone.element_of(np.zeros(1))[0])
    right = np.array([step, 0, -step * foot])
    up = np.array([0, -cone.row_step, cone.row_step * cone.plane_row])
    cos, sin = math.cos(roll), math.sin(roll)
    return np.array([cos * right - sin * up, [0, 0, 1], sin * right + cos * up])


def _over_pixels(form: Floats, rows: range, elements: range) -> Floats:
    """A quadratic form in (element, row, 1), as [ray of a pixel, row, element]."""
    e = np.arange(elements.start, elements.stop) + _RAYS_IN_A_PIXEL[0, :, None]
    r = np.arange(rows.start, rows.stop) + _RAYS_IN_A_PIXEL[1, :, None]
    by_row, by_element = np.ones((*r.shape, 3)), np.ones((len(e), 3, len(elements)))
    by_row[..., 0] = (form[1, 1] * r + 2 * form[1, 2]) * r + form[2, 2]
    by_row[..., 1] = 2 * (form[0, 1] * r + form[0, 2])
    by_row[..., 2] = form[0, 0]
    by_element[:, 1], by_element[:, 2] = e, e * e
    return by_row @ by_element


def _shadow(form: Floats, rows: int, elements: int) -> tuple[range, range]:
    """The rows and the elements outside which a quadratic form is below zero."""
    curvature = form[:2, :2]
    if curvature[0, 0] >= 0 or np.linalg.det(curvature) <= 0:
        # An ellipsoid that reaches beside the source casts an endless shadow.
        return range(rows), range(elements)
    spread = np.linalg.inv(-curvature)
    middle = spread @ form[:2, 2]
    half = np.sqrt(max(form[2, 2] + form[2, :2] @ middle, 0) * np.diag(spread)) + 0.5
    first, last = np.clip([np.ceil(middle - half), middle + half + 1], 0, [elements, rows])
    return range(int(first[1]), int(last[1])), range(int(first[0]), int(last[0]))
