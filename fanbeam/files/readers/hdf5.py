"""HDF5 files, and MATLAB's version 7.3, which is one."""

import os
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from fanbeam.common.checks import warn
from fanbeam.errors import FanbeamError
from fanbeam.files.stored import Array, ColumnMajor, Contents, Indexable, Paged

_LONGEST_TEXT = 256
_ATTRIBUTES = {"Unit": "units", "Units": "units", "unit": "units", "units": "units", "axes": "axes"}


class _Dataset(Indexable):
    def has_separate_planes(self, axis: int) -> bool:
        # If each chunk is a projection, cutting across them decodes the file for each slice.
        chunks = self.data.chunks
        return not (chunks and chunks[0] == 1 and chunks[axis] > 1)

    def _read(self) -> Array:
        self._check_filters()
        return super()._read()

    def _planes(self, axis: int, indices: Sequence[int]) -> Iterator[Array]:
        self._check_filters()
        if not self.has_separate_planes(axis) and len(indices) > 1:
            pages = Paged(self.label, self.shape, self.dtype, self.data.__getitem__)
            return pages.planes(axis, indices)
        return super()._planes(axis, indices)

    def _check_filters(self) -> None:
        self._check_sources()
        properties = self.data.id.get_create_plist()
        for index in range(properties.get_nfilters()):
            code = properties.get_filter(index)[0]
            if not h5py.h5z.filter_avail(code):
                raise FanbeamError(
                    f"{self.label} is compressed with HDF5 filter {code}, which is not installed; "
                    "point HDF5_PLUGIN_PATH at it, or save the file with gzip"
                )

    def _check_sources(self) -> None:
        """HDF5 fills in zeros, without a word, for the missing parts of a virtual dataset."""
        folder = Path(self.data.file.filename).parent
        for source in self.data.virtual_sources() if self.data.is_virtual else ():
            name = Path(source.file_name)
            places = (folder / name, name, folder / name.name)
            is_elsewhere = "%" in name.name or "HDF5_VDS_PREFIX" in os.environ
            if not (is_elsewhere or any(place.exists() for place in places)):
                raise FanbeamError(
                    f"{self.label} lies in {name}, which is missing; keep the files together"
                )


def open_hdf5(path: Path, resources: ExitStack, *, from_matlab: bool) -> Contents:
    file = resources.enter_context(h5py.File(path, "r"))
    contents = Contents("MATLAB v7.3" if from_matlab else "HDF5", [path])
    known: dict[object, _Dataset] = {}
    for name, dataset in _datasets(file, "", {file.id}):
        if from_matlab and "MATLAB_empty" in dataset.attrs:
            continue
        if _text(dataset.attrs.get("MATLAB_class")) == "char":
            if dataset.size <= _LONGEST_TEXT:
                contents.texts[name] = "".join(map(chr, dataset[...].ravel()))
            continue
        array = known.setdefault(dataset.id, _Dataset(f"{path}:{name}", dataset))
        contents.arrays[name] = ColumnMajor(array) if from_matlab else array
        for attribute, meaning in _ATTRIBUTES.items():
            if attribute in dataset.attrs:
                contents.texts[f"{name}@{meaning}"] = _text(dataset.attrs[attribute])
    contents.paths += {Path(array.data.file.filename) for array in known.values()} - {path}
    return contents


def _datasets(group: Any, prefix: str, above: set[object]) -> Iterator[tuple[str, Any]]:
    """Every dataset under a group, through links too, which h5py's own walk passes by."""
    for key in group:
        item = group.get(key)
        if item is None and isinstance(link := group.get(key, getlink=True), h5py.ExternalLink):
            warn(
                f"{prefix}{key} lies in {link.filename}, which is missing; keep the files together"
            )
        if isinstance(item, h5py.Dataset) and item.shape is not None:
            yield prefix + key, item
        elif isinstance(item, h5py.Group) and item.id not in above:
            above.add(item.id)
            yield from _datasets(item, f"{prefix}{key}/", above)


def _text(value: object) -> str:
    if isinstance(value, np.ndarray):
        return ":".join(map(_text, value.flat))
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)
