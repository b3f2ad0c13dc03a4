"""The voxels of a cone: what the user asked for, completed from the scan and within the limits."""

from dataclasses import replace

from fanbeam.common import limits
from fanbeam.errors import FanbeamError
from fanbeam.geometry import Grid
from fanbeam.geometry.cone import Cone, Volume
from fanbeam.prepare.framing import Framing


def choose_volume(measured: Cone, framing: Framing, grid: Grid, spacing: float | None) -> Volume:
    volume = Volume(
        cone=replace(measured, fan=framing.geometry),
        grid=grid,
        spacing=spacing or grid.pixel_size,
        fov_radius=framing.imaged.fov_radius,
    )
    if volume.slices > limits.MOST_SLICES:
        raise FanbeamError(
            f"slices {volume.spacing:g} apart take {volume.slices} to cover the detector's height, "
            f"and the limit is {limits.MOST_SLICES}; give a larger --slice-spacing"
        )
    return volume


def check_layers_fit(volume: Volume, chosen: range) -> None:
    """Refuse slices whose layer sees more rows than may be kept in memory."""
    fan = volume.cone.fan
    rows = max(map(len, volume.rows_by_layer(chosen)))
    size = 4 * rows * fan.views * fan.elements
    if size > limits.LARGEST_LAYER_BYTES:
        raise FanbeamError(
            f"one layer of the volume sees {rows} rows of {fan.views} views of {fan.elements} "
            f"elements, which take {limits.in_bytes(size)}, past the limit of "
            f"{limits.in_bytes(limits.LARGEST_LAYER_BYTES)}; give --bin, a smaller --size, or "
            "--slices nearer the source's plane"
        )
