"""Averaging neighbouring elements or rows, and the scan that the averages belong to."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fanbeam.files.stored import Array
from fanbeam.scan import Scan


@dataclass(frozen=True)
class Bins:
    """`stored` samples in a line, `width` to a bin. Both ends give up those that fill no bin."""

    stored: int
    width: int = 1

    @property
    def count(self) -> int:
        return self.stored // self.width

    @property
    def first(self) -> int:
        return self.stored % self.width // 2

    def members(self, bins: Sequence[int]) -> Sequence[int]:
        """The stored samples of these bins."""
        if self.width == 1:
            return bins
        return [self.first + n * self.width + part for n in bins for part in range(self.width)]

    def means(self, values: Array) -> Array:
        """Along the last axis."""
        end = self.first + self.count * self.width
        starts = range(self.first, self.first + self.width)
        return mean_of([values[..., start : end : self.width] for start in starts])

    def offset(self, stored_offset: float) -> float:
        """From the middle of the bins, in bins, for that from the middle of the stored samples."""
        return (stored_offset + self._lopsidedness) / self.width

    def stored_offset(self, offset: float) -> float:
        return offset if self.width == 1 else round(offset * self.width - self._lopsidedness, 9)

    @property
    def _lopsidedness(self) -> float:
        return self.stored % self.width / 2 - self.first


def mean_of(parts: Sequence[Array]) -> Array:
    """A single part stays as it is stored."""
    if len(parts) == 1:
        return parts[0]
    total: Array = parts[0].astype(np.result_type(parts[0].dtype, np.float32))
    # What is not finite is mended later.
    with np.errstate(all="ignore"):
        for part in parts[1:]:
            total += part
        total /= len(parts)
    return total


def binned_scan(scan: Scan, elements: Bins, rows: Bins) -> Scan:
    """That of the averages, once their views have been lined up."""
    scan = replace(scan, center_offset=scan.common_offset)
    if elements.width == 1:
        return scan
    keys: dict[str, Any] = {"elements": scan.elements and elements.count, "raw": None}
    for name in ("ray_angles", "ray_distances"):
        if getattr(scan, name) is not None:
            keys[name] = elements.means(np.array(getattr(scan, name)))
    if scan.detector_pitch:
        keys["detector_pitch"] = scan.detector_pitch * elements.width
        keys["center_offset"] = elements.offset(scan.center_offset)
    if scan.row_pitch:
        keys["rows"] = scan.rows and rows.count
        keys["row_pitch"] = scan.row_pitch * rows.width
        keys["center_row_offset"] = rows.offset(scan.center_row_offset)
    return replace(scan, **keys)
