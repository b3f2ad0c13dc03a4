"""HDF5 files, and MATLAB's version 7.3, which is one."""

from collections.abc import Iterator
from contextlib import ExitStack, suppress
from functools import cached_property
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from fanbeam.common.checks import warn
from fanbeam.errors import FanbeamError
from fanbeam.files.readers.hdf5_gaps import Gaps, LostSourceError, gaps_in
from fanbeam.files.stored import KEEP_TOGETHER, Array, Chunked, ColumnMajor, Contents, Part

_NAN = np.float32(np.nan)
_LONGEST_TEXT = 256
_ATTRIBUTES = {"Unit": "units", "Units": "units", "unit": "units", "units": "units", "axes": "axes"}


class Dataset(Chunked):
    """What was never written reads as NaN, so a dataset with gaps has a floating type."""

    def __init__(self, label: str, data: Any) -> None:
        super().__init__(label, data)
        self._is_checked = False
        if len(self.shape) > 1 and self.is_real:
            # One that is never read need not be whole.
            with suppress(Exception):
                self.dtype = np.result_type(self.dtype, np.float32) if self.gaps else self.dtype

    @cached_property
    def gaps(self) -> Gaps | None:
        try:
            return gaps_in(self.data)
        except LostSourceError as error:
            raise FanbeamError(f"{self.label} lies in {error}; {KEEP_TOGETHER}") from None

    def part(self, part: Part) -> Array:
        self._check()
        return with_gaps(self.data[part], part, self.gaps)

    def _read(self) -> Array:
        return self.part(())

    def _check(self) -> None:
        if self._is_checked:
            return
        properties = self.data.id.get_create_plist()
        for index in range(properties.get_nfilters()):
            code = properties.get_filter(index)[0]
            if not h5py.h5z.filter_avail(code):
                raise FanbeamError(
                    f"{self.label} is compressed with HDF5 filter {code}, which is not installed; "
                    "point HDF5_PLUGIN_PATH at it, or save the file with gzip"
                )
        if self.gaps and self.gaps.is_missing.all():
            raise FanbeamError(f"{self.label} was never written; give a file that holds it")
        if self.gaps:
            warn(
                f"{100 * self.gaps.share:.3g}% of {self.label} was never written, and is read as "
                "NaN; if the scan was cut short, keep only the views or slices that it reached"
            )
        self._is_checked = True


def with_gaps(values: Any, part: Part, gaps: Gaps | None) -> Array:
    """The `values` of this part of a dataset, with NaN in its gaps."""
    return np.asarray(values if gaps is None else np.where(gaps.within(part), _NAN, values))


def opened(path: Path, locking: bool | None = None) -> Any:
    """For reading. One process can open a file twice only with the same kind of lock."""
    for kind in (locking, None, False, True):
        try:
            return h5py.File(path, "r", locking=kind)
        except OSError as error:
            if kind is True or "flag values don't match" not in str(error):
                raise


def open_hdf5(path: Path, resources: ExitStack, *, from_matlab: bool) -> Contents:
    file = resources.enter_context(opened(path))
    contents = Contents("MATLAB v7.3" if from_matlab else "HDF5", [path])
    known: dict[object, Dataset] = {}
    for name, dataset in _datasets(file, "", {file.id}, contents.lost):
        if from_matlab and "MATLAB_empty" in dataset.attrs:
            continue
        if _text(dataset.attrs.get("MATLAB_class")) == "char":
            if dataset.size <= _LONGEST_TEXT:
                contents.texts[name] = "".join(map(chr, dataset[...].ravel()))
            continue
        array = known[dataset.id] = known.get(dataset.id) or Dataset(f"{path}:{name}", dataset)
        contents.arrays[name] = ColumnMajor(array) if from_matlab else array
        for attribute, meaning in _ATTRIBUTES.items():
            if attribute in dataset.attrs:
                contents.texts[f"{name}@{meaning}"] = _text(dataset.attrs[attribute])
    contents.paths += {Path(array.data.file.filename) for array in known.values()} - {path}
    return contents


def _datasets(
    group: Any, prefix: str, above: set[object], lost: dict[str, str]
) -> Iterator[tuple[str, Any]]:
    """Every dataset under a group, through links too, which h5py's own walk passes by."""
    for key in group:
        item = group.get(key)
        if item is None:
            link = group.get(key, getlink=True)
            lost[prefix + key] = f"{getattr(link, 'filename', '')}:{link.path}".removeprefix(":")
        if isinstance(item, h5py.Dataset) and item.shape is not None:
            yield prefix + key, item
        elif isinstance(item, h5py.Group) and item.id not in above:
            above.add(item.id)
            yield from _datasets(item, f"{prefix}{key}/", above, lost)


def _text(value: object) -> str:
    if isinstance(value, np.ndarray):
        return ":".join(map(_text, value.flat))
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)
