"""The parts of an HDF5 dataset that are not there. HDF5 reads them as zeros, without a word."""

import math
import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from h5py import h5f, h5s

from fanbeam.common.arrays import Ints, Mask
from fanbeam.errors import FanbeamError
from fanbeam.files.stored import Part

_DEEPEST = 8
"""Virtual datasets within virtual datasets. Any deeper, and they refer to each other."""


@dataclass(frozen=True, eq=False)
class Gaps:
    """A dataset cut into blocks, each of which is either all there or all missing."""

    blocks: list[Ints]
    """For each axis, the block in which each index lies."""
    is_missing: Mask

    def within(self, part: Part) -> Mask:
        """The missing samples of this part of the dataset."""
        whole = (*part, *[slice(None)] * (len(self.blocks) - len(part)))
        chosen = [blocks[index] for blocks, index in zip(self.blocks, whole, strict=True)]
        shape = [len(blocks) for blocks in chosen if blocks.ndim]
        return np.asarray(self.is_missing[np.ix_(*map(np.atleast_1d, chosen))]).reshape(shape)

    def blocks_at(self, axes: list[Mask]) -> tuple[Ints, ...]:
        """An index of `is_missing`, for every combination of these indices of the dataset."""
        return np.ix_(*(np.unique(own[axis]) for own, axis in zip(self.blocks, axes, strict=True)))

    @property
    def share(self) -> float:
        total = self.is_missing.astype(float)
        for blocks in self.blocks[::-1]:
            total = total @ (np.bincount(blocks) / len(blocks))
        return float(total)


class LostSourceError(FanbeamError):
    """Its message says where a dataset lies, and what is wrong there."""


def gaps_in(dataset: Any, depth: int = 0) -> Gaps | None:
    """What was never written or never mapped. Sources that cannot be read are refused."""
    if not dataset.size or not dataset.shape:
        return None
    _check_external_files(dataset)
    gaps: Gaps | None
    if dataset.is_virtual:
        gaps = _unmapped(dataset, depth)
    elif dataset.chunks:
        gaps = _unwritten(dataset)
    elif dataset.external or dataset.id.get_storage_size():
        return None
    else:
        blocks = [np.broadcast_to(np.int64(0), side) for side in dataset.shape]
        gaps = Gaps(blocks, np.ones([1] * dataset.ndim, dtype=bool))
    return gaps if gaps and gaps.is_missing.any() else None


def _check_external_files(dataset: Any) -> None:
    needed = dataset.nbytes
    for name, offset, size in dataset.external or ():
        path = Path(os.fsdecode(dataset.id.get_access_plist().get_efile_prefix()), name)
        if needed > 0 and not (
            path.is_file() and path.stat().st_size >= offset + min(size, needed)
        ):
            raise LostSourceError(f"{path}, which is missing or cut off")
        needed -= size


def _unwritten(dataset: Any) -> Gaps | None:
    sides = list(zip(dataset.shape, dataset.chunks, strict=True))
    counts = [-(-side // chunk) for side, chunk in sides]
    if dataset.id.get_num_chunks() >= math.prod(counts):
        return None
    is_missing = np.ones(counts, dtype=bool)

    def note(chunk: Any) -> None:
        is_missing[tuple(np.floor_divide(chunk.chunk_offset, dataset.chunks))] = False

    dataset.id.chunk_iter(note)
    return Gaps([np.arange(side) // chunk for side, chunk in sides], is_missing)


def _unmapped(dataset: Any, depth: int) -> Gaps:
    @cache
    def contents_of(name: str, inner: str) -> tuple[tuple[int, ...], Gaps | None]:
        with _source_file(dataset, name) as file:
            stored = file.get(inner)
            if not isinstance(stored, h5py.Dataset) or depth > _DEEPEST:
                raise LostSourceError(f"{file.filename}, which holds no dataset {inner}")
            return stored.shape, gaps_in(stored, depth + 1)

    sources = dataset.virtual_sources()
    begins = [np.zeros(side, dtype=bool) for side in dataset.shape]
    for source in sources:
        target = _selected(source.vspace, dataset.shape)
        for edges, axis in zip(begins, target, strict=True):
            edges[1:] |= axis[1:] != axis[:-1]
        # A name with %b stands for a numbered series, and the dataset ends where that does.
        if "%b" not in source.file_name + source.dset_name:
            name, inner = (text.replace("%%", "%") for text in (source.file_name, source.dset_name))
            if not _fills(source, target, *contents_of(name, inner)):
                shown = dataset.file.filename if name == "." else name
                raise LostSourceError(f"{shown}, where part of {inner} was never written")
    blocks = [np.cumsum(edges) for edges in begins]
    gaps = Gaps(blocks, np.ones([each[-1] + 1 for each in blocks], dtype=bool))
    for source in sources:
        gaps.is_missing[gaps.blocks_at(_selected(source.vspace, dataset.shape))] = False
    return gaps


def _fills(source: Any, target: list[Mask], shape: tuple[int, ...], gaps: Gaps | None) -> bool:
    """Whether a source of this shape holds all that is taken from it."""
    taken = _selected(source.src_space, shape)
    if not (_is_regular(source.src_space) and _is_regular(source.vspace)):
        return gaps is None
    is_whole = gaps is None or not gaps.is_missing[gaps.blocks_at(taken)].any()
    return is_whole and _count(taken) >= _count(target)


@contextmanager
def _source_file(dataset: Any, name: str) -> Iterator[Any]:
    """The file that HDF5 takes for this name, opened as HDF5 opens it, so that both fail alike."""
    own = dataset.file
    if name == ".":
        yield own
        return
    folder, given = Path(own.filename).parent, Path(name)
    prefixes = os.environ.get("HDF5_VDS_PREFIX", "").split(os.pathsep)
    prefixes.append(os.fsdecode(dataset.id.get_access_plist().get_virtual_prefix()))
    folders = [*(p.replace("${ORIGIN}", str(folder)) for p in prefixes if p), str(folder), ""]
    relative = given.name if given.is_absolute() else given
    places = [given] * given.is_absolute() + [Path(each, relative) for each in folders]
    cause = "is missing"
    for place in filter(Path.exists, places):
        try:
            handle = h5f.open(os.fsencode(place), own.id.get_intent(), own.id.get_access_plist())
        except OSError:
            cause = "is damaged or in use"
            continue
        with h5py.File(handle) as file:
            yield file
        return
    raise LostSourceError(f"{name}, which {cause}")


def _is_regular(space: Any) -> bool:
    kind = space.get_select_type()
    return bool(space.is_regular_hyperslab() if kind == h5s.SEL_HYPERSLABS else kind == h5s.SEL_ALL)


def _selected(space: Any, shape: tuple[int, ...]) -> list[Mask]:
    """The indices along each axis that a selection takes; all of them, if it is irregular."""
    if space.get_select_type() == h5s.SEL_ALL or not _is_regular(space):
        return [np.ones(side, dtype=bool) for side in shape]
    axes = []
    for side, start, stride, count, block in zip(
        shape, *space.get_regular_hyperslab(), strict=True
    ):
        number, place = np.divmod(np.arange(side) - start, stride if count > 1 else side)
        axes.append((number >= 0) & (number < min(count, side)) & (place < min(block, side)))
    return axes


def _count(axes: list[Mask]) -> int:
    return math.prod(map(np.count_nonzero, axes))
