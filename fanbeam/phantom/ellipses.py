"""Objects made of ellipses, whose line integrals are known exactly."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress
from os import PathLike
from pathlib import Path
from typing import Any, Self

import numpy as np

from fanbeam.common import checks, limits
from fanbeam.common.arrays import Floats, Mask, Progress, no_progress
from fanbeam.errors import FanbeamError
from fanbeam.files.images import WATER
from fanbeam.files.tables.table import read_table
from fanbeam.geometry import Geometry, Grid
from fanbeam.geometry.rays import DETECTORS
from fanbeam.scan import Scan

__all__ = [
    "HEAD", "REFERENCE_GRID", "WATER", "Ellipse", "Phantom", "brain", "hounsfield_rms",
    "reference_scan",
]  # fmt: skip

REFERENCE_GRID = Grid(size=256, pixel_size=200 / 256)

_RAYS_PER_ELEMENT = 4
_MOST_ELLIPSES = 1000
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
        for field in dataclasses.fields(self):
            check = checks.positive if field.name in ("a", "b") else checks.number
            object.__setattr__(self, field.name, check(getattr(self, field.name), field.name))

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
        table = read_table(Path(path), limits.LARGEST_SETTINGS_BYTES)
        if len(table.values) > _MOST_ELLIPSES:
            raise FanbeamError(
                f"{path} has {len(table.values)} ellipses, and the limit is {_MOST_ELLIPSES}"
            )
        known = [field.name for field in dataclasses.fields(Ellipse)]
        titles = [title.strip(" \t'\"=").lower() for title in table.header]
        titles = titles if any(titles) else []
        # A column without any number holds remarks, unless its title says otherwise.
        used = np.array((~np.isnan(table.values)).any(axis=0), ndmin=1)
        if titles:
            used |= np.isin(titles, known)
        values, width = table.values[:, used], int(used.sum())
        names = [
            checks.choice(t, f"column of {path}", known) for t in compress(titles, used)
        ] or known
        if not len(names) == len(set(names)) == width or not {"value", "a", "b"} <= set(names):
            raise FanbeamError(
                f"{path} has {width} columns; give {', '.join(known)} for each ellipse, or a "
                "header that names value, a, b and any of the others once"
            )
        ellipses = []
        for number, row in enumerate(values.tolist(), start=1):
            try:
                ellipses.append(Ellipse(**dict(zip(names, row, strict=True))))
            except FanbeamError as error:
                raise FanbeamError(f"{path}, ellipse {number}: {error}") from None
        return cls(ellipses)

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
        if geometry.detector != "parallel" and self.radius >= geometry.source_to_center:
            raise FanbeamError(
                f"the phantom reaches {self.radius:g} from the axis, and the source is only "
                f"{geometry.source_to_center:g} away; give both in one unit"
            )
        index = (np.arange(geometry.elements * _RAYS_PER_ELEMENT) + 0.5) / _RAYS_PER_ELEMENT - 0.5
        fan_angle, distance = geometry.fan_angle(index), geometry.ray_distance(index)
        sinogram = np.zeros((geometry.views, geometry.elements))
        band = max(_BLOCK // len(index), 1)
        for first in range(0, geometry.views, band):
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


HEAD = Phantom(
    [
        Ellipse(value=density * WATER, a=a, b=b, x=x, y=y, angle=angle)
        for density, a, b, x, y, angle in (
            (2.0, 69, 92, 0, 0, 0),
            (-0.98, 66.24, 87.4, 0, -1.84, 0),
            (-0.02, 11, 31, 22, 0, -18),
            (-0.02, 16, 41, -22, 0, 18),
            (0.01, 21, 25, 0, 35, 0),
            (0.01, 4.6, 4.6, 0, 10, 0),
            (0.01, 4.6, 4.6, 0, -10, 0),
            (0.01, 4.6, 2.3, -8, -60.5, 0),
            (0.01, 2.3, 2.3, 0, -60.5, 0),
            (0.01, 2.3, 4.6, 6, -60.5, 0),
        )
    ]
)
"""Shepp and Logan's head (1974) with its original densities, in millimetres."""


def brain(grid: Grid) -> Mask:
    """The inside of `HEAD`, clear of its skull."""
    return (grid.x / 62) ** 2 + ((grid.y[:, None] + 1.84) / 83) ** 2 < 1


def hounsfield_rms(a: Floats, b: Floats, mask: Mask) -> float:
    """The RMS difference of two images within `mask`, in HU."""
    return float(np.sqrt(np.mean((a[mask] - b[mask]) ** 2)) / WATER * 1000)


def reference_scan(detector: str = "flat", **changes: Any) -> Scan:
    """The scan on which errors are quoted: 360 views of 512 elements, which see all of `HEAD`.

    Other counts of `views` and `elements` keep the full turn and the detector's width.
    """
    detector = checks.choice(detector, "detector", DETECTORS)
    listed = changes.get("angles")
    views = len(listed) if isinstance(listed, Sequence | np.ndarray) else 360
    views = checks.whole(changes.get("views", views), "views", 1, limits.MOST_VIEWS)
    elements = len(changes["ray_angles"]) if "ray_angles" in changes else 512
    elements = checks.whole(changes.get("elements", elements), "elements", 2, limits.MOST_ELEMENTS)
    pitch = 0.84 * 512 / elements
    keys: dict[str, Any] = {"views": views, "elements": elements}
    keys |= {"angles": {"start": 0, "step": 360 / views}}
    if detector == "parallel":
        keys |= {"detector_pitch": pitch / 2}
    elif detector == "custom":
        # Rays a quarter closer together in the middle than at the ends, and lopsided.
        place = np.linspace(-1, 1, elements)
        rays = 20 * (0.9 * place + 0.1 * place**3) + 0.5 * (1 - place**2)
        keys |= {"source_to_center": 300, "ray_angles": rays}
    else:
        keys |= {"source_to_center": 300, "source_to_detector": 600, "detector_pitch": pitch}
    return Scan(detector=detector, **keys | changes)
