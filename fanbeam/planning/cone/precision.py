"""How far a cone's core lies from floating point, judged on a few voxels of a layer."""

from collections.abc import Sequence

import numpy as np

from fanbeam.common.arrays import Floats, Ints
from fanbeam.geometry.cone import Layer, Volume

_PROBES = 200


def _probes(volume: Volume, chosen: range) -> tuple[int, Ints]:
    """Which of the chosen slices is tried, and at which of its voxels."""
    seen = np.flatnonzero(volume.seen(chosen[len(chosen) // 2]))
    count = min(_PROBES, len(seen))
    return len(chosen) // 2, np.random.default_rng(0).choice(seen, count, replace=False)


def probed(volume: Volume, layer: Layer) -> Floats:
    """Those voxels in floating point, and last a level that stands for the object's attenuation."""
    cone, grid, (place, voxels) = volume.cone, volume.grid, _probes(volume, layer.chosen)
    y, x = np.divmod(voxels, grid.size)
    a, b = cone.panel_frame(cone.fan.angles[:, None], grid.x[x], grid.y[y])
    element = cone.element_of(a / b)
    row = cone.row_of(volume.height_of(np.array(layer.chosen[place], float)) / b) - layer.rows.start
    left = element.astype(np.int64).clip(0, cone.fan.elements - 2)
    values = np.zeros(b.shape)
    for number, picture in enumerate(layer.pictures):
        view, voxel = at = np.nonzero(np.abs(row - number) < 1)
        low, high = picture[view, left[at]], picture[view, left[at] + 1]
        values[view, voxel] += (1 - np.abs(row[at] - number)) * (
            low + (high - low) * (element[at] - left[at])
        )
    terms = values * (cone.fan.source_to_center / b) ** 2
    # A region that holds only air is judged against what a typical filtered value would give.
    typical = float(np.abs(layer.pictures[len(layer.pictures) // 2]).mean()) / (2 * np.pi)
    return np.append(np.einsum("v,vp->p", cone.fan.view_weights, terms) / (4 * np.pi**2), typical)


def probe_error(volume: Volume, chosen: range, exact: Floats, images: Sequence[Floats]) -> float:
    """RMS over the voxels that were `probed`, as a share of the layer's peak."""
    place, voxels = _probes(volume, chosen)
    peak = max(exact[-1], *(np.abs(image[volume.in_view]).max() for image in images))
    if not (len(voxels) and peak):
        return 0.0
    return float(np.sqrt(np.mean((images[place].ravel()[voxels] - exact[:-1]) ** 2)) / peak)
