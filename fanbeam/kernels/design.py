"""Designs the `BinaryKernel` of a given size."""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from fanbeam.common import checks
from fanbeam.common.arrays import Floats
from fanbeam.errors import FanbeamError
from fanbeam.kernels.binary import BinaryKernel, windows_of
from fanbeam.kernels.fitting import Fitter
from fanbeam.kernels.gilbert import gilbert_kernel
from fanbeam.kernels.offset import with_offset
from fanbeam.kernels.settings import WIDEST_STRIDE, KernelSettings
from fanbeam.kernels.stock import STOCK
from fanbeam.kernels.weighting import ripple

_NOTICEABLE_RIPPLE = 0.05


def design(spec: KernelSettings, elements: int) -> BinaryKernel:
    """The kernel that `spec` asks for, for views of up to `elements`."""
    return _remembered(spec, elements)


def _designed(spec: KernelSettings, elements: int) -> BinaryKernel:
    if spec == type(spec)() and elements in STOCK:
        return STOCK[elements]
    exact = spec.exact(elements)
    if spec.windows is not None:
        kernel = _pinned(spec, elements)
    elif spec.approximation == "gilbert":
        kernel = _gilbert(spec, exact)
    else:
        kernel = _fitted(spec, elements)
    return with_offset(kernel, exact) if spec.corrected else kernel


_remembered = checks.remembering(_designed, most=64)


def _gilbert(spec: KernelSettings, exact: Floats) -> BinaryKernel:
    stride = spec.stride or natural_stride(exact)
    if (2 * np.flatnonzero(exact) % stride).any():
        raise FanbeamError(
            f"windows of stride {stride} cannot reach every tap of {spec.filter_name!r}; "
            "remove the stride"
        )
    return gilbert_kernel(exact, stages=spec.stages or 1, stride=stride, corrected=spec.corrected)


def _fitted(spec: KernelSettings, elements: int) -> BinaryKernel:
    exact = spec.exact(elements)
    order = 2 if spec.approximation == "fitted-linear" else 1
    stride = 1 if order == 2 else spec.stride or _fitting_stride(spec, exact)
    fitter = _fitter(spec.filter_only, elements, order, stride)
    powers = spec.powers or 3
    if spec.groups is not None:
        return fitter.fit(groups=spec.groups, powers=powers)

    # Two groups to each doubling of the reach make the same error on views of any length.
    groups = 2 * (elements - 1).bit_length()
    if stride == 1:
        shepp_logan = _fitter(type(spec)(), elements, order, 1)
        kernel = fitter.fit_like(shepp_logan, groups=groups, powers=powers)
    else:
        kernel = fitter.fit(groups=groups, powers=powers)
    error = ripple(kernel.scaled_taps(elements), exact)
    if error > _NOTICEABLE_RIPPLE:
        checks.warn(
            f"the multiplier-free form of {spec.filter_name!r} is {error:.0%} from the exact "
            "frequency response; a window that falls to zero, such as hann, fits better, and "
            "`fanbeam kernel --plot` shows the difference"
        )
    return kernel


@lru_cache(maxsize=4)
def _fitter(spec: KernelSettings, elements: int, order: int, stride: int) -> Fitter:
    return Fitter(spec.exact(elements), order=order, stride=stride)


def _fitting_stride(spec: KernelSettings, exact: Floats) -> int:
    """Ram-Lak fits well without its stride of 2, which would cost idle clocks."""
    stride = natural_stride(exact)
    return stride if stride > 2 or spec.filter.endswith("-band") else 1


def natural_stride(exact: Floats) -> int:
    """The spacing of the taps that are not zero, if windows can step by it; otherwise 1."""
    lags = np.flatnonzero(exact[1:]) + 1
    stride = int(np.gcd.reduce(np.diff(lags, prepend=-lags[:1])))
    return stride if 1 < stride <= WIDEST_STRIDE else 1


def _pinned(spec: KernelSettings, elements: int) -> BinaryKernel:
    assert spec.windows is not None and spec.gain is not None
    if spec.elements is not None and spec.elements < elements:
        raise FanbeamError(
            f"the kernel's windows were designed for {spec.elements} elements, and views of "
            f"{elements} need a longer tail; make one with `fanbeam kernel --elements {elements}`"
        )
    order, stride = spec.order or 1, spec.stride or 1
    kernel = BinaryKernel(windows=tuple(spec.windows), gain=spec.gain, order=order, stride=stride)
    if kernel.reach < elements:
        return kernel
    return replace(kernel, windows=windows_of(kernel.taps(elements), order=order, stride=stride))
