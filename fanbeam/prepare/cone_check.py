"""Whether a stack that is taken for fans looks like the pictures of a cone."""

import math

from fanbeam.geometry import Geometry
from fanbeam.measurement.stack import Stack
from fanbeam.scan import Scan


def cone_warning(stack: Stack, scan: Scan, imaged: Geometry) -> str | None:
    """A file with a picture for each view comes from a panel, unless the scan says otherwise."""
    has_pictures = stack.axes[0] == "views" or stack.axes[1] == "slices"
    if stack.slices < 2 or not has_pictures:
        return None
    if scan.detector == "parallel" or scan.row_pitch or scan.stack:
        return None
    # A ray k rows from the plane climbs by k R / D rows from the axis to the rim of the image.
    middle, reach = (stack.slices - 1) / 2, imaged.source_to_center / imaged.fov_radius / 2
    first, last = max(math.ceil(middle - reach), 0), min(int(middle + reach), stack.slices - 1)
    which = f"only rows {first} to {last} of the {stack.slices}"
    if last - first + 1 == stack.slices:
        which = f"so few rows, {first} to {last},"
    panel = "" if scan.detector == "flat" else ", which takes a flat detector"
    return (
        "these are pictures from a cone of rays, and each row is reconstructed as a fan of its "
        f"own; if the source faces the middle row, {which} can be trusted, and others blur with "
        f"their neighbours; set row_pitch in the scan file to reconstruct the cone{panel}, or "
        'stack = "fans" if each row really was scanned on its own'
    )
