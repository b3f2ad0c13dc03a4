"""The voxels of a cone: what the user asked for, completed from the scan and within the limits."""

import warnings
from collections.abc import Callable
from dataclasses import replace

from fanbeam.common import limits
from fanbeam.errors import FanbeamError, FanbeamWarning
from fanbeam.geometry import Geometry, Grid
from fanbeam.geometry.cone import Cone, Volume
from fanbeam.measurement.binning import binned_scan
from fanbeam.measurement.opening import Measurement
from fanbeam.prepare.framing import Framing, framing_for
from fanbeam.prepare.slices import PrepareOptions, binned, choose_among


class _TooLargeError(FanbeamError):
    pass


def choose_volume(
    measured: Cone, framing: Framing, grid: Grid, spacing: float | None, options: PrepareOptions
) -> tuple[Volume, range, bool]:
    """The volume, its chosen slices, and whether those stay a stack."""
    fan, spacing = framing.geometry, spacing or grid.pixel_size
    volume = Volume(
        cone=replace(measured, fan=fan), grid=grid, spacing=spacing,
        fov_radius=framing.imaged.fov_radius,
    )  # fmt: skip
    if volume.slices > limits.MOST_SLICES:
        raise _TooLargeError(
            f"slices {spacing:g} apart take {volume.slices} to cover the detector's height, and "
            f"the limit is {limits.MOST_SLICES}; give a larger --slice-spacing"
        )
    chosen, is_stack = choose_among(options.slices, volume.slices)
    rows = max(map(len, volume.rows_by_layer(chosen)))
    if (size := 4 * rows * fan.views * fan.elements) > limits.LARGEST_LAYER_BYTES:
        raise _TooLargeError(
            f"one layer of the volume sees {rows} rows of {fan.views} views of {fan.elements} "
            f"elements, which take {limits.in_bytes(size)}, past the limit of "
            f"{limits.in_bytes(limits.LARGEST_LAYER_BYTES)}; give --bin, a smaller "
            "--slice-spacing, or --slices nearer the source's plane"
        )
    return volume, chosen, is_stack


def refuse_too_large(
    measurement: Measurement,
    options: PrepareOptions,
    grid_for: Callable[[Geometry], Grid],
    spacing: float | None,
) -> None:
    """By the stated geometry, before any picture is read. Other faults are told in their turn."""
    stack, scan = binned(measurement, options.bin).stack, measurement.scan
    assert scan
    scan = binned_scan(scan, stack.element_bins, stack.slice_bins)
    try:
        with warnings.catch_warnings(action="ignore", category=FanbeamWarning):
            cone = scan.cone(stack.views, stack.slices, stack.elements)
            framing = framing_for(cone.fan, [], half_fan=options.half_fan, pad=options.pad)
            choose_volume(cone, framing, grid_for(framing.imaged), spacing, options)
    except _TooLargeError as error:
        raise FanbeamError(str(error)) from None
    except FanbeamError:
        pass
