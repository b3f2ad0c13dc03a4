"""Writing images: .npy, float TIFF with its pixel size, PNG through a window, and DICOM."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from itertools import count
from os import PathLike
from pathlib import Path

import numpy as np
import numpy.lib.format as npy
from numpy.typing import NDArray

from fanbeam.common import checks
from fanbeam.common.arrays import Floats
from fanbeam.errors import FanbeamError
from fanbeam.files import dicom
from fanbeam.files.atomic import naming, replacing
from fanbeam.files.cuts import Cuts
from fanbeam.files.units import millimetres_in

_SUFFIXES = (".npy", ".tif", ".tiff", ".png", ".dcm")
WATER = 0.02
"""Attenuation for each millimetre. One Hounsfield unit is a thousandth of it."""
_WIDEST_ATTENUATIONS = 100
"""In units of water's. A wider window for DICOM is in Hounsfield units, even without --hu."""


@dataclass(frozen=True, kw_only=True)
class Style:
    """How attenuation becomes the numbers and greys of a file."""

    pixel_size: float
    length_unit: str | None = None
    water: float | None = None
    """The attenuation of water. With it, values are Hounsfield units."""
    window: Sequence[float] | None = None
    """The values of black and white in a PNG or in DICOM."""
    center: Sequence[float] = (0.0, 0.0)
    """Only DICOM states it."""
    slice_spacing: float | None = None
    """TIFF and DICOM state it. Without one, DICOM's voxels are cubes."""
    heights: Sequence[float] | None = None
    """The z of each slice, if the slices are those of a cone's volume."""

    def __post_init__(self) -> None:
        if self.water is not None:
            checks.positive(self.water, "the attenuation of water")
        if self.slice_spacing is not None:
            checks.positive(self.slice_spacing, "the slices' spacing")
        if self.window is not None:
            ends = checks.number_list(self.window, "the window")
            if len(ends) != 2 or ends[0] >= ends[1]:
                raise FanbeamError(
                    f"the window must be the value of black and then a higher one of white, not "
                    f"{ends.tolist()}; for a level and width, give level ∓ width / 2"
                )

    @property
    def descent(self) -> float | None:
        """From one written slice down to the next, if that is known."""
        if self.heights is None or len(self.heights) < 2:
            return self.slice_spacing
        return float(self.heights[0] - self.heights[-1]) / (len(self.heights) - 1)

    def values(self, image: Floats) -> Floats:
        return image if self.water is None else 1000 * (image / self.water - 1)


def water_per(length_unit: str | None) -> float:
    """The attenuation of water in a scan's unit."""
    millimetres = millimetres_in(length_unit)
    if millimetres is None:
        raise FanbeamError(
            f"Hounsfield units need water's attenuation per {length_unit!r}, which is no unit that "
            f"fanbeam knows; give it with --water (it is about {WATER} per mm)"
        )
    return WATER * millimetres


def check_outputs(outputs: Sequence[Path], inputs: Iterable[Path]) -> None:
    """Refuse outputs that would replace an input or each other, under whatever name."""
    if len({path.resolve() for path in outputs}) < len(outputs):
        raise FanbeamError("two outputs have the same name; give each its own")
    existing = [path for path in outputs if path.is_file()]
    for source in inputs:
        for path in existing:
            if source.exists() and path.samefile(source):
                raise FanbeamError(f"writing {path} would overwrite an input; choose another name")


def check_image_name(path: Path, slices: int = 1) -> None:
    if path.suffix.lower() not in _SUFFIXES:
        raise FanbeamError(f"{path} names no image format; end it with .npy, .tif or .png, or .dcm")
    if path.suffix.lower() == ".dcm":
        dicom.check_can_write()
    if path.suffix.lower() == ".png" and slices > 1:
        raise FanbeamError(
            f"a PNG holds one slice and there are {slices}; write .npy or .tif, or choose one, "
            f"as in --slices {slices // 2}"
        )


def unused_options(
    paths: Sequence[Path], window: Sequence[float] | None, slice_spacing: float | None
) -> list[str]:
    """A warning for each of these that was given, although none of the outputs can hold it."""
    options = (
        ("--window", window, (".png", ".dcm")),
        ("--slice-spacing", slice_spacing, (".tif", ".dcm", ".tiff")),
    )
    return [
        f"{option} has no effect on {', '.join(map(str, paths))}, as only {holders[0]} and "
        f"{holders[1]} files hold it; write one of those too, or leave it out"
        for option, value, holders in options
        if value is not None and not any(path.suffix.lower() in holders for path in paths)
    ]


def image_paths(path: Path, shape: Sequence[int]) -> list[Path]:
    """The files that an output becomes: for a stack as DICOM, one for each slice."""
    if path.suffix.lower() != ".dcm" or len(shape) < 3:
        return [path]
    digits = max(4, len(str(shape[0] - 1)))
    return [path.with_stem(f"{path.stem}_{number:0{digits}}") for number in range(shape[0])]


@contextmanager
def image_writer(
    name: str | PathLike[str], shape: tuple[int, ...], style: Style, *, npy_type: str = "<f8"
) -> Iterator[Callable[[Floats], object]]:
    """Yields what takes each slice in turn. The file appears once the block has succeeded."""
    suffix, slices = Path(name).suffix.lower(), shape[0] if len(shape) == 3 else 1
    check_image_name(Path(name), slices if style.heights is None else 1)
    with ExitStack() as resources:
        if suffix == ".dcm":
            paths = image_paths(Path(name), shape)
            resources.enter_context(dicom.replacing_series(Path(name), paths))
            yield _dicom_writer(paths, style, resources)
            return
        path = resources.enter_context(replacing(name))
        if suffix == ".png" and slices > 1:
            assert style.descent is not None
            cuts = Cuts(slices, shape[-1], style.descent / style.pixel_size)
            yield cuts.add
            _write_png(path, cuts.side_by_side(), style)
            return
        if suffix == ".png":
            yield naming(name)(lambda image: _write_png(path, image, style))
            return
        offset = 0 if suffix == ".npy" else _lay_out_tiff(path, shape, style)
        file = resources.enter_context(path.open("r+b"))
        file.seek(offset)
        stored = npy_type if suffix == ".npy" else "<f4"
        if suffix == ".npy":
            header = {"descr": stored, "fortran_order": False, "shape": shape}
            npy.write_array_header_1_0(file, header)
        yield naming(name)(lambda image: file.write(_as_stored(style.values(image), stored, name)))


def _as_stored(values: Floats, stored: str, name: object) -> memoryview:
    if values.dtype != stored and max(values.max(), -values.min()) > np.finfo(stored).max:
        raise FanbeamError(f"the image's values are too large for {name}; check --scale")
    return np.ascontiguousarray(values, stored).data


def _dicom_writer(
    paths: list[Path], style: Style, resources: ExitStack
) -> Callable[[Floats], None]:
    millimetres = millimetres_in(style.length_unit)
    if millimetres is None:
        raise FanbeamError(
            f"DICOM states lengths in mm, and {style.length_unit!r} is no unit that fanbeam knows; "
            'give the scan in a length_unit such as "mm", "cm" or "um"'
        )
    window = None if style.window is None else (style.window[0], style.window[1])
    if style.water is None:
        water = water_per(style.length_unit)
        style = replace(style, water=water)
        if window and window[1] - window[0] < _WIDEST_ATTENUATIONS * water:
            low, high = style.values(np.array(window, float)).tolist()
            window = low, high
    x, y = (millimetres * place for place in style.center)
    spacing = millimetres * (style.slice_spacing or style.pixel_size)
    heights = None if style.heights is None else [millimetres * z for z in style.heights]
    series = dicom.Series(millimetres * style.pixel_size, (x, y), spacing, heights)
    if style.descent is not None:
        series.state_spacing(millimetres * abs(style.descent))
    numbers = count()
    temporaries = [resources.enter_context(replacing(path)) for path in paths]

    def write(image: Floats) -> None:
        number = next(numbers)
        with naming(paths[number]):
            series.write(temporaries[number], number, style.values(image), window)

    return write


def _lay_out_tiff(path: Path, shape: tuple[int, ...], style: Style) -> int:
    """Write an empty ImageJ TIFF, and return where its pixels begin."""
    import tifffile

    if not 1e-9 < style.pixel_size < 1e9:
        raise FanbeamError(f"a TIFF cannot state pixels of {style.pixel_size:g}; use another unit")
    # ImageJ shows the pixel size only if it has some unit, and reads only ASCII.
    unit = (style.length_unit or "unit").replace("µ", "u").replace("μ", "u")
    metadata: dict[str, object] = {
        "axes": "ZYX"[-len(shape) :],
        "unit": unit.encode("ascii", "replace").decode(),
    }
    if style.descent is not None:
        metadata["spacing"] = float(f"{abs(style.descent):.12g}")
    place = tifffile.imwrite(
        path,
        shape=shape,
        dtype="<f4",
        byteorder="<",
        imagej=True,
        resolution=(1 / style.pixel_size, 1 / style.pixel_size),
        metadata=metadata,
        returnoffset=True,
    )
    assert place is not None
    return place[0]


def _write_png(path: Path, image: Floats, style: Style) -> None:
    from PIL import Image, PngImagePlugin

    values = style.values(image)
    low, high = style.window if style.window is not None else automatic_window(values[image != 0])
    pixels = greys(values, low, high)
    if style.window is not None and np.ptp(values) > 0 and not 0 < pixels.mean() < 255:
        checks.warn(
            f"the window from {low:g} to {high:g} leaves the picture blank, as its values run "
            f"from {values.min():.4g} to {values.max():.4g}; Hounsfield units need --hu"
        )
    notes = PngImagePlugin.PngInfo()
    notes.add_text("Window", f"{low:.6g} {high:.6g} {'HU' if style.water else 'attenuation'}")
    notes.add_text("Pixel size", f"{style.pixel_size:.6g} {style.length_unit or ''}".strip())
    Image.fromarray(pixels).save(path, format="PNG", pnginfo=notes)


def automatic_window(values: Floats) -> tuple[float, float]:
    """Black and white that leave out only the few most extreme of these values."""
    if values.size == 0:
        return 0.0, 1.0
    low, high = np.quantile(values, [0.005, 0.999])
    return float(low), float(high if high > low else low + max(abs(low), 1.0))


def greys(values: Floats, low: float, high: float) -> NDArray[np.uint8]:
    return np.rint(255 * np.clip((values - low) / (high - low), 0, 1)).astype(np.uint8)
