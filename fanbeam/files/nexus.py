"""NeXus files, whose flats and darks lie among the views, told apart by an `image_key`."""

from dataclasses import dataclass

import numpy as np

from fanbeam.common.arrays import Mask
from fanbeam.errors import FanbeamError
from fanbeam.files.stored import Array, Contents, Picked, StoredArray, shape_text

_VIEW, _FLAT, _DARK, _INVALID = range(4)
_ALIGNMENT = -1
"""In `image_key_control`, a view that was only taken to check the alignment."""


@dataclass(frozen=True)
class Split:
    views: StoredArray
    flats: StoredArray | None
    darks: StoredArray | None
    is_view: Mask


def key_of(contents: Contents, name: str) -> str | None:
    """The `image_key` that goes with an array: beside it or a link to it, or else in its entry."""
    array = contents.arrays[name]
    if len(array.shape) < 2:
        return None
    keys = list(filter(_is_key, contents.arrays))
    groups = {_group(alias) for alias, other in contents.arrays.items() if keys and other is array}
    beside = [key for key in keys if _group(key) in groups]
    if name.rpartition("/")[2] == "data" and beside:
        return beside[0]
    fitting = [key for key in beside or keys if contents.arrays[key].size == array.shape[0]]
    if not beside and len(array.shape) == 2:
        return None
    return max(fitting, key=lambda key: nearness(key, name), default=None)


def check_no_key_is_lost(contents: Contents, name: str) -> None:
    """Without it, this array's flats and darks would pass for views."""
    for lost in filter(_is_key, contents.lost):
        if nearness(lost, name) or "/" not in lost:
            raise FanbeamError(contents.loss_of(lost))


def split_frames(contents: Contents, name: str, key: str) -> Split:
    array, stored = contents.arrays[name], contents.arrays[key]
    if not stored.is_real or stored.size != array.shape[0]:
        raise FanbeamError(
            f"{stored.label} is {shape_text(stored.shape)} {stored.dtype}, but {name} has "
            f"{array.shape[0]} frames; it needs one number for each, so check whether the scan "
            "was cut short"
        )
    keys = _kinds(contents, key)

    def picked(kind: int, what: str) -> StoredArray | None:
        numbers = np.flatnonzero(keys == kind).tolist()
        return Picked(f"{array.label}{what}", array, numbers) if numbers else None

    views = picked(_VIEW, "")
    if views is None:
        raise FanbeamError(f"{stored.label} marks no frame as a view; give the scan's own file")
    return Split(views, picked(_FLAT, " (flats)"), picked(_DARK, " (darks)"), keys == _VIEW)


def frames_of_kind(contents: Contents, name: str, what: str) -> StoredArray:
    """The "flat" or "dark" frames of an array; all of it, unless a key marks some as those."""
    key = key_of(contents, name)
    if key is not None and contents.arrays[key].size == contents.arrays[name].shape[0]:
        kinds = contents.arrays[key].read().ravel()
        if numbers := np.flatnonzero(kinds == (_FLAT if what == "flat" else _DARK)).tolist():
            return Picked(contents.arrays[name].label, contents.arrays[name], numbers)
        if kinds.any():
            raise FanbeamError(f"{contents.arrays[key].label} marks no {what}; give another file")
    return contents.arrays[name]


def views_in_list(contents: Contents, name: str) -> Mask | None:
    """Which items of a list belong to views, if a key in its entry has one for each."""
    keys = [
        key
        for key, array in contents.arrays.items()
        if _is_key(key) and array.size == contents.arrays[name].size
        and (nearness(key, name) or "/" not in key or "/" not in name)
    ]  # fmt: skip
    key = max(keys, key=lambda key: nearness(key, name), default=None)
    return None if key is None else _kinds(contents, key) == _VIEW


def _kinds(contents: Contents, key: str) -> Array:
    """Of each frame. Those that only checked the alignment count as invalid."""
    stored = contents.arrays[key]
    kinds = stored.read().ravel()
    if not np.isin(kinds, (_VIEW, _FLAT, _DARK, _INVALID, _ALIGNMENT)).all():
        raise FanbeamError(
            f"{stored.label} holds other numbers than 0 (view), 1 (flat), 2 (dark) and 3 "
            "(invalid); correct them"
        )
    control = contents.arrays.get(f"{key}_control")
    if control is not None and control.is_real and control.size == len(kinds):
        return np.where(control.read().ravel() == _ALIGNMENT, _INVALID, kinds)
    return kinds


def _is_key(name: str) -> bool:
    return name.rpartition("/")[2] == "image_key"


def _group(name: str) -> str:
    return name.rpartition("/")[0]


def nearness(one: str, other: str) -> int:
    """How many groups, from the top, two names share."""
    pairs = zip(one.split("/")[:-1], other.split("/")[:-1], strict=False)
    return int(np.cumprod([first == second for first, second in pairs]).sum())
