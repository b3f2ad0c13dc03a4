"""A scan's geometry as its user states it: in lengths and degrees, checked at once."""

from fanbeam.scan.scan import Scan

__all__ = ["Scan"]
