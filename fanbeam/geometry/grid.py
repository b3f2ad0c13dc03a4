"""Where the pixels are."""

from dataclasses import dataclass

import numpy as np

from fanbeam.common.arrays import Floats, Mask


@dataclass(frozen=True, kw_only=True)
class Grid:
    """A square image: x to the right, y up, row 0 on top, its middle at `center`."""

    size: int
    pixel_size: float
    center: tuple[float, float] = (0.0, 0.0)

    @property
    def x(self) -> Floats:
        """Of each column."""
        return self.center[0] + self._from_middle

    @property
    def y(self) -> Floats:
        """Of each row."""
        return self.center[1] - self._from_middle

    @property
    def _from_middle(self) -> Floats:
        return (np.arange(self.size, dtype=float) - (self.size - 1) / 2) * self.pixel_size

    def within(self, radius: float) -> Mask:
        """The pixels whose centres lie within `radius` of the axis."""
        return self.x[None, :] ** 2 <= radius**2 - self.y[:, None] ** 2
