"""Where a scan is filtered, and the tables or the function that do it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from fanbeam import reference
from fanbeam.common import checks
from fanbeam.common.arrays import Floats, Ints, nearest_integers
from fanbeam.core import Core
from fanbeam.core.formats import ARC_BLOCKS, BOOST_STEP
from fanbeam.core.job import ArcTables
from fanbeam.core.registers import MOST_BOOST
from fanbeam.errors import FanbeamError
from fanbeam.geometry import Geometry
from fanbeam.geometry.rays import evenly_spaced
from fanbeam.kernels import KernelSpec
from fanbeam.model.filter import arc_block_length
from fanbeam.planning.paired_fft import PairedFft
from fanbeam.planning.smooth import SmoothFit
from fanbeam.reference.convolution import RealFft

SMOOTH_ENOUGH = 0.006
"""The most `SmoothFit.error_of` a filter that the core is given unasked: about 1 HU in a head."""

_HOST_BLOCKS = 128
_HOST_ERROR = 0.001
"""With these blocks, about 0.05 HU. A rougher fan gets the exact filter, which is slower."""


@dataclass(frozen=True, kw_only=True, eq=False)
class CoreFilter:
    preweights: Ints
    arc: ArcTables | None
    spacing: float
    """What the convolution must still be divided by: the rays' least spacing at the axis."""


HostFilter = Callable[[Floats], Floats]


def place_of(filter_on: str | None, *, fast: bool = False) -> str | None:
    place = None if filter_on is None else checks.choice(filter_on, "filter_on", ("core", "host"))
    if fast and place == "core":
        raise FanbeamError("--fast filters on the host; leave out either it or --filter-on core")
    return "host" if fast else place


def choose_filter(
    core: Core, geometry: Geometry, kernel: KernelSpec, filter_on: str | None, *, fast: bool
) -> tuple[CoreFilter | HostFilter, list[str]]:
    """The core filters if it can, unless `filter_on` says otherwise. Also gives any warnings."""
    quickly = bool(core.extensions) or geometry.elements > core.max_elements
    if (filter_on := place_of(filter_on, fast=fast)) == "host":
        return _host_filter(geometry, kernel, quickly=quickly, fast=fast), []
    found, obstacle, is_news = _core_filter(core, geometry, kernel)
    if found and (not obstacle or filter_on == "core"):
        return found, [obstacle] if obstacle else []
    if filter_on == "core":
        raise FanbeamError(f"{obstacle}; leave out --filter-on core, or use another --core")
    host = _host_filter(geometry, kernel, quickly=quickly, fast=fast)
    return host, [f"{obstacle}, so the host filters"] * is_news


def _host_filter(
    geometry: Geometry, kernel: KernelSpec, *, quickly: bool, fast: bool
) -> HostFilter:
    """The quick one works in single precision, which is 256 times as fine as a sample."""
    if quickly or fast:
        taps = kernel.exact(geometry.elements)
        fit = SmoothFit(geometry, taps, _HOST_BLOCKS)
        if fit.error_of(fit.filter) <= _HOST_ERROR:
            convolve = PairedFft(taps) if fast else RealFft(taps, np.float32)
            return partial(fit.filter, convolve=convolve)
    return partial(reference.filter_views, geometry=geometry, kernel=kernel)


def _core_filter(
    core: Core, geometry: Geometry, kernel: KernelSpec
) -> tuple[CoreFilter | None, str, bool]:
    """The tables if there are any, what speaks against them, and whether that may surprise."""
    if geometry.elements > core.max_elements:
        held = f"the scan has {geometry.elements} elements and the core filters {core.max_elements}"
        return None, held, False
    cannot = "the core's convolver cannot apply this filter here"
    is_even, has_matrix = evenly_spaced(geometry), core.smooth_term == "matrix"
    if not (is_even or has_matrix or geometry.detector == "flat"):
        return None, 'uneven rays need a core with smooth_term = "matrix"', False
    if kernel.filter_only != core.kernel.filter_only:
        return None, cannot, True

    preweights = nearest_integers(np.cos(geometry.fan_angles) * core.formats.largest_factor)
    distance = 1.0 if geometry.detector == "parallel" else geometry.source_to_center
    plain = CoreFilter(preweights=preweights, arc=None, spacing=geometry.step * distance)
    if is_even and geometry.detector != "arc":
        return plain, "", False
    if is_even and not has_matrix:
        arc = _arc_tables(core, geometry)
        return (None, cannot, True) if arc is None else (replace(plain, arc=arc), "", False)

    arc, spacing, error = _smooth_tables(core, geometry)
    rough = (
        f"the fan is not smooth enough for the core's filter, whose views would be {error:.2%} out"
    )
    return replace(plain, arc=arc, spacing=spacing), rough * (error > SMOOTH_ENOUGH), True


def _arc_tables(core: Core, geometry: Geometry) -> ArcTables | None:
    """None if the elements are so few, and so wide, that the coefficients do not fit."""
    kernel, count = core.binary_kernel, geometry.elements
    taps = core.kernel.exact(count) / kernel.gain / 2**kernel.shift
    lacking = taps * (1 - np.sinc(np.arange(count) * geometry.step / np.pi) ** -2)

    length = arc_block_length(count)
    offsets = np.arange(1 - length, length)
    lags = np.abs(np.arange(ARC_BLOCKS)[:, None] * length + offsets).clip(max=count - 1)
    means = np.average(lacking[lags], axis=1, weights=length - np.abs(offsets))
    coefficients = nearest_integers(means * 2**core.formats.arc_fraction)
    if coefficients.min() < 0 or coefficients.max() > core.formats.largest_factor:
        return None
    taper = np.sin(geometry.fan_angles) ** 2 * 2**core.formats.factor
    return ArcTables(coefficients=coefficients, taper=nearest_integers(taper))


def _smooth_tables(core: Core, geometry: Geometry) -> tuple[ArcTables, float, float]:
    """The tables, `CoreFilter.spacing`, and the error of the filter as they hold it."""
    formats, kernel, largest = core.formats, core.binary_kernel, core.formats.largest_factor
    fit = SmoothFit(geometry, core.kernel.exact(geometry.elements), ARC_BLOCKS)
    smooth, most = fit.filter, float(fit.filter.after.max())
    finest = kernel.gain * 2.0 ** (kernel.shift - formats.arc_fraction)
    units = finest * 2.0 ** (BOOST_STEP * np.arange(MOST_BOOST + 1))
    boost = min(int(np.sum(np.abs(smooth.matrix).max() > largest * units)), MOST_BOOST)
    matrix = nearest_integers((smooth.matrix / units[boost]).clip(-largest, largest))
    taper = nearest_integers((1 - smooth.after / most) * 2**formats.factor).clip(max=largest)
    held = replace(
        smooth, matrix=matrix * units[boost], after=most * (1 - taper / 2**formats.factor)
    )

    coefficients = np.pad(matrix, (0, ARC_BLOCKS - len(matrix)))
    if core.smooth_term == "arc":
        # Only a flat detector beside the axis comes here, and it needs the taper alone.
        coefficients = coefficients[0]
    arc = ArcTables(coefficients=coefficients, taper=taper, boost=boost)
    return arc, 1 / most, fit.error_of(held)
