"""Three cuts through the middle of a volume, gathered while its slices go by."""

import numpy as np

from fanbeam.common.arrays import Floats
from fanbeam.common.limits import LARGEST_IMAGE

_GAP = 0.03
"""Between two cuts, as a share of a slice's width."""


class Cuts:
    """Of `slices` slices that lie `stretch` pixels apart; negative if the first is the lowest."""

    def __init__(self, slices: int, size: int, stretch: float) -> None:
        self._stretch, self._taken = stretch, 0
        self._level = np.zeros((size, size))
        self._upright = np.zeros((2, slices, size))

    def add(self, image: Floats) -> None:
        middle = len(image) // 2
        self._upright[:, self._taken] = image[middle], image[::-1, middle]
        if self._taken == self._upright.shape[1] // 2:
            self._level[:] = image
        self._taken += 1

    def side_by_side(self) -> Floats:
        """The cuts along x and y, x and z, and y and z, to one scale, with 0 around them."""
        _, slices, size = self._upright.shape
        height = int(np.clip(round(slices * abs(self._stretch)), 1, 4 * LARGEST_IMAGE))
        nearest = ((np.arange(height) + 0.5) * slices / height).astype(int)
        upright = self._upright[:, nearest if self._stretch > 0 else nearest[::-1]]
        stride = size + max(round(_GAP * size), 1)
        sheet = np.zeros((max(size, height), 2 * stride + size))
        for number, cut in enumerate((self._level, *upright)):
            top, left = (len(sheet) - len(cut)) // 2, number * stride
            sheet[top : top + len(cut), left : left + size] = cut
        return sheet
