"""Whether a stack that is taken for fans is the pictures of a cone."""

import math

from fanbeam.geometry import Geometry
from fanbeam.measurement.stack import Stack
from fanbeam.scan import Scan


def may_be_cone(stack: Stack, scan: Scan) -> bool:
    return stack.slices > 1 and not (scan.detector == "parallel" or scan.row_pitch or scan.stack)


def has_pictures(stack: Stack) -> bool:
    """A file with a picture for each view comes from a panel, whatever its numbers show."""
    return stack.axes[0] == "views" or stack.axes[1] == "slices"


def trusted_rows(stack: Stack, imaged: Geometry) -> range:
    """Those whose rays stay within half a row of their slice, if the source faces the middle."""
    # A ray k rows from the plane climbs by k R / D rows from the axis to the rim of the image.
    middle, reach = (stack.slices - 1) / 2, imaged.source_to_center / imaged.fov_radius / 2
    return range(max(math.ceil(middle - reach), 0), min(int(middle + reach) + 1, stack.slices))


def cone_warning(stack: Stack, scan: Scan, imaged: Geometry, chosen: range) -> str:
    rows = trusted_rows(stack, imaged)
    sign = "these are pictures from a cone of rays"
    if not has_pictures(stack):
        sign = "opposite rays agree only in the middle of the stack, as in a cone of rays"
    harm = (
        f"only rows {rows[0]} to {rows[-1]} of the {stack.slices} can be trusted, and others blur "
        "with their neighbours"
    )
    if len(rows) == stack.slices:
        harm = f"all {stack.slices} rows can be trusted, and otherwise they blur together"
    panel = "" if scan.detector == "flat" else ", which takes a flat detector"
    plane = f"give --slices {stack.slices // 2} for the row at the source's height, "
    return (
        f"{sign}, and each row is reconstructed as a fan of its own; if the source faces the "
        f"middle row, {harm}; "
        f"{'' if any(row in chosen for row in rows) else plane}set row_pitch in the scan file to "
        f'reconstruct the cone{panel}, or stack = "fans" if each row really was scanned on its own'
    )
