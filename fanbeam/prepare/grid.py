"""The pixels of the image: what the user asked for, completed from the scan."""

import math
from collections.abc import Sequence

import numpy as np

from fanbeam.common import checks
from fanbeam.common.limits import LARGEST_IMAGE
from fanbeam.errors import FanbeamError
from fanbeam.geometry import Geometry, Grid


def choose_grid(
    geometry: Geometry,
    size: int | None = None,
    pixel_size: float | None = None,
    center: Sequence[float] = (0, 0),
) -> Grid:
    """The image around `center`. Unless told otherwise it covers the field of view, at the
    detector's resolution; off the axis, it reaches to the nearest edge of the field of view.
    """
    middle = checks.number_list(center, "the image's centre")
    if len(middle) != 2:
        raise FanbeamError(f"the image's centre must be x and y, not {len(middle)} numbers")
    if size is not None:
        size = checks.whole(size, "the image size", 1, LARGEST_IMAGE)
    if pixel_size is not None:
        pixel_size = checks.positive(pixel_size, "the pixel size")

    radius = geometry.fov_radius
    width = 2 * (radius - float(np.abs(middle).max()))
    if width <= 0 and (size is None or pixel_size is None):
        raise _outside(radius)
    if size is None:
        size = max(1, math.ceil(width / (pixel_size or geometry.resolution) - 1e-6))
        if size > LARGEST_IMAGE and pixel_size is not None:
            raise FanbeamError(
                f"pixels of {pixel_size:g} need an image of {size} across to cover the field of "
                f"view, and the limit is {LARGEST_IMAGE}; give larger pixels, or --size for a part"
            )
        if size > LARGEST_IMAGE:
            checks.warn(
                f"the detector resolves {size} pixels across; the image has {LARGEST_IMAGE}"
            )
            size = LARGEST_IMAGE
        elif pixel_size is None:
            pixel_size = geometry.resolution
    grid = Grid(
        size=size,
        pixel_size=pixel_size or width / size,
        center=(float(middle[0]), float(middle[1])),
    )
    _check_place(grid, geometry)
    return grid


def _check_place(grid: Grid, geometry: Geometry) -> None:
    radius, width = geometry.fov_radius, grid.size * grid.pixel_size
    sides = np.abs(grid.x).max(), np.abs(grid.y).max()
    reach = math.hypot(*sides)
    # The corners of a very wide fan's own field of view pass the source too, and are left at 0.
    is_too_wide = reach >= geometry.source_to_center and max(sides) > radius + grid.pixel_size
    if geometry.detector != "parallel" and is_too_wide:
        raise FanbeamError(
            f"the source, {geometry.source_to_center:g} from the axis, is inside the image, which "
            f"reaches {reach:g} from it; the field of view is {2 * radius:.4g} across, so make "
            "--size or --pixel-size smaller, and use one length unit throughout"
        )
    if math.hypot(np.abs(grid.x).min(), np.abs(grid.y).min()) > radius:
        raise _outside(radius)
    if width > 8 * radius:
        checks.warn(
            f"the image is {width:.4g} across and the field of view only {2 * radius:.4g}; "
            "check that the pixel size is in the scan's length unit"
        )


def _outside(radius: float) -> FanbeamError:
    return FanbeamError(
        f"the image lies outside the field of view, which reaches {radius:.4g} from the axis; "
        "give its centre and pixel size in the scan's length unit"
    )
