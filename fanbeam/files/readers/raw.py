"""Files without a header. Nothing in them confirms their layout, so the numbers have to."""

import math
from collections.abc import Sequence, Set
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

import numpy as np

from fanbeam.common.checks import warn
from fanbeam.errors import FanbeamError
from fanbeam.files.raw_layout import RawLayout
from fanbeam.files.stored import Array, Contents, Contiguous, reading, shape_text

_SAMPLE = 2**18


def raw_bytes(layout: RawLayout) -> int:
    return layout.header_bytes + math.prod(layout.shape) * layout.stored_type.itemsize


def open_raw(path: Path, layout: RawLayout, resources: ExitStack) -> Contents:
    size = path.stat().st_size
    if size != raw_bytes(layout):
        raise FanbeamError(
            f"{path} has {size} bytes, but [raw] says {shape_text(layout.shape)} {layout.dtype}, "
            f"which is {raw_bytes(layout)} bytes; {_size_mend(size, layout)}"
        )
    array = _array(path, layout, layout.shape, resources)
    count = min(array.size, _SAMPLE)
    sample = array.run((array.size - count) // 2, count)
    _check_type(path, layout, sample)
    _check_shape(path, layout, sample)
    return Contents("raw", [path], {"": array})


def open_raw_frames(
    path: Path, layout: RawLayout, frame: Sequence[int], resources: ExitStack
) -> Contents:
    """A flat or a dark: any number of frames, stored as the sinogram is."""
    size, frame_bytes = path.stat().st_size, math.prod(frame) * layout.stored_type.itemsize
    frames, rest = divmod(size - layout.header_bytes, frame_bytes)
    if frames < 1 or rest:
        raise FanbeamError(
            f"{path} has {size} bytes, which are not whole frames of {shape_text(frame)} "
            f"{layout.dtype}; store it as the sinogram is stored, or as .npy"
        )
    array = _array(path, layout, (frames, *frame), resources)
    _check_type(path, layout, array.run(0, min(array.size, _SAMPLE)))
    return Contents("raw", [path], {"": array})


def frame_layout(layout: RawLayout, frame: Sequence[int] | None, sizes: Set[int]) -> RawLayout:
    """That of one file in a folder, whose files have these `sizes`.

    The layout's shape may be a file's or the whole scan's. A flat's files hold one `frame` each.
    """
    picture = replace(layout, shape=frame or layout.shape[-2:])
    line = replace(layout, shape=(1, layout.shape[-1]))
    return line if raw_bytes(line) in sizes and raw_bytes(picture) not in sizes else picture


def read_raw(path: Path, layout: RawLayout, *, is_judged: bool) -> Array:
    """One file of a folder. If it `is_judged`, its numbers must bear the layout out."""
    with reading(path), ExitStack() as resources:
        if is_judged or path.stat().st_size != raw_bytes(layout):
            return open_raw(path, layout, resources).arrays[""].read()
        return _array(path, layout, layout.shape, resources).read()


def _array(path: Path, layout: RawLayout, shape: Sequence[int], resources: ExitStack) -> Contiguous:
    file = resources.enter_context(path.open("rb"))
    return Contiguous(str(path), shape, layout.stored_type, file, layout.header_bytes)


def _size_mend(size: int, layout: RawLayout) -> str:
    stored, count = size - layout.header_bytes, math.prod(layout.shape)
    if stored % count == 0 and stored // count in (1, 2, 4, 8):
        return f"that shape would fit a dtype of {8 * stored // count} bits"
    rows, rest = divmod(stored, count // layout.shape[0] * layout.stored_type.itemsize)
    if rows > 0 and not rest:
        return f"it would fit shape = {[rows, *layout.shape[1:]]}, unless it is cut off"
    if size < raw_bytes(layout):
        return "it is cut off, or the shape or dtype is wrong"
    extra = size - raw_bytes(layout) + layout.header_bytes
    return f"correct the shape or dtype, or if it has a header, set header_bytes = {extra}"


def _check_type(path: Path, layout: RawLayout, sample: Array) -> None:
    swapped = sample.byteswap()
    if sample.dtype.kind == "f":
        wrong = sample.itemsize > 2 and _wild_share(sample) > 0.2
        better_swapped = _wild_share(swapped) < _wild_share(sample) / 4
    else:
        roughness = _roughness(sample)
        wrong = better_swapped = len(sample) > 256 and roughness > 4 * _roughness(swapped) + 0.2
    if wrong:
        other = "little" if layout.byte_order == "big" else "big"
        mend = f'set byte_order = "{other}"' if better_swapped else "check dtype and header_bytes"
        raise FanbeamError(
            f"{path} makes no sense as {layout.byte_order}-endian {layout.dtype}; {mend} in [raw]"
        )


def _wild_share(values: Array) -> float:
    """Of the finite numbers other than 0, the share that no measurement would have."""
    sizes = np.abs(values[np.isfinite(values)].astype(np.float64))
    sizes = sizes[sizes > 0]
    return float(np.mean((sizes < 1e-20) | (sizes > 1e20))) if len(sizes) else 0.0


def _roughness(values: Array, lag: int = 1) -> float:
    """The mean step between numbers `lag` apart, against their spread: 1.1 for white noise."""
    with np.errstate(all="ignore"):
        numbers = np.nan_to_num(values.astype(np.float64), posinf=0, neginf=0)
        return float(np.abs(numbers[lag:] - numbers[:-lag]).mean() / numbers.std())


def _check_shape(path: Path, layout: RawLayout, sample: Array) -> None:
    *slices, rows, columns = layout.shape
    if len(sample) <= 4 * max(rows, columns) or min(rows, columns) < 16:
        return
    if _roughness(sample, columns) > 3 * _roughness(sample, rows):
        warn(
            f"the rows of {path} line up far better with shape = {[*slices, columns, rows]}; "
            "the shape in [raw] ends with the axis that runs fastest, usually the elements"
        )
