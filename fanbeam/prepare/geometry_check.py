"""Whether another geometry than the stated one fits a sinogram better."""

import dataclasses
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from fanbeam.common.arrays import Floats
from fanbeam.errors import FanbeamError
from fanbeam.geometry import Geometry
from fanbeam.prepare.agreement import ViewsInTurn
from fanbeam.prepare.center import CLEAR_MISMATCH, Fit, refine, rough_fit
from fanbeam.prepare.findings import Doubt, Finding
from fanbeam.prepare.opposites import Blurred, Opposites
from fanbeam.prepare.redundancy import is_short_scan
from fanbeam.scan import Scan

SMALLEST_SIDE = 32
BETTER = 2.5
"""How many times better another reading must fit to be advised."""
_NEGLIGIBLE = 2e-4
"""A mismatch that sampling alone can cause."""
_INCONSISTENT = 8e-4
"""Scatter and a wavering source leave up to a third of this in good measured scans."""
_INCONSISTENT_CONE = 4e-3
"""A cone's row is only near the source's plane. A good measured one left up to 2.7e-3."""
_BARELY_OVER_A_TURN = np.radians(400)
_WORTH_SAYING = 1.0
"""Elements by which the axis must be off."""


@dataclass(frozen=True)
class Advice:
    """How to get another reading, which depends on the options that were given."""

    swap: str = "give --transpose"
    reverse: str = "change the sign of the angles, or give --reverse"
    as_stated: Callable[[float], float] = float
    """A centre offset in the elements that the user counts in."""
    coarseness: tuple[int, int] = (1, 1)
    """How many of the file's views, and of its elements, one of the sinogram's stands for."""
    is_cone: bool = False
    lists_offsets: bool = False
    """Whether the scan has a center_offset for each view."""

    def offset(self, found: float, stated: float) -> str:
        found, stated = self.as_stated(found), self.as_stated(stated)
        if self.lists_offsets:
            return f"better with {found - stated:+.2f} added to every center_offset"
        return f"center_offset = {found:.2f} better than {stated:g}"

    @property
    def reversed(self) -> Finding:
        cause = "the opposite direction of rotation fits the data better"
        return Finding(Doubt.DIRECTION, f"{cause}; {self.reverse}")

    @property
    def swapped(self) -> Finding:
        cause = "swapped axes fit the data better: the rows look like elements"
        return Finding(Doubt.AXES, f"{cause}; {self.swap}")


_WITHOUT_OPTIONS = Advice()


def geometry_findings(
    sinogram: Floats,
    scan: Scan,
    geometry: Geometry,
    advice: Advice = _WITHOUT_OPTIONS,
    rough: Fit | None = None,
) -> list[Finding]:
    """One for each setting that the data speak against. `rough` is their `rough_fit`."""
    if min(sinogram.shape) < SMALLEST_SIDE or np.ptp(sinogram) == 0:
        return []
    stated = rough or rough_fit(sinogram, geometry)
    blurred = Blurred(sinogram)
    if stated.mismatch > _NEGLIGIBLE:
        rivals = _rivals(sinogram, scan, geometry, advice)
        best = min(rivals, key=lambda each: rivals[each].mismatch, default=None)
        least = min(stated.mismatch / BETTER, CLEAR_MISMATCH) - _NEGLIGIBLE
        if best is not None and rivals[best].mismatch < least:
            # With a wrong step, so few rays may seem opposite that anything fits them.
            scale = _step_scale(ViewsInTurn(blurred, geometry), geometry, stated)
            other = scale and dataclasses.replace(
                geometry, angles=np.unwrap(geometry.angles) * scale
            )
            if not other or rough_fit(sinogram, other).mismatch > rivals[best].mismatch:
                return [best]
    if looks_transposed(sinogram):
        return [advice.swapped]
    if found := motion_findings(blurred, geometry, stated, advice):
        return found
    offset = None if geometry.lists_rays else offset_apart(sinogram, geometry, stated)
    if offset is not None:
        better = advice.offset(offset, geometry.center_offset)
        return [misalignment([better])]
    return _disagreement(blurred, geometry, stated, advice)


def misalignment(better: list[str]) -> Finding:
    """Each of `better` sets a value that fits against the stated one."""
    mend = f"set {'those' if len(better) > 1 else 'that'}, or give --center auto"
    return Finding(Doubt.ALIGNMENT, f"the data fit {', and '.join(better)}; {mend}")


def motion_findings(
    blurred: Blurred, geometry: Geometry, best: Fit, advice: Advice
) -> list[Finding]:
    """The likeliest cause, if the views do not show one object that turns as the scan says."""
    views, (stride, width) = ViewsInTurn(blurred, geometry), advice.coarseness
    if not views.is_dense:
        return []
    if jumps := views.jumps():
        size = jumps * width
        mend = "if they were shifted on purpose, give center_offset a value for each view"
        if advice.lists_offsets:
            mend = "check the sign and the order of the values of center_offset"
        cause = f"the views jump sideways by about {size:.2g} elements and blur the image"
        return [Finding(Doubt.MOTION, f"{cause}; {mend}")]
    if scale := _step_scale(views, geometry, best):
        stated = _step_of(geometry) / stride
        found = f"{scale * stated:.6g}"
        if scale in _whole_turns(geometry) and stride == 1:
            mend = f"check whether the step is {found}"
            return [Finding(Doubt.MOTION, f"one whole turn fits the data better; {mend}")]
        # In a short scan, a wrong fan moves opposite rays much as a wrong step does.
        mend = "correct the angles" + ", or else check the distances" * is_short_scan(geometry)
        cause = f"a step of {found}° fits the data better than {stated:.6g}°"
        return [Finding(Doubt.MOTION, f"{cause}; {mend}")]
    if share := views.turns_differ():
        mend = "if the object only moved or changed between them, give the views of one turn"
        if np.ptp(np.unwrap(geometry.angles)) < _BARELY_OVER_A_TURN:
            mend = "if the scan was meant to be one turn, check the step"
        warning = (
            f"the turns disagree by about {share:.0%}, as in a helical scan, which fanbeam cannot "
            f"reconstruct, and the image is their mean; {mend}"
        )
        return [Finding(Doubt.TURNS, warning)]
    return []


def _step_scale(views: ViewsInTurn, geometry: Geometry, best: Fit) -> float | None:
    shift = (best.center_offset - geometry.center_offset) * (best.mismatch < CLEAR_MISMATCH)
    return views.better_step(shift, _whole_turns(geometry)) if views.is_dense else None


def _step_of(geometry: Geometry) -> float:
    return float(np.median(np.diff(np.degrees(np.unwrap(geometry.angles)))))


def _whole_turns(geometry: Geometry) -> list[float]:
    """The factors on the step that make one turn, without a view at 360° and with one."""
    return [360 / (geometry.views - n) / (abs(_step_of(geometry)) or 1) for n in (0, 1)]


def offset_apart(sinogram: Floats, geometry: Geometry, rough: Fit | None = None) -> float | None:
    """The centre offset that the data show, if it is surely not the geometry's."""
    if min(sinogram.shape) < SMALLEST_SIDE:
        return None
    rough = rough or rough_fit(sinogram, geometry)
    is_off = abs(rough.center_offset - geometry.center_offset) > _WORTH_SAYING / 2
    if is_off and rough.mismatch < CLEAR_MISMATCH / 2:
        found = refine(sinogram, geometry, rough)
        if abs(found.offset - geometry.center_offset) >= max(_WORTH_SAYING, 10 * found.spread):
            return found.offset
    return None


def shows_a_cone(middle: Floats, others: Iterable[Floats], geometry: Geometry) -> bool:
    """Whether opposite rays disagree far more in one of these slices than in the middle one.

    Away from the source's plane, those of a cone only cross.
    """

    def excess(sinogram: Floats) -> float:
        shift = rough_fit(sinogram, geometry).center_offset - geometry.center_offset
        return Opposites(Blurred(sinogram), geometry, directions=180).unexplained(shift)

    worst = max(map(excess, others), default=0) if min(middle.shape) >= SMALLEST_SIDE else 0
    return worst > _INCONSISTENT and worst > BETTER * excess(middle)


def _disagreement(blurred: Blurred, geometry: Geometry, best: Fit, advice: Advice) -> list[Finding]:
    """Opposite rays that differ although no other setting that was tried mends it."""
    pairs = Opposites(blurred, geometry, directions=180)
    shift = best.center_offset - geometry.center_offset
    # An offset that is too small to be mentioned is not held against the scan either.
    shifts = [0.0, shift] if abs(shift) < _WORTH_SAYING else [0.0]
    excess = min(map(pairs.unexplained, shifts))
    if excess < (_INCONSISTENT_CONE if advice.is_cone else _INCONSISTENT):
        return []
    causes = f"the distances, the pitch, axis_shift{', center_row_offset' * advice.is_cone}"
    causes += " and the angles"
    if geometry.detector == "parallel":
        causes = "the angles, and that the rays are parallel and no fan"
    warning = (
        f"opposite rays disagree by about {np.sqrt(excess):.0%}, which is more than the noise "
        f"explains; check {causes}, or whether the source drifted or the object moved, as in a "
        "helical scan"
    )
    return [Finding(Doubt.DISAGREEMENT, warning)]


def _rivals(sinogram: Floats, scan: Scan, geometry: Geometry, advice: Advice) -> dict[Finding, Fit]:
    """Other readings of the sinogram, each under the advice that would lead to it."""
    views, elements = sinogram.shape
    rivals = {}
    if geometry.detector != "parallel":
        backwards = dataclasses.replace(geometry, angles=-geometry.angles)
        rivals[advice.reversed] = rough_fit(sinogram, backwards)
    if not isinstance(scan.angles, Mapping) and views != elements:
        return rivals
    try:
        swapped = dataclasses.replace(scan, views=None, elements=None).geometry(elements, views)
        rivals[advice.swapped] = rough_fit(sinogram.T, swapped)
    except FanbeamError:
        pass  # The scan cannot have that shape, so it is no rival.
    return rivals


def looks_transposed(sinogram: Floats) -> bool:
    """Every view sees the same mass, but the elements at the detector's ends see little."""
    rows, columns = sinogram.mean(axis=1), sinogram.mean(axis=0)
    return bool(
        columns.min() > 0.5 * columns.max() > 0
        and max(rows[0], rows[-1]) < 0.2 * rows.max()
        and rows.std() > 3 * columns.std()
    )
