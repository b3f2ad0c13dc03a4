"""The functions and results that `import fanbeam` offers."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from fanbeam.common import checks
from fanbeam.common.arrays import Floats, Progress, no_progress
from fanbeam.common.limits import check_fits_in_memory
from fanbeam.core import Core
from fanbeam.errors import FanbeamError
from fanbeam.files.formats import FileName
from fanbeam.files.images import Style, check_outputs, image_paths, image_writer, unused_options
from fanbeam.files.stored import Array
from fanbeam.measurement.frames import Frames
from fanbeam.measurement.opening import Data, ReadOptions, ScanLike, open_measurement
from fanbeam.prepare.slices import PrepareOptions, choose_slices
from fanbeam.reconstruction.reconstructor import ImageOptions, Reconstructor
from fanbeam.scan import Scan


@dataclass(frozen=True, kw_only=True, eq=False)
class Reconstruction:
    """What `reconstruct` returns."""

    image: Floats = field(repr=False)
    """Attenuation per length unit: (size, size), or (slices, size, size) for a stack or cone."""
    report: dict[str, Any]
    """The fields of `fanbeam reconstruct --report`."""
    scan: Scan = field(repr=False)
    """The scan as it was used, but unbinned. It has the offset that `center="auto"` found for the
    middle slice, or a cone's offset and roll."""
    _inputs: Sequence[Path] = field(default=(), repr=False)
    _slice_spacing: float | None = field(default=None, repr=False)

    def save(
        self,
        path: str | PathLike[str],
        *,
        water: float | None = None,
        window: tuple[float, float] | None = None,
        slice_spacing: float | None = None,
    ) -> None:
        """Write .npy, .tif, .png or .dcm; in Hounsfield units if `water`'s attenuation is given.

        `window` is the values of black and white in a PNG. DICOM is always in Hounsfield units,
        and has a numbered file for each slice of a stack, `slice_spacing` apart. A volume states
        its own spacing, and its PNG shows three cuts through it.
        """
        check_outputs(image_paths(Path(path), self.image.shape), self._inputs)
        heights = self.report.get("slice_heights")
        if heights and slice_spacing not in (None, self._slice_spacing):
            raise FanbeamError(
                f"this volume's slices were computed {self._slice_spacing:g} apart; for others, "
                "give slice_spacing to fanbeam.reconstruct"
            )
        style = Style(
            pixel_size=self.report["pixel_size"],
            length_unit=self.scan.length_unit,
            water=water,
            window=window,
            center=self.report["image_center"],
            slice_spacing=self._slice_spacing if slice_spacing is None else slice_spacing,
            heights=heights,
        )
        for message in unused_options([Path(path)], window, None if heights else slice_spacing):
            checks.warn(message)
        with image_writer(path, self.image.shape, style) as write:
            for image in self.image.reshape(-1, *self.image.shape[-2:]):
                write(image)


@dataclass(frozen=True, kw_only=True, eq=False)
class ScanData:
    """What `read` returns."""

    sinogram: Array
    """As stored, but always (views, elements) or (slices, views, elements)."""
    scan: Scan | None
    """None unless the file or the caller gave the geometry."""
    flat: Floats | None
    """The mean of the file's own flats, if it has any: one row for each slice."""
    dark: Floats | None


def reconstruct(
    sinogram: Data,
    scan: ScanLike | None = None,
    *,
    engine: str = "model",
    core: Core | FileName | None = None,
    size: int | None = None,
    pixel_size: float | None = None,
    image_center: Sequence[float] = (0.0, 0.0),
    slice_spacing: float | None = None,
    filter: str | None = None,
    method: str = "fbp",
    port: str | Sequence[str] | None = None,
    filter_on: str | None = None,
    fast: bool = False,
    jobs: int | None = None,
    scheduler: str | None = None,
    flat: Data | Sequence[Data] | None = None,
    dark: Data | Sequence[Data] | None = None,
    levels: str | float | None = None,
    center: float | str | None = None,
    reverse: bool = False,
    scale: float | None = None,
    beam_hardening: float | Sequence[float] | str | None = None,
    rings: bool = False,
    pad: bool = False,
    half_fan: bool = False,
    air: str | None = None,
    mend: bool = True,
    bin: int | None = None,
    slices: int | slice | None = None,
    dataset: str | None = None,
    axes: str | Sequence[str] | None = None,
    transpose: bool = False,
    angles: Data | None = None,
    radians: bool = False,
    progress: Progress = no_progress,
) -> Reconstruction:
    """Reconstruct a sinogram, (views, elements), or a stack of them, from an array or a file.

    If the scan has a `row_pitch`, it takes a cone's (views, rows, elements), and gives a volume.
    `scan` is a `Scan`, a scan file, a dict of its keys or an ASTRA projection geometry; a file
    that carries its geometry needs none. The keywords are the options of `fanbeam reconstruct`.
    `flat` and `dark` also take arrays and plain numbers. `progress(done, total)` is called as
    the work goes on. Bad input raises `FanbeamError`; what was mended is a `FanbeamWarning`.
    """
    reading = ReadOptions(
        dataset=dataset, axes=axes, transpose=transpose, angles=angles, radians=radians,
        flat=flat, dark=dark, levels=levels,
    )  # fmt: skip
    preparing = PrepareOptions(
        slices=slices, scale=scale, reverse=reverse, center=center, rings=rings, pad=pad,
        half_fan=half_fan, air=air, mend=mend, bin=bin, beam_hardening=beam_hardening,
    )  # fmt: skip
    imaging = ImageOptions(
        engine=engine, core=core, size=size, pixel_size=pixel_size, image_center=image_center,
        filter=filter, method=method, port=port, filter_on=filter_on, jobs=jobs,
        scheduler=scheduler, fast=fast, slice_spacing=slice_spacing,
    )  # fmt: skip
    with open_measurement(sinogram, scan, reading) as measurement:
        reconstructor = Reconstructor(measurement, preparing, imaging)
        check_fits_in_memory(reconstructor.shape, 8, "the images")
        images = np.empty(reconstructor.shape)
        for number, image in enumerate(reconstructor.images(progress)):
            images.reshape(-1, *image.shape)[number] = image
    inputs = [path.resolve() for path in measurement.inputs]
    return Reconstruction(
        image=images, report=reconstructor.finish(), scan=reconstructor.scan, _inputs=inputs,
        _slice_spacing=reconstructor.style.slice_spacing,
    )  # fmt: skip


def read(
    path: FileName,
    scan: ScanLike | None = None,
    *,
    dataset: str | None = None,
    axes: str | Sequence[str] | None = None,
    transpose: bool = False,
    slices: int | slice | None = None,
) -> ScanData:
    """The sinogram in any file that `reconstruct` takes, unchanged, and what goes with it.

    Only a file without a header needs `scan`, for its `[raw]` table.
    """
    reading = ReadOptions(dataset=dataset, axes=axes, transpose=transpose, levels="linear")
    with open_measurement(path, scan, reading) as measurement:
        stack = measurement.stack
        if (coding := stack.array.coding) and (coding.curve or coding.white_is_zero):
            checks.warn(
                f"{stack.array.label} is marked as {coding}, and these are its levels as they are "
                "stored; give reconstruct the file's name to have them turned into counts"
            )
        indices, is_stack = choose_slices(slices, stack)
        stored = stack.array.dtype.newbyteorder("=")
        shape = (len(indices), stack.views, stack.elements)
        check_fits_in_memory(shape, stored.itemsize, "the sinograms")
        sinograms = np.empty(shape, stored)
        for number, values in enumerate(stack.sinograms(indices)):
            sinograms[number] = values
        chosen = slice(None) if is_stack else 0

        def mean(frames: Frames | None) -> Floats | None:
            return np.stack(list(frames.means(indices)))[chosen] if frames else None

        if measurement.scanner:
            measurement.scanner.warn_of_signs()
        return ScanData(
            sinogram=sinograms[chosen],
            scan=measurement.scan,
            flat=mean(measurement.flats),
            dark=mean(measurement.darks),
        )
