"""Feldkamp, Davis and Kress's method (JOSA A, 1984), for a flat panel.

It computes in single precision, which is within a hundredth of a Hounsfield unit of double.
"""

from collections.abc import Iterator

import numpy as np

from fanbeam.common.arrays import Floats, Progress, Singles, no_progress
from fanbeam.common.filters import ExactFilter
from fanbeam.geometry.cone import Cone, Layer, Volume
from fanbeam.reference.convolution import RealFft

_SAMPLES_AT_ONCE = 2**16
_VOXELS_AT_ONCE = 2**15
"""Both are few enough to stay in the cache."""


class RowFilter:
    """Preweights and filters one row of all the pictures, as a `Layer` holds it."""

    def __init__(self, cone: Cone, kernel: ExactFilter) -> None:
        self._cone, fan = cone, cone.fan
        taps = kernel.exact(fan.elements) / (fan.step * fan.source_to_center)
        self._convolve = RealFft(taps, np.float32)

    def __call__(self, row: int, values: Floats | Singles) -> Singles:
        cone, fan = self._cone, self._cone.fan
        rise = (cone.plane_row - row) * cone.row_step * np.cos(fan.fan_angles + fan.skew)
        weights = (np.cos(fan.fan_angles) / np.hypot(1, rise)).astype(np.float32)
        filtered = np.empty(values.shape, np.float32)
        count = max(_SAMPLES_AT_ONCE // self._convolve.width, 8)
        padded = np.zeros((count, self._convolve.width), np.float32)
        for first in range(0, len(values), count):
            views = values[first : first + count]
            block = padded[: len(views)]
            np.multiply(views, weights, out=block[:, : fan.elements], dtype=np.float32)
            filtered[first : first + count] = self._convolve(block)[:, : fan.elements]
        return filtered


def backproject_layer(
    volume: Volume, layer: Layer, progress: Progress = no_progress
) -> Iterator[Floats]:
    """The layer's chosen slices. Only the voxels that `Volume.seen` names have a meaning.

    No voxel depends on which other slices are chosen.
    """
    cone, fan, grid = volume.cone, volume.cone.fan, volume.grid
    rows, columns = np.nonzero(volume.in_view)
    x, y = grid.x[columns], grid.y[rows]
    heights = volume.height_of(np.array(layer.chosen, float))
    rises = (heights / (cone.row_step * fan.source_to_center)).astype(np.float32)[:, None]
    plane = np.float32(cone.plane_row - layer.rows.start)
    count = _VOXELS_AT_ONCE // len(rises)
    parts = [slice(first, first + count) for first in range(0, len(x), count)]
    sums = [np.zeros((len(rises), len(x[part])), np.float32) for part in parts]

    for view, (angle, share) in enumerate(zip(fan.angles, fan.view_weights, strict=True)):
        picture = np.stack([row[view] for row in layer.pictures], axis=1)
        cells = _bilinear_cells(picture * np.float32(share / (4 * np.pi**2)))
        a, b = cone.panel_frame(angle, x, y)
        element = cone.element_of(a / b)
        left = element.astype(np.intp)
        across, starts = (element - left).astype(np.float32), left * len(layer.rows)
        nearness = (fan.source_to_center / b).astype(np.float32)
        weights = nearness**2
        for part, total in zip(parts, sums, strict=True):
            down = plane - rises * nearness[part]
            above = np.trunc(down)
            down -= above
            index = above.astype(np.intp)
            index += starts[part]
            level, sideways, drop, twist = (cell.take(index, mode="clip") for cell in cells)
            twist *= across[part]
            twist += drop
            twist *= down
            sideways *= across[part]
            level += sideways
            level += twist
            level *= weights[part]
            total += level
        progress(view + 1, fan.views)

    for place in range(len(rises)):
        image = np.zeros((grid.size, grid.size))
        image[volume.in_view] = np.concatenate([total[place] for total in sums])
        yield image


def _bilinear_cells(picture: Singles) -> tuple[Singles, ...]:
    """For each [element, row]: its value, the steps to the next element and row, and their step."""
    sideways = np.diff(picture, axis=0, append=picture[-1:])
    drop, twist = (np.diff(each, axis=1, append=each[:, -1:]) for each in (picture, sideways))
    return picture, sideways, drop, twist
