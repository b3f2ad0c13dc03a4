"""Chooses where a scan is filtered, and its tiles, tables and order of views."""

from dataclasses import replace

import numpy as np

from fanbeam.common.arrays import nearest_integers
from fanbeam.core import Core, registers
from fanbeam.core.formats import SPAN
from fanbeam.core.job import Setup, Tile
from fanbeam.core.presets import DEFAULT_CONE, PRESETS, name_of
from fanbeam.core.spec import MOST_CORE_ELEMENTS, MOST_CORE_VIEWS
from fanbeam.errors import FanbeamError
from fanbeam.geometry import Geometry, Grid
from fanbeam.geometry.rays import evenly_spaced
from fanbeam.kernels import KernelSpec
from fanbeam.planning.accuracy import HOPELESS, TRIAL_ANGLES, LookupAccuracy, measure
from fanbeam.planning.filtering import CoreFilter, HostFilter, choose_filter
from fanbeam.planning.pairs import lane_order
from fanbeam.planning.plan import Plan
from fanbeam.planning.rays import Rays, rays_for
from fanbeam.planning.schedule import schedule_for
from fanbeam.planning.tiles import Layout
from fanbeam.planning.windows import WindowRays, fit_windows

GOOD = LookupAccuracy(index_rms=0.01, index_max=0.12, weight_rms=0.0005, weight_max=0.005)
"""Columns are oversampled until the lookup is this good, or gets no better."""
TOLERABLE = LookupAccuracy(index_rms=0.04, index_max=0.4, weight_rms=0.004, weight_max=0.03)
"""A scan on which it stays worse is refused."""


def check_kind(core: Core, *, is_cone: bool) -> None:
    """Refuse a fan for a cone's core, and a cone for a fan's."""
    if core.cone == is_cone:
        return
    name = name_of(core)
    twin = f"{name}-cone" if is_cone else name.removesuffix("-cone")
    if twin not in PRESETS or twin == name:
        twin = DEFAULT_CONE if is_cone else DEFAULT_CONE.removesuffix("-cone")
    kinds = ("fan", "cone") if is_cone else ("cone", "fan")
    raise FanbeamError(
        f"the {name} core is for {kinds[0]}s, and the scan is a {kinds[1]}, as it has "
        f"{'a' if is_cone else 'no'} row_pitch; it needs a core such as {twin}, so give that to "
        "--core, or build it and load the board with it"
    )


def _check_views(core: Core, views: int, cause: str) -> None:
    """Refuse more views than the core counts. `cause` says why there are so many."""
    if views > core.max_views:
        mend = f"use a core whose max_views is at least {views}"
        if views > MOST_CORE_VIEWS:
            mend = f"no core holds more than {MOST_CORE_VIEWS}, so average neighbouring views"
        raise FanbeamError(
            f"{cause} and the core holds {core.max_views}; {mend}, or give --engine float"
        )


def check_holds_cone(core: Core, pictures: int) -> None:
    check_kind(core, is_cone=True)
    cause = f"the scan has {pictures} pictures, which are {2 * pictures} views to a cone's core,"
    _check_views(core, 2 * pictures, cause)


def check_holds(core: Core, views: int, elements: int, *, windows: bool = True) -> None:
    """Refuse a scan that is too large for the core. With `windows`, no detector is."""
    check_kind(core, is_cone=False)
    if not windows and elements > core.max_elements:
        mend = "use a core with a larger max_elements, or bin the scan"
        if elements > MOST_CORE_ELEMENTS:
            mend = f"no core holds more than {MOST_CORE_ELEMENTS}, so bin the scan"
        raise FanbeamError(
            f"the scan has {elements} elements and the core holds {core.max_elements}; {mend}"
        )
    _check_views(core, views, f"the scan has {views} views")
    if elements < registers.MIN_ELEMENTS:
        raise FanbeamError(f"a view needs at least {registers.MIN_ELEMENTS} elements")


def plan_scan(
    core: Core,
    geometry: Geometry,
    grid: Grid,
    kernel: KernelSpec | None = None,
    *,
    filter_on: str | None = None,
    windows: bool = True,
    fast: bool = False,
) -> Plan:
    """The set-up, tiles and view headers that give `grid` on `core`.

    The host filters where the core cannot, as for a `kernel` other than the core's own. Filtered
    views go as `windows` if the core takes those, or if they are too long for it. With `fast`
    the host filters, and rounds the values so that they pack.
    """
    if geometry.shifts is not None:
        raise FanbeamError(
            "the scan has a center_offset for each view, and a core's tables hold one for all; "
            "give one offset and shift each view into line before it is sent, or take the words "
            "from fanbeam.words.encode, which does that"
        )
    # A core that takes no offset needs a window of uneven rays to fill a lane, and wrap round.
    can_wrap = core.windows or evenly_spaced(geometry) or core.max_elements.bit_count() == 1
    check_holds(core, geometry.views, geometry.elements, windows=windows and can_wrap)
    wanted = grid.within(geometry.fov_radius)
    if not wanted.any():
        raise FanbeamError(
            "no pixel lies in the field of view; move the image or refine its pixels"
        )
    radius = min(geometry.fov_radius, float(np.hypot(np.abs(grid.x).max(), np.abs(grid.y).max())))
    order, filled = lane_order(core, geometry, radius)
    lanes = f"the views lie too far apart to share weights, so they need {len(order)} lanes in turn"
    _check_views(core, len(order), lanes)
    kernel = kernel or core.kernel
    chosen, warnings = choose_filter(core, geometry, kernel, filter_on, fast=fast)
    windows &= not isinstance(chosen, CoreFilter)
    windows &= core.windows or geometry.elements > core.max_elements

    best: Plan | None = None
    for oversampling in (1 << bits for bits in range(SPAN.bit_length())):
        laid_out = _lay_out(rays_for(core, geometry, Layout(grid, wanted, oversampling)), windows)
        if laid_out is None:
            continue
        rays, tiles = laid_out
        setup = _setup(rays, chosen, len(order))
        accuracy = measure(rays, setup, tiles)
        if best and _good_enough(best.accuracy, accuracy):
            break
        best = Plan(
            rays=rays, setup=setup, tiles=tiles, accuracy=accuracy, kernel=kernel, filter=chosen,
            order=order, filled=filled, fast=fast, warnings=tuple(warnings),
        )  # fmt: skip
        if accuracy.share_of(GOOD) <= 1:
            break
    if best is None or best.accuracy.share_of(TOLERABLE) > 1:
        raise _too_inexact(best.accuracy if best else HOPELESS)
    return replace(best, tiles=tuple(_finished(best, tile) for tile in best.tiles))


def _lay_out(rays: Rays, windows: bool) -> tuple[Rays, tuple[Tile, ...]] | None:
    if not rays.clears_source:
        return None
    if not windows:
        return rays, rays.layout.tiles(rays.core)
    fitted = fit_windows(rays, np.concatenate([rays.geometry.angles, TRIAL_ANGLES]))
    return fitted if fitted and fitted[0].clears_source else None


def _setup(rays: Rays, chosen: CoreFilter | HostFilter, views: int) -> Setup:
    if isinstance(chosen, CoreFilter):
        preweights, arc = chosen.preweights, chosen.arc
    else:
        weights = np.ones(rays.geometry.elements)
        if isinstance(rays, WindowRays):
            weights = rays.window_weights
        preweights, arc = nearest_integers(weights * rays.core.formats.largest_factor), None
    return Setup(
        views=views,
        preweights=preweights,
        reciprocal=rays.reciprocal(),
        detector_map=rays.detector_map(),
        arc=arc,
        prefiltered=not isinstance(chosen, CoreFilter),
    )


def _finished(plan: Plan, tile: Tile) -> Tile:
    """With its windows and its schedule, if it has those."""
    windows = plan.rays.windows(tile, plan.geometry.angles[plan.order])
    schedule = schedule_for(plan.core, plan.setup, tile) if plan.core.scheduled else None
    return replace(tile, windows=windows, schedule=schedule)


def _good_enough(coarser: LookupAccuracy, finer: LookupAccuracy) -> bool:
    """Whether the error is the word width's, so that twice the work would not pay."""
    return coarser.share_of(TOLERABLE) <= 1 and finer.share_of(GOOD) > 0.8 * coarser.share_of(GOOD)


def _too_inexact(accuracy: LookupAccuracy) -> FanbeamError:
    found = (
        "its pixels span too many elements"
        if accuracy == HOPELESS
        else f"up to {accuracy.index_max:.2g} elements and {accuracy.weight_max:.1%} of the weight"
    )
    return FanbeamError(
        f"the core's lookup cannot follow this geometry ({found}): the image comes too near the "
        "source, or the rays are too uneven; make the image smaller or its pixels finer, raise "
        "word_bits in a core file, or use --engine float"
    )
