"""Arrays that a caller hands over, in place of a file's name."""

import sys
from typing import Any

import numpy as np

from fanbeam.common.checks import warn
from fanbeam.errors import FanbeamError
from fanbeam.files.formats import check_is_real
from fanbeam.files.stored import Chunked, Indexable


def given_array(values: Any, label: str) -> Indexable:
    """What has a type and a shape of its own stays where it is, and is read a part at a time."""
    if not isinstance(getattr(values, "dtype", None), np.dtype) or np.ndim(values) == 0:
        try:
            values = np.asarray(values)
        except ValueError:
            raise FanbeamError(f"the rows of {label} differ in length") from None
    kind = Chunked if getattr(values, "chunks", None) else Indexable
    if "h5py" in sys.modules and isinstance(values, sys.modules["h5py"].Dataset):
        from fanbeam.files.readers.hdf5 import Dataset

        kind = Dataset
    array = kind(label, values)
    check_is_real(array)
    _warn_of_absent_chunks(values, label)
    return array


def _warn_of_absent_chunks(values: Any, label: str) -> None:
    """Zarr also leaves out a chunk that holds only its fill value, so they may be meant."""
    stored = getattr(values, "nchunks_initialized", None)
    if stored is not None and stored < values.nchunks and values.fill_value == values.fill_value:
        warn(
            f"{values.nchunks - stored} of the {values.nchunks} chunks of {label} are not stored, "
            f"and Zarr reads them as {values.fill_value}; unless they held only that, copy or "
            "write the array again"
        )
