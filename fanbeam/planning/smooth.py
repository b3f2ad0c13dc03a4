"""Horn's filter for any smooth fan: a convolution, less a smooth term, between two weights."""

from dataclasses import dataclass

import numpy as np

from fanbeam.common.arrays import Floats
from fanbeam.compiled.choice import compiled_module
from fanbeam.geometry import Geometry
from fanbeam.reference.convolution import Convolution, RealFft
from fanbeam.reference.filtering import apply_taps

_DISCS = ((0, 0.9), (-0.45, 0.45), (0.45, 0.45), (-0.8, 0.15), (0, 0.15), (0.8, 0.15))
"""Place and radius, as shares of the field of view, of the objects on which the error is found."""
_VIEWS_AT_ONCE = 64


@dataclass(frozen=True, kw_only=True, eq=False)
class SmoothFilter:
    """after × (taps ∗ (before × view) − term), where the term is constant over each block."""

    taps: Floats
    before: Floats
    after: Floats
    block: int
    """Elements in each block."""
    matrix: Floats
    """From the blocks' sums to their terms, by block out and block in."""

    def __call__(self, views: Floats, convolve: Convolution | None = None) -> Floats:
        """The filtered views. `convolve` is made from the `taps`, and sets the precision."""
        count, convolve = len(self.taps), convolve or RealFft(self.taps)
        if views.shape[1] != count:
            raise ValueError(f"the filter is for {count} elements, not {views.shape[1]}")
        kind = convolve.kind
        is_usual = kind is np.float32 and views.dtype == np.float64 and views.flags.c_contiguous
        weigh = loops.weigh if is_usual and (loops := compiled_module("views")) else _weigh
        has_terms = self.matrix.any()
        starts, after = np.arange(0, count, self.block), self.after.astype(kind)
        padded = np.zeros((_VIEWS_AT_ONCE, convolve.width), dtype=kind)
        filtered = np.empty(views.shape, dtype=kind)
        for start in range(0, len(views), _VIEWS_AT_ONCE):
            part = views[start : start + _VIEWS_AT_ONCE]
            weighted = padded[: len(part)]
            weigh(part, self.before, weighted)
            result = convolve(weighted)
            if has_terms:
                sums = np.add.reduceat(weighted[:, :count], starts, axis=1, dtype=np.float64)
                # Not through BLAS, whose last bit changes with its threads.
                terms = np.einsum("vj,ij->vi", sums, self.matrix).astype(kind)
                result[:, :count] -= np.repeat(terms, self.block, axis=1)[:, :count]
            weigh(result, after, filtered[start : start + _VIEWS_AT_ONCE])
        return filtered


def _weigh(views: Floats, weights: Floats, out: Floats) -> None:
    count = len(weights)
    np.multiply(views[:, :count], weights, out=out[:, :count], casting="same_kind")


class SmoothFit:
    """The `filter` with this many blocks that stands for a geometry's exact one."""

    def __init__(self, geometry: Geometry, taps: Floats, blocks: int) -> None:
        index = np.arange(geometry.elements, dtype=float)
        before = np.cos(geometry.fan_angles)
        if geometry.detector == "parallel":
            place, scale = geometry.ray_distance, 1.0
        else:
            place, scale = geometry.fan_angle, geometry.source_to_center
        # A spline may turn back beside a wide gap. The error then shows that it is no smooth fan.
        spacing = np.abs(place(index + 0.125) - place(index - 0.125)) * 4 * scale
        after = before**2 / np.maximum(spacing, 1e-6 * spacing.max())
        block = -(-geometry.elements // blocks)
        members = (index // block == np.arange(-(-geometry.elements // block))[:, None]) * 1.0
        sizes = members.sum(axis=1)

        distance = geometry.ray_distance(index) / geometry.fov_radius
        self._seen = np.abs(distance) <= 1
        chords = [np.sqrt(np.maximum(size**2 - (distance - at) ** 2, 0)) for at, size in _DISCS]
        self._discs = 2 * geometry.fov_radius * np.array(chords)
        exact = apply_taps(np.vstack([self._discs, members / before]), geometry, taps)
        self._exact, responses = exact[: len(_DISCS)], exact[len(_DISCS) :]

        matrix = np.zeros((len(members), len(members)))
        self.filter = SmoothFilter(
            taps=taps, before=before, after=after, block=block, matrix=matrix
        )
        if geometry.detector != "flat":
            lacking = (self.filter(members / before) - responses) / after
            starts = np.arange(0, geometry.elements, block)
            matrix += np.add.reduceat(lacking, starts, axis=1).T / np.outer(sizes, sizes)

    def error_of(self, smooth: SmoothFilter) -> float:
        """The most by which a disc's filtered view is wrong, RMS, as a share of its level inside.

        The image is a mean of such views, so its error is less.
        """
        wrong = (smooth(self._discs) - self._exact)[:, self._seen] / (2 * np.pi)
        return float(np.sqrt(np.mean(wrong**2, axis=1)).max()) if wrong.size else 0.0
