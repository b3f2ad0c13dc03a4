"""Where the rays and the pixels are, and how much of the circle the views cover."""

from fanbeam.geometry.grid import Grid
from fanbeam.geometry.rays import Geometry

__all__ = ["Geometry", "Grid"]
