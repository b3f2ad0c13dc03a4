"""The last plan, for a worker that takes one batch of a stack after another."""

import pickle

from fanbeam.common import checks
from fanbeam.core import Core
from fanbeam.geometry import Geometry, Grid
from fanbeam.kernels import KernelSpec
from fanbeam.planning.plan import Plan
from fanbeam.planning.planner import plan_scan


def kept_plan(
    core: Core,
    geometry: Geometry,
    grid: Grid,
    kernel: KernelSpec,
    *,
    filter_on: str | None,
    fast: bool,
) -> Plan:
    """What `plan_scan` gives. Each batch brings its own copy of these, so their bytes decide."""
    return _remembered(pickle.dumps((core, geometry, grid, kernel)), filter_on, fast)


def _planned(arguments: bytes, filter_on: str | None, fast: bool) -> Plan:
    plan = plan_scan(*pickle.loads(arguments), filter_on=filter_on, fast=fast)
    # Designed now, so that its warnings are kept with the plan.
    _ = plan.core.binary_kernel
    return plan


_remembered = checks.remembering(_planned, most=1)
