"""Objects made of ellipses or of ellipsoids, whose line integrals are known exactly."""

from fanbeam.files.images import WATER
from fanbeam.phantom.ellipses import Ellipse, Phantom
from fanbeam.phantom.ellipsoids import Ellipsoid, Phantom3D
from fanbeam.phantom.head import (
    HEAD,
    HEAD_3D,
    REFERENCE_GRID,
    brain,
    hounsfield_rms,
    reference_cone,
    reference_scan,
)

__all__ = [
    "HEAD", "HEAD_3D", "REFERENCE_GRID", "WATER", "Ellipse", "Ellipsoid", "Phantom", "Phantom3D",
    "brain", "hounsfield_rms", "reference_cone", "reference_scan",
]  # fmt: skip
