"""The head on which errors are quoted, in two dimensions and in three, and its scans."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np

from fanbeam.common import checks, limits
from fanbeam.common.arrays import Floats, Mask
from fanbeam.files.images import WATER
from fanbeam.geometry import Grid
from fanbeam.geometry.rays import DETECTORS
from fanbeam.phantom.ellipses import Ellipse, Phantom
from fanbeam.phantom.ellipsoids import Ellipsoid, Phantom3D
from fanbeam.scan import Scan

REFERENCE_GRID = Grid(size=256, pixel_size=200 / 256)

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

_HALF_HEIGHTS = (81, 77, 22, 28, 16, 4.6, 4.6, 2.3, 2.3, 4.6)
HEAD_3D = Phantom3D(
    [
        Ellipsoid(**dataclasses.asdict(ellipse), c=c)
        for ellipse, c in zip(HEAD.ellipses, _HALF_HEIGHTS, strict=True)
    ]
    + [
        Ellipsoid(value=density * WATER, a=a, b=b, c=c, x=x, y=y, z=z, angle=angle)
        for density, a, b, c, x, y, z, angle in (
            (0.02, 14, 9, 6, 6, 4, 33, 30),
            (0.01, 4.6, 4.6, 4.6, 0, -50, 24, 0),
            (0.02, 2.3, 2.3, 2.3, 44, 0, 30, 0),
            (-0.02, 18, 24, 3, 0, -8, -36, 0),
            (0.02, 4.6, 4.6, 4.6, 0, 52, -26, 0),
        )
    ]
)
"""`HEAD` at z = 0, with five more features that lie above and below that plane."""


def brain(grid: Grid, z: float = 0.0) -> Mask:
    """The inside of `HEAD`, or of `HEAD_3D` at the height `z`, clear of its skull."""
    return (grid.x / 62) ** 2 + ((grid.y[:, None] + 1.84) / 83) ** 2 < 1 - (z / 72) ** 2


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


def reference_cone(**changes: Any) -> Scan:
    """The flat `reference_scan` as a cone of ±10°: 360 pictures of 128 rows and 256 elements.

    Its pixels are square. Other counts of `elements` keep the angle, and more `rows` widen it.
    """
    shape = {key: value for key, value in changes.items() if key in ("views", "angles", "elements")}
    fan = reference_scan(**{"elements": 256} | shape)
    assert fan.elements is not None
    keys: dict[str, Any] = {"row_pitch": fan.detector_pitch, "rows": fan.elements // 2}
    return dataclasses.replace(fan, **keys | changes)
