"""The largest inputs that fanbeam takes. Each is checked before memory is set aside for it."""

import math
from collections.abc import Sequence

from fanbeam.errors import FanbeamError

MOST_ELEMENTS = 16_384
MOST_VIEWS = 65_536
MOST_SAMPLES = 2**26
"""Views times elements, in one slice."""
MOST_SLICES = 65_536
LARGEST_IMAGE = 4096
WIDEST_RAY = 80
"""Degrees from the central ray. Past it the field of view all but touches the source."""
STEEPEST_RAY = 45
"""Degrees from the source's plane. Feldkamp's method is of no use long before that."""

LARGEST_SETTINGS_BYTES = 8 * 2**20
"""Scan files, core files and angle lists."""
LARGEST_TEXT_BYTES = 512 * 2**20
LARGEST_LOADED_BYTES = 4 * 2**30
"""Arrays in formats that cannot be read a slice at a time."""
LARGEST_RETURNED_BYTES = 16 * 2**30
"""Stacks that the Python functions return whole."""
LARGEST_LAYER_BYTES = 8 * 2**30
"""The filtered rows that one layer of a cone's volume sees."""

FEWEST_ELEMENTS = 2


def check_sinogram_shape(views: int, elements: int) -> None:
    """Refuse a slice that is empty or past the limits."""
    if views < 1 or elements < FEWEST_ELEMENTS:
        raise FanbeamError(
            f"{views} views of {elements} elements make no sinogram; it needs a row for each "
            f"view and at least {FEWEST_ELEMENTS} columns"
        )
    for count, limit, what, mend in (
        (elements, MOST_ELEMENTS, "elements", "bin or crop the detector"),
        (views, MOST_VIEWS, "views", "average neighbouring views"),
        (views * elements, MOST_SAMPLES, "samples in a slice", "bin the views or the elements"),
    ):
        if count > limit:
            raise FanbeamError(f"{count} {what} are more than the limit of {limit}; {mend}")


def check_fits_in_memory(shape: Sequence[int], item_bytes: int, what: str) -> None:
    size = math.prod(shape) * item_bytes
    if size > LARGEST_RETURNED_BYTES:
        raise FanbeamError(
            f"{what} would take {in_bytes(size)}, past the limit of "
            f"{in_bytes(LARGEST_RETURNED_BYTES)}; take them a part at a time with `slices`"
        )


def in_bytes(count: int) -> str:
    """A size as people say it."""
    for unit, name in ((2**30, "GiB"), (2**20, "MiB"), (2**10, "KiB")):
        if count >= unit:
            return f"{count / unit:.4g} {name}"
    return f"{count} bytes"
