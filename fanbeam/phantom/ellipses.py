"""Objects made of ellipses, and their exact sinograms."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from os import PathLike
from typing import Self

import numpy as np

from fanbeam.common.arrays import Floats, Mask, Progress, no_progress
from fanbeam.errors import FanbeamError
from fanbeam.geometry import Geometry, Grid
from fanbeam.phantom.shapes import check_numbers, read_shapes

_RAYS_PER_ELEMENT = 4
_BLOCK = 2**15
"""Rays or pixels taken at once."""


@dataclass(frozen=True, kw_only=True)
class Ellipse:
    """Adds `value` to the attenuation inside it.

    Its half-axes `a` and `b` lie along x and y before it is turned anticlockwise by `angle`
    degrees about its centre (`x`, `y`).
    """

    value: float
    a: float
    b: float
    x: float = 0.0
    y: float = 0.0
    angle: float = 0.0

    def __post_init__(self) -> None:
        check_numbers(self)

    def _integral(self, cos: Floats, sin: Floats, distance: Floats) -> Floats:
        """Along the lines x cos + y sin = distance."""
        along, across = self._turned(cos, sin)
        width = (self.a * along) ** 2 + (self.b * across) ** 2
        miss = distance - self.x * cos - self.y * sin
        return 2 * self.value * self.a * self.b * np.sqrt(np.maximum(width - miss**2, 0)) / width

    def _contains(self, x: Floats, y: Floats) -> Mask:
        along, across = self._turned(x - self.x, y - self.y)
        return (along / self.a) ** 2 + (across / self.b) ** 2 <= 1

    def _turned(self, x: Floats, y: Floats) -> tuple[Floats, Floats]:
        cos, sin = np.cos(np.radians(self.angle)), np.sin(np.radians(self.angle))
        return x * cos + y * sin, y * cos - x * sin


@dataclass(frozen=True)
class Phantom:
    """Ellipses whose values add where they overlap."""

    ellipses: Sequence[Ellipse]

    def __post_init__(self) -> None:
        object.__setattr__(self, "ellipses", tuple(self.ellipses))

    @classmethod
    def load(cls, path: str | PathLike[str]) -> Self:
        """The rows of a text table: value, a, b, x, y, angle, or as its header names them."""
        return cls(read_shapes(path, Ellipse))

    @property
    def radius(self) -> float:
        """The distance from the axis to the farthest point of any ellipse."""
        turn = np.linspace(0, 2 * np.pi, 1441)
        farthest = 0.0
        for ellipse in self.ellipses:
            x, y = ellipse._turned(np.array([ellipse.x]), np.array([ellipse.y]))
            rim = np.hypot(x + ellipse.a * np.cos(turn), y + ellipse.b * np.sin(turn))
            farthest = max(farthest, float(rim.max()))
        return farthest

    def scaled(self, factor: float) -> Self:
        """The same attenuations, `factor` times as large."""
        return type(self)(
            [
                dataclasses.replace(
                    e, a=e.a * factor, b=e.b * factor, x=e.x * factor, y=e.y * factor
                )
                for e in self.ellipses
            ]
        )

    def sinogram(self, geometry: Geometry, progress: Progress = no_progress) -> Floats:
        """Exact line integrals, (views, elements), with four rays averaged in each element."""
        check_clear_of_source(self.radius, geometry)
        index = (np.arange(geometry.elements * _RAYS_PER_ELEMENT) + 0.5) / _RAYS_PER_ELEMENT - 0.5
        fan_angle, distance = geometry.fan_angle(index), geometry.ray_distance(index)
        sinogram = np.zeros((geometry.views, geometry.elements))
        band = max(_BLOCK // len(index), 1)
        for first in range(0, geometry.views, band):
            if geometry.shifts is not None:
                moved = index - geometry.shifts[first : first + band, None]
                fan_angle, distance = geometry.fan_angle(moved), geometry.ray_distance(moved)
            normal = geometry.angles[first : first + band, None] - fan_angle
            cos, sin = np.cos(normal), np.sin(normal)
            rays = np.zeros(normal.shape)
            for ellipse in self.ellipses:
                rays += ellipse._integral(cos, sin, distance)
            sinogram[first : first + band] = rays.reshape(len(rays), -1, _RAYS_PER_ELEMENT).mean(2)
            progress(first + len(rays), geometry.views)
        return sinogram

    def image(self, grid: Grid) -> Floats:
        """The attenuation at the centre of each pixel."""
        image = np.zeros((grid.size, grid.size))
        band = max(_BLOCK // grid.size, 1)
        for top in range(0, grid.size, band):
            y = grid.y[top : top + band, None]
            for ellipse in self.ellipses:
                image[top : top + band] += ellipse.value * ellipse._contains(grid.x, y)
        return image


def check_clear_of_source(radius: float, geometry: Geometry) -> None:
    if geometry.detector != "parallel" and radius >= geometry.source_to_center:
        raise FanbeamError(
            f"the phantom reaches {radius:g} from the axis, and the source is only "
            f"{geometry.source_to_center:g} away; give both in one unit"
        )
